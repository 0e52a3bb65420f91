// What must be seen without a click: programs that have raised, and the tunnels that are open.

function showRaised() {
  const raised = [...cluster.faults.raised];
  byId("raised").hidden = !raised.length;
  byId("raised").textContent = raised.length ? `${counted(raised.length, "program")} raised` : "";
  byId("raised").onclick = () => {
    panel.tab = "logs";
    choose(raised[(raised.indexOf(scene.node) + 1) % raised.length]);
  };
}

let tunnelsShown = "[]";

function showTunnels() {
  const text = JSON.stringify(cluster.tunnels);
  if (text === tunnelsShown) return;
  tunnelsShown = text;
  const item = ({ source, destination, to, mode, port, connections, sent, received, stalled }) =>
    html(
      "li",
      {},
      html("div", {}, `port ${port} → ${inProse(numbers.get(source))} → ${inProse(numbers.get(destination))} → ${to}`),
      html("small", {}, `${mode}; ${count(connections)} open; ${counted(sent, "byte")} sent, ${count(received)} received`),
      stalled ? html("div", { class: "bad" }, `Stalled: ${stalled}.`) : "",
    );
  byId("tunnels").hidden = !cluster.tunnels.length;
  byId("tunnel-list").replaceChildren(...cluster.tunnels.map(item));
  refresh(false);
}
