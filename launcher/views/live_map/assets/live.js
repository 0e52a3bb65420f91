// Ties the map, its overlay and the controls to one scene, and plays messages out on it.

const HOP_MS = 260;
const LONGEST_PLAY_MS = 2600;
const map = new NetworkMap(byId("map"));
const overlay = new Overlay(map, byId("overlay"));
const scene = { node: null, source: null, destination: null, layer: null, only: null, side: new Set(), since: 0, load: observedLoad(false) };
const painting = { map: false, asked: false };

/** The map is painted again only if it has changed; a message that is being played moves the overlay alone. */
function refresh(mapToo = true) {
  painting.map ||= mapToo;
  if (!painting.asked) requestAnimationFrame(paintScene);
  painting.asked = true;
}

function paintScene() {
  const flagged = [scene.source, scene.destination].includes(scene.node) && !map.canvas.matches(":focus-visible");
  if (painting.map) map.draw({ load: scene.load, faults: cluster.faults, node: flagged ? null : scene.node, bare: true });
  painting.map = painting.asked = false;
  const length = scene.layer?.length ?? 0;
  const still = matchMedia("(prefers-reduced-motion: reduce)").matches;
  const progress = still || !length ? Infinity : (performance.now() - scene.since) / Math.min(HOP_MS, LONGEST_PLAY_MS / length);
  overlay.draw(scene, progress);
  if (progress < length) refresh(false);
}

function showState(faultsChanged) {
  const load = observedLoad(byId("span").value === "recent");
  if (faultsChanged || load.frames.some((frames, link) => frames !== scene.load.frames[link])) refresh();
  scene.load = load;
  setText(byId("load-top"), counted(load.full, "frame"));
  showCounts();
  showTunnels();
  if (!faultsChanged) return;
  showMarks(cluster.faults);
  showRaised();
  showPanel();
}

function choose(node) {
  scene.node = node;
  if (node !== null) map.reveal(node);
  showPanel();
  refresh();
}

function setEnds(source, destination) {
  Object.assign(scene, { source, destination });
  for (const end of ["source", "destination"]) {
    byId(end).value = names[scene[end]] ?? "";
    byId(end).setCustomValidity("");
  }
  showHint();
  show(null, []);
}

function show(layer, description) {
  Object.assign(scene, { layer, only: null, since: performance.now() });
  byId("outcome").replaceChildren(...description);
  refresh(false);
}

/** Shows the answer to a request, unless something else has been asked for or shown meanwhile. */
async function showAnswer(waiting, request, present) {
  const note = html("p", { class: "note" }, waiting);
  show(null, [note]);
  const answer = await request;
  if (!note.isConnected) return;
  if (answer) present(answer);
  else show(null, [html("p", { class: "bad" }, byId("said").textContent)]);
}

const numbered = (addresses) => addresses.map((name) => numbers.get(name));

function isChosen(end) {
  if (byId(end).value.trim()) return typedNode(byId(end)) !== null;
  pickTool("ends");
  show(null, [html("p", { class: "bad" }, `First choose the node to send ${end === "source" ? "from" : "to"}.`)]);
  return false;
}

function send() {
  if (!isChosen("source") || !isChosen("destination")) return;
  const mode = byId("mode").value;
  const option = (id, applies) => (applies && Number(byId(id).value)) || null;
  const [source, destination, text] = [names[scene.source], names[scene.destination], byId("text").value];
  const fields = { source, destination, text, mode, tree: option("tree", mode === "single"), threshold: option("threshold", mode === "secure") };
  showAnswer("Sending. A silent path is waited for, up to its timeout…", act("send", fields), (answer) => {
    const paths = answer.paths.map((path) => ({ ...path, nodes: numbered(path.nodes), blockedBy: numbers.get(path.blockedBy) ?? null }));
    show({ paths, length: largest(paths.map(({ nodes }) => nodes.length - 1)) }, describeSend({ ...answer, paths, text }));
    if (!tools.touched) pickTool("kill"); // what a newcomer wants next
    tools.touched = true;
  });
}

function broadcast() {
  if (!isChosen("source")) return;
  const tree = (byId("mode").value === "single" && Number(byId("tree").value)) || null;
  const request = act("broadcast", { source: names[scene.source], text: byId("text").value, tree });
  showAnswer("Broadcasting. A frozen node or a lost frame makes it wait out its timeout…", request, (answer) => {
    const hops = Object.entries(answer.hops).map(([name, taken]) => [numbers.get(name), taken]);
    const layer = { hops, missed: numbered(answer.missed), changed: numbered(answer.changed), length: largest(Object.values(answer.hops)) };
    show(layer, describeBroadcast({ ...answer, ...layer }));
  });
}

function layTrees() {
  if (!isChosen("source")) return;
  const root = scene.source;
  const request = commanded(ask("read/trees", { node: names[root] }), "each node's parent in each tree");
  showAnswer("Working out the trees…", request, (answer) => show({ parents: answer.parents }, describeTrees(answer, root)));
}

function wireMessage() {
  byId("message").onsubmit = (event) => {
    event.preventDefault();
    send();
  };
  byId("send-here").onclick = send;
  byId("broadcast").onclick = broadcast;
  byId("show-trees").onclick = layTrees;
  byId("clear").onclick = () => show(null, []);
  for (const end of ["source", "destination"]) {
    byId(end).oninput = ({ target }) => {
      scene[end] = nodeNamed(target.value);
      showHint();
      show(null, []);
    };
  }
  byId("mode").onchange = ({ target }) => {
    for (const label of document.querySelectorAll("[data-mode]")) label.hidden = label.dataset.mode !== target.value;
  };
  byId("outcome").onclick = ({ target }) => {
    const tree = Number(target.closest("[data-tree]")?.dataset.tree);
    if (!tree) return;
    scene.only = scene.only === tree ? null : tree;
    for (const row of document.querySelectorAll("[data-tree]")) row.setAttribute("aria-pressed", Number(row.dataset.tree) === scene.only);
    refresh(false);
  };
}

byId("message").reset();
wireMessage();
wireTools();
wirePanel();
steer(map, { refresh, choose, press, current: () => scene.node, ownsWheel: () => document.body.scrollHeight <= innerHeight + 1 });
byId("span").onchange = () => showState(false);
byId("large").onclick = ({ target }) => target.setAttribute("aria-pressed", document.documentElement.classList.toggle("large"));
for (const label of document.querySelectorAll("[data-mark]")) label.prepend(keySymbol(label.dataset.mark));
new ResizeObserver(() => refresh()).observe(map.canvas);
follow(showState);
