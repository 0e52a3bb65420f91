// The panel beside the map: its key, the faults in force, and the figures of the chosen node.

function showKey({ time, load, faults, failures, node }) {
  byId("load-title").textContent = `Link load ${load.when}`;
  byId("load-top").textContent = load.top;
  byId("faults-title").textContent = `Faults in force at ${moment(time)}`;
  const most = largest(failures ?? []);
  showMarks(faults, [
    ...(failures ? [most ? ["failures", `failures in the whole run: ${count(most)} at the deepest`] : [null, "no node had failures"]] : []),
    ...(node === null ? [] : [["chosen", "chosen"], ["neighbour", "its neighbours"]]),
  ]);
}

function figuresTable(id, header, rows) {
  const row = (tag) => (cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const parts = [html("thead", {}, row("th")(header)), html("tbody", {}, rows.map(row("td")))];
  return html("table", { id, class: "figures" }, parts);
}

function messagesTable(node) {
  const sides = [run.nodes.sentBy, run.nodes.sentTo].map((side) => side.map((counts) => counts[node]));
  const rows = OUTCOMES.map((outcome, index) => [outcome, ...sides.map((side) => count(side[index]))]);
  const all = ["sent", ...sides.map((side) => count(sum(side)))];
  return figuresTable("node-messages", ["Whole run", "From it", "To it"], [all, ...rows]);
}

function linkRow(directed, { load, faults }) {
  const name = names[neighbours[directed]];
  const button = html("button", { class: "link", "data-node": name }, pretty(name));
  const label = [button, " ", html("small", {}, linkNotes(directed, faults).join(", "))];
  return [label, count(load.frames[directed]), count(load.frames[reverse(directed)])];
}

function showNode(view) {
  const { node, faults, load } = view;
  const panel = byId("inspector");
  if (node === null) {
    const hint = "Click a node for its figures, or use the arrow keys. Drag to move the map; double-click or Ctrl-scroll to zoom.";
    panel.replaceChildren(html("p", { class: "note" }, hint));
    return;
  }
  const links = Array.from({ length: degree }, (_, link) => linkRow(node * degree + link, view));
  const [trip, logs] = [run.nodes.meanMs[node], run.nodes.logs[node]];
  const remarks = [
    trip !== null && `Mean round trip of its confirmed messages: ${amount(trip)} ms.`,
    run.traffic.broadcasts && "Broadcasts count only at their source.",
    logs && `It logged ${counted(logs, "line")}.`,
  ];
  panel.replaceChildren(
    html("h3", {}, `Node ${pretty(names[node])} `, html("small", { id: "node-state" }, stateOf(node, faults))),
    run.traffic.blocks.length ? messagesTable(node) : "",
    html("p", { class: "note" }, remarks.filter(Boolean).join(" ")),
    figuresTable("node-links", ["Neighbour", "Frames out", "Frames in"], links),
    html("p", { class: "note" }, `Frames put on each link ${load.when}.`),
  );
}
