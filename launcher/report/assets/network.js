// The network that the page is about. A node is its number, and a directed link is node * degree + link.

const data = JSON.parse(byId("data").textContent);
const { names, neighbours, degree, levels } = data.map;
const numbers = new Map(names.map((name, node) => [name, node]));
const wrapping = new Set(data.map.wraps);
const NODE_FAULTS = ["killed", "frozen", "corrupt", "tapped"];

const tailOf = (directed) => Math.floor(directed / degree);
const linkBetween = (node, other) => neighbours.indexOf(other, node * degree);

/** The same link, from its other end. */
function reverse(directed) {
  const link = directed % degree;
  return neighbours[directed] * degree + (link % 6 < 3 ? link + 3 : link - 3);
}

function noFaults() {
  const kinds = [...NODE_FAULTS, "cut", "shaped"];
  return { ...Object.fromEntries(kinds.map((kind) => [kind, new Set()])), allShaped: false };
}

const stateOf = (node, faults) => NODE_FAULTS.filter((kind) => faults[kind].has(node)).join(", ") || "up";

function linkNotes(directed, faults) {
  const shaped = faults.allShaped || faults.shaped.has(directed) || faults.shaped.has(reverse(directed));
  return [wrapping.has(directed) && "wraps", faults.cut.has(directed) && "cut", shaped && "shaped"].filter(Boolean);
}

/** The node at a typed address, spelled as the page or as ejnet prints it; null if there is none. */
function nodeNamed(text) {
  const plain = text.toLowerCase().replace(/[\s()]/g, "").replaceAll("−", "-").replace(/rho|r|ρ/g, "rho");
  return numbers.get(plain) ?? null;
}
