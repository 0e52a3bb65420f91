// Ties the slider, the map, the charts and the tables to one chosen time and one chosen node.

const PLAY_SECONDS = 10;
const map = new NetworkMap(byId("map"));
const chosen = { time: 0, node: null };
let playing = null;

function refresh() {
  const load = byId("span").value === "run" ? wholeRunLoad : loadAt(chosen.time);
  const view = { ...chosen, load, faults: faultsAt(chosen.time), failures: run.nodes[byId("shade").value]?.[FAILED] };
  byId("time").value = chosen.time;
  byId("clock").textContent = `${chosen.time.toFixed(clamp(2 - Math.floor(Math.log10(Math.min(duration, chartSpan))), 2, run.decimals))} s`;
  map.draw(view);
  showKey(view);
  showNode(view);
  moveCursors(chosen.time);
}

function seek(time) {
  chosen.time = clamp(time, 0, duration);
  refresh();
}

function choose(node) {
  chosen.node = node;
  if (node !== null) map.reveal(node);
  refresh();
}

function togglePlay() {
  playing = playing ? null : { from: chosen.time < duration ? chosen.time : 0, since: performance.now() };
  byId("play").textContent = playing ? "Pause" : "Play";
  if (!playing) return;
  byId("span").value = "moment";
  const playback = playing;
  const advance = () => {
    if (playing !== playback) return;
    seek(playback.from + ((performance.now() - playback.since) / 1000 / PLAY_SECONDS) * duration);
    if (chosen.time < duration) requestAnimationFrame(advance);
    else togglePlay();
  };
  advance();
}

function jump(time) {
  if (playing) togglePlay();
  seek(time);
}

function wireSlider() {
  const slider = byId("time");
  slider.max = duration;
  slider.oninput = () => jump(slider.valueAsNumber);
  byId("play").onclick = togglePlay;
  const along = (time) => `${(100 * Math.max(0, time)) / duration}%`;
  for (const { from, to } of faultyPeriods) {
    byId("ticks").append(html("i", { style: `left: ${along(from)}; width: ${along(to - from)}` }));
  }
  for (const { at, label } of run.changes) {
    const title = `${label} at ${moment(at)}`;
    byId("ticks").append(html("button", { style: `left: ${along(at)}`, title, "aria-label": title, "data-at": at }, "▼"));
  }
}

function wireMap() {
  steer(map, { refresh, choose, current: () => chosen.node });
  byId("span").onchange = byId("shade").onchange = refresh;
  document.addEventListener("click", ({ target }) => {
    const { at, node } = target.dataset;
    if (at !== undefined) jump(Number(at));
    else if (numbers.has(node)) choose(numbers.get(node));
    else return;
    byId("network").scrollIntoView({ block: "nearest" });
  });
}

function wireLogs() {
  byId("log-filter")?.addEventListener("input", ({ target }) => {
    const wanted = target.value.toLowerCase();
    for (const row of document.querySelectorAll("#logs tr[data-from]")) {
      row.hidden = !`${row.dataset.from} ${row.textContent}`.toLowerCase().includes(wanted);
    }
  });
}

function drawCharts() {
  if (!byId("delivery")) return;
  drawDelivery(jump);
  drawLatency(jump);
  showLatencyKey();
  for (const span of document.querySelectorAll(".bin")) span.textContent = moment(binWidth);
}

function redrawAll() {
  drawCharts();
  drawSpacetime();
  refresh();
}

/** Opens on the moment with the most faults, unless the links were idle then. */
function chooseOpening() {
  const worst = faultyPeriods.reduce((a, b) => (b.weight > a.weight ? b : a), faultyPeriods[0]);
  chosen.time = worst ? (worst.from + Math.max(worst.from, Math.min(worst.to, chartSpan))) / 2 : 0;
  byId("span").value = worst && largest(loadAt(chosen.time).frames) ? "moment" : "run";
}

wireSlider();
wireMap();
wireLogs();
wireSpacetime();
byId("percentile")?.addEventListener("change", redrawAll);
addEventListener("resize", redrawAll);
chooseOpening();
redrawAll();
