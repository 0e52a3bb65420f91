// The network that the page is about. A node is its number, and a directed link is node * degree + link.

const data = JSON.parse(byId("data").textContent);
const { names, neighbours, degree, levels } = data.map;
const numbers = new Map(names.map((name, node) => [name, node]));
const wrapping = new Set(data.map.wraps);
const NODE_FAULTS = ["killed", "frozen", "corrupt", "tapped"];
const NODE_STATES = [...NODE_FAULTS, "raised"]; // the last is of its program

const tailOf = (directed) => Math.floor(directed / degree);
const linkBetween = (node, other) => neighbours.indexOf(other, node * degree);

/** The same link, from its other end. */
function reverse(directed) {
  const link = directed % degree;
  return neighbours[directed] * degree + (link % 6 < 3 ? link + 3 : link - 3);
}

function noFaults() {
  const kinds = [...NODE_STATES, "cut", "shaped"];
  return { ...Object.fromEntries(kinds.map((kind) => [kind, new Set()])), allShaped: false };
}

const stateOf = (node, faults) => NODE_STATES.filter((kind) => faults[kind].has(node)).join(", ") || "up";

function linkNotes(directed, faults) {
  const shaped = faults.allShaped || faults.shaped.has(directed) || faults.shaped.has(reverse(directed));
  return [wrapping.has(directed) && "wraps", faults.cut.has(directed) && "cut", shaped && "shaped"].filter(Boolean);
}

const TERM = /([+-])(?:(\d{1,15})?\*?(r)(?:\^(\d{1,15}))?|(\d{1,15}))(?=[+-]|$)/gy;

/** The node at a typed address, found by walking there from 0; null if it cannot be read. */
function nodeNamed(text) {
  const powers = text.replace(/[²³⁴⁵]/g, (digit) => `^${digit.normalize("NFKC")}`);
  const parts = powers.toLowerCase().replace(/[\s(){}]/g, "").replaceAll("−", "-").replace(/rho|ρ/g, "r").split(",");
  if (parts.length !== levels.length) return null;
  let node = 0;
  for (const [dimension, part] of parts.entries()) {
    const signed = /^[+-]/.test(part) ? part : `+${part}`;
    const terms = [...signed.matchAll(TERM)];
    if (terms.map(([whole]) => whole).join("") !== signed) return null;
    for (const [, sign, factor, rho, power, constant] of terms) {
      const link = 6 * dimension + (((rho ? Number(power ?? 1) : 0) + (sign === "-" ? 3 : 0)) % 6);
      for (let steps = Number(constant ?? factor ?? 1) % names.length; steps; steps--) node = neighbours[node * degree + link];
    }
  }
  return node;
}
