// What a click on the map does.

const addFault = (verb, node) => act("nodefault", { verb, node: names[node] });

function actOnLink(verb, directed) {
  const link = directed === null ? null : [names[tailOf(directed)], names[neighbours[directed]]];
  if (verb !== "shape") return act(verb, { link });
  const fields = [...byId("shaping").querySelectorAll("input")];
  const shape = Object.fromEntries(fields.filter(({ name }) => name).map(({ name, value }) => [name, value]));
  return act(verb, { link, shape, reorder: byId("reorder").checked });
}

/** A second click undoes the first. */
const nodeTool = (verb, kind) => (node) => addFault(cluster.faults[kind].has(node) ? "revive" : verb, node);
const linkTool = (verb, kind) => (link) => actOnLink(linkNotes(link, cluster.faults).includes(kind) ? "heal" : verb, link);

function chooseEnd(node) {
  if (scene.source !== null && scene.destination === null) setEnds(scene.source, node === scene.source ? null : node);
  else setEnds(node, null);
}

function endsHint() {
  if (scene.source === null) return "Click the node to send from.";
  return scene.destination === null ? "Now click the node to send to." : "Now press Send, or click two other nodes.";
}

/** The nodes that are gathered as one side of a partition. */
function setSide(nodes) {
  scene.side = new Set(nodes);
  byId("cut-off").disabled = !nodes.length;
  byId("cut-off").textContent = nodes.length ? `Cut off ${counted(nodes.length, "node")}` : "Cut off";
  refresh(false);
}

const toggleSide = (node) => setSide(scene.side.has(node) ? [...scene.side].filter((other) => other !== node) : [...scene.side, node]);

function partition(nodes) {
  act("partition", { nodes: nodes.map((node) => names[node]) });
  setSide([]);
}

const TOOLS = {
  ends: { label: "Pick ends", letter: "e", onNode: chooseEnd, hint: endsHint },
  inspect: { label: "Inspect", letter: "i", onNode() {}, hint: () => "Click a node to look into it." },
  kill: { label: "Kill", letter: "k", onNode: nodeTool("kill", "killed"), hint: () => "Click nodes to crash them, and send again. A second click revives." },
  freeze: { label: "Freeze", letter: "f", onNode: nodeTool("freeze", "frozen"), hint: () => "Click a node to hang it, with its links still open." },
  tap: { label: "Tap", letter: "t", onNode: nodeTool("tap", "tapped"), hint: () => "Click a node to record what it forwards." },
  corrupt: { label: "Corrupt", letter: "c", onNode: nodeTool("corrupt", "corrupt"), hint: () => "Click a node to make it alter what it forwards." },
  revive: { label: "Revive", letter: "r", onNode: (node) => addFault("revive", node), hint: () => "Click a node to undo its faults." },
  cut: { label: "Cut", letter: "u", onLink: linkTool("cut", "cut"), hint: () => "Click a link to cut it. A second click heals." },
  partition: { label: "Partition", letter: "p", onNode: toggleSide, hint: () => "Click the nodes of one side, and then Cut off." },
  shape: { label: "Shape", letter: "h", onLink: linkTool("shape", "shaped"), hint: () => "Click a link to give it this shape. A second click heals." },
};

const tools = { current: "ends", touched: false };

function pickTool(name) {
  tools.current = name;
  byId("tools").elements[name].checked = true;
  byId("shaping").hidden = name !== "shape";
  byId("partitioning").hidden = name !== "partition";
  if (name !== "partition") setSide([]);
  showHint();
}

const showHint = () => setText(byId("hint"), TOOLS[tools.current].hint());

function press(node, event) {
  const { onNode, onLink } = TOOLS[tools.current];
  if (!cluster.up) return;
  if (onNode && node !== null) onNode(node);
  if (onLink && event) {
    const link = map.linkAt(event.offsetX, event.offsetY);
    if (link !== null) onLink(link);
  } else if (onLink) {
    panel.tab = "links"; // a keyboard cannot point at a link, so it goes to their list
    showPanel();
    byId("tab").querySelector(`[data-verb="${tools.current}"]`).focus();
  }
}

function wireTools() {
  const picked = (name) => {
    tools.touched = true;
    pickTool(name);
  };
  for (const [name, { label, letter }] of Object.entries(TOOLS)) {
    const [at, radio] = [label.toLowerCase().indexOf(letter), html("input", { type: "radio", name: "tool", id: name })];
    radio.onchange = () => picked(name);
    byId("tools").append(html("label", {}, radio, label.slice(0, at), html("u", {}, label[at]), label.slice(at + 1)));
  }
  byId("heal-all").onclick = () => actOnLink("heal", null);
  byId("cut-off").onclick = () => partition([...scene.side]);
  byId("cut-in-half").onclick = () => partition([]);
  byId("shape-all").onclick = () => actOnLink("shape", null);
  document.addEventListener("keydown", ({ key, target, ctrlKey, metaKey, altKey }) => {
    if (ctrlKey || metaKey || altKey || target.matches("select, input:not([type=radio])")) return;
    const tool = Object.keys(TOOLS).find((name) => TOOLS[name].letter === key.toLowerCase());
    if (tool) picked(tool);
    else byId({ s: "send", b: "broadcast", escape: "clear" }[key.toLowerCase()])?.click();
  });
  pickTool("ends");
}
