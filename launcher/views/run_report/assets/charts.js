// Delivery and latency over time. Both share one time axis, with the faults marked on it.

const [LEFT, RIGHT, BOTTOM] = [56, 24, 26];
const TOP = run.changes.length ? 24 : 8;
const { width: binWidth, bins, blocks } = run.traffic;
// Corners, turn and radius: a disc, a square, a triangle, a diamond, a triangle upside down, a pentagon.
const POINTS = [[12, 0, 3], [4, 1 / 8, 4], [3, -1 / 4, 4.5], [4, 0, 4], [3, 1 / 4, 4.5], [5, -1 / 4, 3.6]];
const chartSpan = blocks.length ? bins * binWidth : duration;
const chartEvents = run.changes.filter(({ at }) => at <= chartSpan);

/** The least of 1, 2, 5, 10, 20... times a power of ten that reaches `value`. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((digit) => digit * power >= value * (1 - 1e-9));
}

function multiples(step, limit) {
  return Array.from({ length: Math.floor(limit / step + 1e-9) + 1 }, (_, index) => index * step);
}

const chartWidth = (holder) => Math.max(holder.clientWidth, 240);

class TimeChart {
  /** `plots` has the top and floor of each; the room between is for titles. `describe(bin)` gives the tooltip's lines. */
  constructor(holder, plots, describe, seek) {
    this.width = chartWidth(holder);
    this.plots = plots;
    this.floor = plots.at(-1)[1];
    const [width, height] = [this.width, this.floor + BOTTOM];
    this.root = svg("svg", { width, height, viewBox: `0 0 ${width} ${height}`, role: "img" });
    holder.replaceChildren(this.root);
    for (const { from, to } of faultyPeriods.filter(({ from }) => from < chartSpan)) {
      this.add("rect", { class: "faulty", x: this.x(from), width: this.x(to) - this.x(from), y: TOP, height: this.floor - TOP });
    }
    this.root.onclick = (event) => seek(this.timeOf(event));
    this.root.onpointerleave = hideTip;
    this.root.onpointermove = (event) => {
      const bin = Math.min(bins - 1, Math.floor(this.timeOf(event) / binWidth));
      showTip(event, [`Sent from ${moment(bin * binWidth)} to ${moment((bin + 1) * binWidth)}`, ...describe(bin)]);
    };
  }

  x(time) {
    return LEFT + (clamp(time, 0, chartSpan) / chartSpan) * (this.width - LEFT - RIGHT);
  }

  timeOf(event) {
    const x = event.clientX - this.root.getBoundingClientRect().left;
    return clamp((x - LEFT) / (this.width - LEFT - RIGHT), 0, 1) * chartSpan;
  }

  add(tag, attributes, ...children) {
    return this.root.appendChild(svg(tag, attributes, ...children));
  }

  level(y, label, kind = "grid") {
    this.add("line", { class: kind, x1: LEFT, x2: this.width - RIGHT, y1: y, y2: y });
    this.add("text", { x: LEFT - 6, y: y + 4, "text-anchor": "end" }, label);
  }

  /** The time axis and the fault events, over whatever has been plotted. */
  finish() {
    for (const time of multiples(roundUp(chartSpan / Math.max(2, this.width / 90)), chartSpan)) {
      const x = this.x(time);
      this.add("line", { class: "axis", x1: x, x2: x, y1: this.floor, y2: this.floor + 4 });
      this.add("text", { x, y: this.floor + 18, "text-anchor": "middle" }, moment(time).replace("\u00a0", " "));
    }
    this.markEvents();
    this.upright("now", LEFT, this.plots);
  }

  /** A line in stretches, so that it crosses no title. */
  upright(kind, x, stretches) {
    this.add("g", { class: kind }, stretches.map(([y1, y2]) => svg("line", { x1: x, x2: x, y1, y2 })));
  }

  /** Events at nearly the same time share a label. */
  markEvents() {
    const groups = [];
    for (const change of chartEvents) {
      const x = this.x(change.at);
      this.upright("event", x, [[TOP - 6, TOP], ...this.plots]);
      if (!groups.length || x - groups.at(-1).x > 8) groups.push({ x, labels: new Set() });
      groups.at(-1).labels.add(change.label);
    }
    groups.forEach(({ x, labels }, index) => {
      const text = [...labels].join(", ");
      const room = (groups[index + 1]?.x ?? this.width) - x - 4;
      const label = this.add("text", { class: "event", x: x - 2, y: TOP - 10 }, text);
      const spare = x - (groups[index - 1]?.end ?? 0) - 8;
      const needed = label.getComputedTextLength();
      const shift = index === groups.length - 1 ? clamp(needed - room, 0, Math.max(0, spare)) : 0;
      shorten(label, text, room + shift);
      label.setAttribute("x", x - 2 - shift);
      groups[index].end = x - shift + label.getComputedTextLength();
    });
  }
}

/** What does not fit is left to a tooltip, with a sign that it has been. */
function shorten(label, text, room) {
  const fitting = Math.floor((text.length * (room + 0.5)) / label.getComputedTextLength());
  if (fitting < text.length) label.textContent = fitting > 3 ? `${text.slice(0, fitting - 1)}…` : "▾";
  label.append(svg("title", {}, text));
}

function moveCursors(time) {
  for (const cursor of document.querySelectorAll(".chart .now line")) {
    const x = LEFT + (time / chartSpan) * (cursor.ownerSVGElement.width.baseVal.value - LEFT - RIGHT);
    filled(cursor, { x1: x, x2: x, visibility: time > chartSpan ? "hidden" : "visible" }, []);
  }
}

function drawDelivery(seek) {
  const holder = byId("delivery-chart");
  const narrow = chartWidth(holder) < 640; // the totals then take a line of their own
  const [title, tall] = [narrow ? 46 : 30, blocks.length > 2 ? 54 : 100];
  const plots = blocks.map((_, index) => [title, title + tall].map((y) => TOP + index * (title + tall) + y));
  const describe = (bin) =>
    blocks.map(({ name, counts }) => `${name}: ${OUTCOMES.map((word, i) => `${count(counts[i][bin])} ${word}`).join(", ")}`);
  const chart = new TimeChart(holder, plots, describe, seek);
  blocks.forEach((block, index) => drawStrip(chart, block, plots[index][1], tall, narrow));
  chart.finish();
}

function drawStrip(chart, { name, counts }, floor, tall, narrow) {
  const sent = counts[0].map((_, bin) => sum(counts.map((row) => row[bin])));
  const most = largest(sent) || 1;
  chart.level(floor - tall, count(most));
  chart.level(floor, "0", "axis");
  const x = narrow ? 0 : LEFT;
  const label = chart.add("text", { class: "name", x, y: floor - tall - (narrow ? 27 : 9) }, name);
  shorten(label, name, narrow ? chart.width : chart.width - LEFT - 330);
  const totals = OUTCOMES.map((word, index) => `${count(sum(counts[index]))} ${word}`).join(" · ");
  label.append(svg("tspan", { ...(narrow ? { x, dy: 16 } : { dx: 12 }), "font-weight": 400, "font-size": 12, fill: "#5b6570" }, totals));
  const step = chart.x(binWidth) - LEFT;
  sent.forEach((_, bin) => {
    let y = floor;
    // Failures stand on the axis, where their heights are easiest to compare.
    for (const outcome of ["failed", "delivered", "excused"]) {
      const number = counts[OUTCOMES.indexOf(outcome)][bin];
      if (!number) continue;
      const height = Math.max((number / most) * tall, outcome === "failed" ? 2 : 0);
      y -= height;
      chart.add("rect", { class: outcome, x: chart.x(bin * binWidth), y, width: step * 0.88, height });
    }
  });
}

/** Linear from 0, unless the values are so far apart that the small ones would vanish. */
function latencyScale(values) {
  const [low, high] = [values.reduce((a, b) => Math.min(a, b)), largest(values)];
  if (high / low < 30) {
    const step = roundUp(high / 5);
    const top = Math.ceil(high / step) * step;
    return { name: "ms", ticks: multiples(step, top), share: (value) => value / top };
  }
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
  const ticks = multiples(1, last - first).map((power) => 10 ** (first + power));
  return { name: "ms, log scale", ticks, share: (value) => (Math.log10(value) - first) / (last - first) };
}

function lineStyle({ colour, dashes }) {
  return { fill: "none", stroke: colour, "stroke-width": 2, "stroke-dasharray": dashes ? `${8 / dashes} 3` : "none" };
}

/** Lines differ in their points' shapes as well as in colour. */
function pointAt(x, y, index) {
  const [corners, turn, radius] = POINTS[index % POINTS.length];
  const points = multiples(1, corners - 1).map((corner) => {
    const angle = 2 * Math.PI * (corner / corners + turn);
    return `${(x + radius * Math.cos(angle)).toFixed(1)},${(y + radius * Math.sin(angle)).toFixed(1)}`;
  });
  return svg("polygon", { points: points.join(" "), fill: blocks[index].colour });
}

function drawLatency(seek) {
  const [key, tall] = [byId("percentile").value, 240];
  const values = blocks.flatMap((block) => block[key]).filter((value) => value > 0);
  if (!values.length) {
    byId("latency-chart").replaceChildren(html("p", {}, "No message was confirmed, so there are no round trips."));
    return;
  }
  const describe = (bin) =>
    blocks.map((block) => `${block.name}: ${block[key][bin] === null ? "none confirmed" : `about ${amount(block[key][bin])} ms`}`);
  const chart = new TimeChart(byId("latency-chart"), [[TOP, TOP + tall]], describe, seek);
  const scale = latencyScale(values);
  const y = (value) => chart.floor - scale.share(value) * tall;
  scale.ticks.forEach((tick, index) => chart.level(y(tick), amount(tick), index ? "grid" : "axis"));
  chart.add("text", { transform: `translate(11 ${TOP + tall / 2}) rotate(-90)`, "text-anchor": "middle" }, scale.name);
  blocks.forEach((block, index) => {
    const points = block[key].map((value, bin) => value && [chart.x((bin + 0.5) * binWidth), y(value)]);
    // The line breaks where nothing was confirmed.
    const d = points.map((point, bin) => (point ? `${points[bin - 1] ? "L" : "M"}${point}` : "")).join("");
    chart.add("path", { d, ...lineStyle(block) });
    chart.add("g", {}, points.filter(Boolean).map((point) => pointAt(...point, index)));
  });
  chart.finish();
}

function showLatencyKey() {
  const entries = blocks.map((block, index) => {
    const sample = [svg("path", { d: "M0,6H26", ...lineStyle(block) }), pointAt(13, 6, index)];
    return html("li", {}, svg("svg", { width: 26, height: 12 }, sample), block.name);
  });
  byId("latency-key").replaceChildren(...entries);
}
