// What became of a message, in words beside the map. Choosing a row shows that tree alone.

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
const verdictOf = ({ said, good }) => html("p", { id: "verdict", class: good ? "good" : "bad" }, sentence(said));
const inProse = (node) => (levels.length > 1 ? `(${pretty(names[node])})` : pretty(names[node]));
const noteOf = (text) => html("p", { class: "note" }, text);

function treeRows(rows) {
  const item = ([tree, title, failed, ...parts]) => {
    const number = html("span", { class: "number", style: failed ? `border-style: dotted; border-color: ${FAILED}` : `border-color: ${treeColour(tree)}` }, treeSign(tree));
    return html("li", {}, html("button", { "data-tree": tree, "aria-pressed": "false", title }, number, parts));
  };
  return html("ul", { id: "paths" }, rows.map(item));
}

function recordList(id, records) {
  const item = ([about, text, bad]) => html("li", {}, html("small", {}, about), html("div", { class: bad ? "said bad" : "said" }, text));
  return html("ul", { id, class: "records" }, records.map(item));
}

function describePath({ tree, status, nodes, reason, blockedBy }) {
  const hops = counted(nodes.length - 1, "hop");
  const last = inProse(nodes.at(-1));
  const why = blockedBy === null ? (!tree && reason === "blocked" ? "the router gave up" : reason) : `${reason === "blocked" ? "cannot reach" : `${reason} towards`} ${inProse(blockedBy)}`;
  const liar = nodes.slice(1, -1).find((node) => cluster.faults.corrupt.has(node));
  const detail = { arrived: hops + (liar === undefined ? "" : `, through corrupt ${inProse(liar)}`), blocked: `at ${last}: ${why}`, lost: `no answer; last seen at ${last}` }[status];
  const route = nodes.map(inProse).join(" → ");
  return [tree, route, status !== "arrived", html("b", { class: status === "arrived" ? "good" : "bad" }, status), html("span", {}, detail)];
}

function describeSend(answer) {
  const { paths, threshold, taps, text, changedTo } = answer;
  const arrived = paths.filter(({ status }) => status === "arrived").map(({ tree }) => tree);
  const which = arrived.length ? ` (${arrived.join(", ")})` : "";
  const slices = `${arrived.length} of ${paths.length} slices arrived whole${which}; any ${threshold} rebuild the message.`;
  const seen = taps.map(({ node, kind, tree, size, text }) => [
    `${inProse(numbers.get(node))} saw ${kind === "slice" ? `slice ${tree}` : `the plaintext${tree ? ` on tree ${tree}` : ""}`}, ${counted(size, "byte")}`,
    text,
  ]);
  const pooled = new Set(taps.map(({ tree }) => tree)).size;
  const worth = pooled < threshold ? "too few to read anything" : "enough to read the message";
  const danger = `Together the taps hold ${counted(pooled, "slice")}: ${worth}.`;
  return [
    verdictOf(answer),
    changedTo === null ? "" : recordList("changed", [["Sent", text], ["What arrived", changedTo, true]]),
    treeRows(paths.map(describePath)),
    threshold ? html("p", { id: "slices", class: "note" }, slices) : "",
    ...(taps.length ? [html("h3", {}, "What the taps saw"), recordList("overheard", seen), threshold ? noteOf(danger) : ""] : []),
  ];
}

function describeBroadcast(answer) {
  const some = (nodes) => `${nodes.slice(0, 12).map(inProse).join(", ")}${nodes.length > 12 ? ` and ${count(nodes.length - 12)} more` : ""}`;
  const listed = (words, nodes) => (nodes.length ? ` ${words}: ${some(nodes)}.` : "");
  const note = `A broadcast has no mode: it takes ${answer.tree ? `tree ${answer.tree}` : "every tree"}, in the clear. Darker nodes took more hops, up to ${answer.length}.`;
  return [verdictOf(answer), noteOf(note + listed("Missed, and marked with !", answer.missed) + listed("Got other text, and marked with ≠", answer.changed))];
}

function describeTrees({ parents }, root) {
  const rows = parents.map((_, index) => [index + 1, "Show this tree alone", false, `tree ${index + 1}`]);
  return [
    html("p", {}, `The trees of ${inProse(root)}`),
    noteOf("Computed from α, and blind to faults. Choose one to see it alone."),
    treeRows(rows),
  ];
}
