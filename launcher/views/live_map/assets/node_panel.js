// The chosen node: its state, its links, and what its inbox, its tap and its program have to show.

const REREAD = 700;
const panel = { tab: "links", shown: null };

const newest = (shown, all, noun) => (all > shown ? `The newest ${shown} of ${counted(all, noun)}.` : `${counted(all, noun)}.`);

const READERS = {
  inbox: ({ rows, count }) => [
    `${newest(rows.length, count, "message")} Looking takes none out.`,
    rows.map(({ source, kind, size, text }) => [[`from ${pretty(source)}`, kind, counted(size, "byte")].filter(Boolean).join(", "), text]),
  ],
  captured: ({ rows, more }) => [
    more ? `The newest ${rows.length} frames.` : `${counted(rows.length, "frame")}.`,
    rows.map(({ kind, source, destination, tree, size, text }) => [
      `${kind}, from ${pretty(source)}${destination ? ` to ${pretty(destination)}` : ""}, ${tree ? `tree ${tree}` : "routed"}, ${counted(size, "byte")}`,
      size ? text : "",
    ]),
  ],
  logs: ({ rows, count }) => [newest(rows.length, count, "line"), rows.map(({ at, text, error }) => [seconds(at), text, error])],
};

function showPanel() {
  const node = scene.node;
  [byId("node").hidden, byId("no-node").hidden] = [node === null, node !== null];
  const title = node === null ? ["Node"] : [`Node ${pretty(names[node])} `, html("small", { id: "node-state" }, stateOf(node, cluster.faults))];
  byId("node-title").replaceChildren(...title);
  for (const button of byId("tabs").children) button.setAttribute("aria-pressed", button.dataset.tab === panel.tab);
  if (node === null) return;
  if (panel.tab === "links") showLinks(node);
  else read();
}

/** Replaces what the tab shows only if that has changed, so that neither the focus nor a selection is lost for nothing. */
function fillTab(what, build) {
  const text = JSON.stringify([scene.node, panel.tab, what]);
  if (text === panel.shown) return;
  const buttons = () => [...byId("tab").querySelectorAll("button")];
  const focused = buttons().indexOf(document.activeElement);
  panel.shown = text;
  byId("tab").replaceChildren(...build());
  buttons()[focused]?.focus();
}

function showLinks(node) {
  const links = Array.from({ length: degree }, (_, link) => node * degree + link);
  const row = (directed) => {
    const name = html("button", { class: "link", "data-node": neighbours[directed] }, pretty(names[neighbours[directed]]));
    const buttons = ["cut", "shape", "heal"].map((verb) =>
      html("button", { "data-link": directed, "data-verb": verb, "aria-label": `${verb} the link to ${name.textContent}` }, verb),
    );
    const counts = [directed, reverse(directed)].map((way) => html("td", { "data-count": way }));
    const notes = html("small", {}, linkNotes(directed, cluster.faults).join(", "));
    return html("tr", {}, html("td", {}, name, " ", notes), counts, html("td", {}, buttons));
  };
  const header = html("tr", {}, ["Neighbour", "Frames out", "in", ""].map((text) => html("th", {}, text)));
  fillTab(cluster.faultsText, () => [html("table", { id: "node-links" }, header, links.map(row))]);
  showCounts();
}

function showCounts() {
  const frames = cluster.samples.at(-1)?.frames;
  for (const cell of frames ? document.querySelectorAll("[data-count]") : []) setText(cell, count(frames[cell.dataset.count]));
}

async function read() {
  const [node, tab] = [scene.node, panel.tab];
  const answer = await ask(`read/${tab}`, { node: names[node] }).catch((error) => ({ refusal: reasonOf(error) }));
  if (node !== scene.node || tab !== panel.tab) return;
  fillTab(answer, () => {
    if (answer.refusal) return [noteOf(sentence(answer.refusal.replace(/\.\s*$/, "")))];
    const [summary, records] = READERS[tab](answer);
    return [html("p", { class: "note" }, html("code", {}, `$ ${answer.command}`)), noteOf(summary), recordList("records", records.reverse())];
  });
}

async function keepReading() {
  for (;;) {
    await pause(REREAD);
    if (cluster.up && !document.hidden && scene.node !== null && panel.tab !== "links") await read();
  }
}

function wirePanel() {
  byId("node").onclick = ({ target }) => {
    const { tab, verb, link, node } = target.dataset;
    if (link && cluster.up) actOnLink(verb, Number(link));
    else if (verb && !link) addFault(verb, scene.node);
    else if (node) choose(Number(node));
    else if (tab) {
      panel.tab = tab;
      showPanel();
    }
  };
  keepReading();
}
