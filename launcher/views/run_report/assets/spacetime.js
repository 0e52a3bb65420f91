// A space-time diagram: a line for each chosen node, with its programs' messages between the lines.

const [LANE, MOST_LANES, FIRST_LANES, MOST_ARROWS, FIRST_ARROWS, MOST_CUTS] = [40, 40, 7, 3000, 150, 200];
const stage = { nodes: [], from: 0, to: 0, hidden: new Set() };
const [MOST_KINDS, LONGEST_TIP] = [run.colours.length, 200];
const kinds = commonestKinds();

/** Each has a colour of its own. The rest count as having no kind. */
function commonestKinds() {
  const counts = new Map();
  for (const [, , , , , kind] of run.exchanges) if (kind) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  const common = new Set([...counts].sort((a, b) => b[1] - a[1]).slice(0, MOST_KINDS).map(([kind]) => kind));
  return [...counts.keys()].filter((kind) => common.has(kind));
}

const colourOf = (kind) => run.colours[kinds.indexOf(kind)] ?? (kinds.length ? "var(--excused)" : "var(--accent)");
const isHidden = (kind) => stage.hidden.has(kinds.includes(kind) ? kind : "");

/** The stretches with the same links cut, each with the side of every node. */
function cutTimes() {
  const [faults, spans] = [noFaults(), []];
  for (const change of run.changes) {
    apply(faults, change);
    if (!change.toggled.cut) continue;
    if (spans.at(-1)?.ended === Infinity) spans.at(-1).ended = change.at;
    if (faults.cut.size) spans.push({ began: change.at, ended: Infinity, cut: new Set(faults.cut) });
  }
  return spans;
}

function sidesOf(cut) {
  const sides = new Map();
  for (let [start, side] = [0, 0]; start < names.length; start++) {
    if (sides.has(start)) continue;
    const reached = [start];
    sides.set(start, side);
    for (const node of reached) {
      for (let link = node * degree; link < (node + 1) * degree; link++) {
        if (!cut.has(link) && !sides.has(neighbours[link])) reached.push(neighbours[link]), sides.set(neighbours[link], side);
      }
    }
    side++;
  }
  return sides;
}

function drawCuts(x, y, floor, tip) {
  const visible = cutTimes().filter(({ began, ended }) => began < stage.to && ended > stage.from);
  return visible.slice(0, MOST_CUTS).flatMap(({ began, ended, cut }) => {
    const [a, b, sides] = [x(Math.max(began, stage.from)), x(Math.min(ended, stage.to)), sidesOf(cut)];
    const pieces = largest([...sides.values()]) + 1;
    const links = [...cut].filter((link) => link < reverse(link));
    const spelt = links.map((link) => `${pretty(names[tailOf(link)])} to ${pretty(names[neighbours[link]])}`);
    const what = `${pieces > 1 ? `a partition into ${pieces} sides, with ` : ""}${counted(links.length, "link")} cut`;
    const band = svg("rect", { class: pieces > 1 ? "partition" : "cut", x: a, width: Math.max(2, b - a), height: floor });
    const letter = (node) => svg("text", { class: "side", x: a + 3, y: y(node) - 8 }, String.fromCharCode(65 + (sides.get(node) % 26)));
    return [tip(band, `from ${began} s, ${what}: ${spelt.join("; ")}`), ...(pieces > 1 ? stage.nodes.map(letter) : [])];
  });
}

function lastExchange() {
  const times = run.exchanges.flatMap(([at, , , , reads]) => [at, ...reads.map(([, when]) => when)]);
  return largest([...times, ...[...run.logs, ...run.records].map(([at]) => at)]) || duration;
}

/** When the node was dead or frozen. */
function downTimes(node) {
  const [faults, spans] = [noFaults(), []];
  for (const change of run.changes) {
    apply(faults, change);
    const [down, open] = [faults.killed.has(node) || faults.frozen.has(node), spans.at(-1)?.[1] === Infinity];
    if (down && !open) spans.push([change.at, Infinity]);
    if (!down && open) spans.at(-1)[1] = change.at;
  }
  return spans;
}

function drawSpacetime() {
  const holder = byId("st-chart");
  if (!holder) return;
  const { nodes, from, to } = stage;
  const left = 16 + 8 * largest(nodes.map((node) => pretty(names[node]).length));
  const [width, floor] = [Math.max(holder.clientWidth, 240), LANE * nodes.length];
  const x = (time) => left + ((time - from) / (to - from)) * (width - left - RIGHT);
  const y = (node) => LANE * (nodes.indexOf(node) + 0.5);
  const tip = (element, text) => {
    element.append(svg("title", {}, text.length > LONGEST_TIP ? `${text.slice(0, LONGEST_TIP)}…` : text));
    element.onclick = () => (byId("st-detail").textContent = text);
    return element;
  };
  const head = svg("marker", { id: "head", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 7, markerHeight: 7, orient: "auto" });
  head.append(svg("path", { d: "M0,1L8,4L0,7Z", class: "head" }));
  const clip = svg("clipPath", { id: "st-clip" }, svg("rect", { x: left - 5, width: width - left - RIGHT + 10, height: floor }));
  const [frame, marks] = [[], drawCuts(x, y, floor, tip)];
  for (const node of nodes) {
    frame.push(svg("line", { class: "axis", x1: left, x2: width - RIGHT, y1: y(node), y2: y(node) }));
    frame.push(svg("text", { x: left - 10, y: y(node) + 4, "text-anchor": "end" }, pretty(names[node])));
    for (const [began, ended] of downTimes(node).filter(([a, b]) => a < to && b > from)) {
      const [a, b] = [x(Math.max(began, from)), x(Math.min(ended, to))];
      marks.push(tip(svg("rect", { class: "down", x: a, width: Math.max(2, b - a), y: y(node) - 5, height: 10 }), "down"));
    }
  }
  const step = roundUp((to - from) / Math.max(2, width / 110));
  for (let index = Math.ceil(from / step - 1e-9); index * step <= to; index++) {
    const at = x(index * step);
    frame.push(svg("line", { class: "grid", x1: at, x2: at, y1: 0, y2: floor }));
    frame.push(svg("text", { x: at, y: floor + 16, "text-anchor": "middle" }, `${Number((index * step).toPrecision(9))} s`));
  }
  const [shown, strokes] = [new Set(nodes), []];
  for (const [at, source, destination, text, reads, kind] of run.exchanges) {
    if (isHidden(kind)) continue;
    const say = (other) => `${pretty(names[source])} to ${other < 0 ? "all" : pretty(names[other])} at ${at} s: ${text}`;
    const seen = reads.filter(([reader, when]) => shown.has(reader) && at <= to && when >= from);
    for (const [reader, when] of seen) {
      const start = shown.has(source) ? [x(at), y(source)] : [x(when) - 8, y(reader) - 12];
      strokes.push(["message", `M${start}L${x(when)},${y(reader)}`, say(reader), colourOf(kind)]);
    }
    if (!shown.has(source) || seen.length || at < from || at > to) continue;
    const lost = shown.has(destination) && !reads.length;
    const [a, b] = [x(at) + 10, y(source) + (shown.has(destination) && y(destination) < y(source) ? -13 : 13)];
    strokes.push([lost ? "unread" : "away", `M${x(at)},${y(source)}L${a},${b}${lost ? "m-3,-3l6,6m0,-6l-6,6" : ""}`, say(destination)]);
  }
  for (const [style, d, text, colour] of strokes.slice(0, MOST_ARROWS)) {
    const path = svg("path", { class: style, d });
    path.style.stroke = colour ?? "";
    marks.push(tip(svg("g", {}, svg("polyline", { class: "reach", points: d.slice(1).split("m")[0].replace("L", " ") }), path), text));
  }
  const records = run.records.filter(([at, node]) => shown.has(node) && from <= at && at <= to);
  for (const [at, node, kind, fields] of records.slice(0, MOST_ARROWS)) {
    const points = [[-6, 0], [0, -6], [6, 0], [0, 6]].map(([dx, dy]) => [x(at) + dx, y(node) + dy]).join(" ");
    marks.push(tip(svg("polygon", { class: "record", points }), `${pretty(names[node])} at ${at} s: ${kind} ${fields}`));
  }
  for (const [at, node, text] of run.logs.filter(([at, node]) => shown.has(node) && from <= at && at <= to)) {
    marks.push(tip(svg("rect", { class: "log", x: x(at) - 4, y: y(node) - 4, width: 8, height: 8 }), `${at} s: ${text}`));
  }
  const root = svg("svg", { width, height: floor + BOTTOM, role: "img", "aria-label": "Space-time diagram" }, head, clip, frame);
  root.append(svg("g", { "clip-path": "url(#st-clip)" }, marks));
  const timeOf = (event) => from + clamp((event.clientX - root.getBoundingClientRect().left - left) / (width - left - RIGHT), 0, 1) * (to - from);
  let pressed = null;
  root.onpointerdown = (event) => (pressed = timeOf(event));
  root.onpointerup = (event) => {
    const [a, b] = [pressed ?? timeOf(event), timeOf(event)].sort((p, q) => p - q);
    if (x(b) - x(a) > 8) setStage({ from: a, to: b });
  };
  holder.replaceChildren(root);
  const notes = [];
  if (strokes.length > MOST_ARROWS) {
    notes.push(`The first ${count(MOST_ARROWS)} of ${count(strokes.length)} messages: choose fewer nodes or a shorter time.`);
  }
  if (run.exchanges.length < run.sent) {
    notes.push(`The page has the first ${count(run.exchanges.length)} of ${count(run.sent)} messages; later reads are missing too.`);
  }
  if (records.length > MOST_ARROWS || run.records.length < run.recorded) notes.push("Some records are left out: history.jsonl has them all.");
  byId("st-note").textContent = notes.join(" ");
}

function setStage(changes) {
  const next = { ...stage, ...changes };
  if (next.to > next.from) Object.assign(stage, next);
  byId("st-nodes").value = stage.nodes.map((node) => names[node]).join(" ");
  for (const end of ["from", "to"]) byId(`st-${end}`).value = Number(stage[end].toPrecision(6));
  drawSpacetime();
}

function kindSwitch(kind) {
  const box = html("input", { type: "checkbox", checked: "" });
  box.style.accentColor = colourOf(kind);
  box.onchange = () => (stage.hidden[box.checked ? "delete" : "add"](kind), drawSpacetime());
  return html("label", {}, box, kind || "others");
}

/** Opens on the nodes that spoke first, and on as much time as stays readable. */
function wireSpacetime() {
  if (!byId("spacetime")) return;
  const speakers = [...run.exchanges.flatMap(([, a, b, , reads]) => [a, b, ...reads.map(([c]) => c)]), ...[...run.logs, ...run.records].map(([, node]) => node)];
  const nodes = [...new Set(speakers)].filter((node) => node >= 0).slice(0, FIRST_LANES);
  const [whole, own] = [1.03 * lastExchange(), run.exchanges.filter(([, source]) => nodes.includes(source))];
  byId("st-nodes").onchange = ({ target }) => {
    const typed = target.value.replaceAll(/,\s+/g, ",").split(/[\s;]+/).filter(Boolean).map(nodeNamed);
    const advice = `Give addresses as ejnet prints them, with spaces between, like 0 ${names.at(-1)}`;
    target.setCustomValidity(typed.includes(null) || !typed.length ? advice : "");
    if (target.reportValidity()) setStage({ nodes: [...new Set(typed)].slice(0, MOST_LANES) });
  };
  for (const end of ["from", "to"]) byId(`st-${end}`).onchange = ({ target }) => setStage({ [end]: Math.max(0, Number(target.value)) });
  const others = kinds.length && run.exchanges.some(([, , , , , kind]) => !kinds.includes(kind)) ? [""] : [];
  byId("st-kinds").replaceChildren(...[...kinds, ...others].map(kindSwitch));
  byId("st-all").onclick = () => setStage({ from: 0, to: whole });
  setStage({ nodes, to: own[FIRST_ARROWS]?.[0] || whole });
}
