// The map's symbols, which also draw its key. Each has a shape of its own as well as a colour.

const INK = "#1b1f24";
const MUTED = "#5b6570";
const NEIGHBOUR = "#009e73";
const ALARM = "#c94a00";
const TAPPED = "#d9c2f5";
const SHAPED = "#f6cf7d";

function polygon(pen, x, y, radius, corners, turn = 0) {
  pen.beginPath();
  for (let corner = 0; corner < corners; corner++) {
    const angle = turn + (2 * Math.PI * corner) / corners;
    pen.lineTo(x + radius * Math.cos(angle), y + radius * Math.sin(angle));
  }
  pen.closePath();
}

function circle(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function stroke(pen, colour, width) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.stroke();
}

function paint(pen, inside, edge = INK, width = 1) {
  pen.fillStyle = inside;
  pen.fill();
  stroke(pen, edge, width);
}

function write(pen, text, x, y, size, colour, { room, halo, bold } = {}) {
  pen.font = `${bold ? "bold " : ""}${size}px system-ui, "Liberation Sans", sans-serif`;
  [pen.fillStyle, pen.strokeStyle, pen.lineWidth, pen.lineJoin] = [colour, halo ?? colour, size / 1.8, "round"];
  if (halo) pen.strokeText(text, x, y, room);
  pen.fillText(text, x, y, room);
}

function cross(pen, x, y, arm) {
  pen.beginPath();
  for (const slope of [1, -1]) {
    pen.moveTo(x - arm, y - arm * slope);
    pen.lineTo(x + arm, y + arm * slope);
  }
}

// In painting order: a node may have several faults at once.
const MARKS = {
  shaped(pen, x, y, radius) {
    pen.fillStyle = SHAPED;
    pen.fillRect(x - 1.4 * radius, y - radius / 2, 2.8 * radius, radius);
  },
  cut(pen, x, y, radius) {
    cross(pen, x, y, radius * 0.6);
    stroke(pen, "#fff", radius * 0.7);
    stroke(pen, ALARM, radius * 0.36);
  },
  tapped(pen, x, y, radius) {
    polygon(pen, x, y, radius * 1.6, 3, Math.PI / 2);
    paint(pen, TAPPED);
  },
  frozen(pen, x, y, radius) {
    polygon(pen, x, y, radius * 1.35, 4, Math.PI / 4);
    paint(pen, "#9fd8f7");
  },
  corrupt(pen, x, y, radius) {
    polygon(pen, x, y, radius * 1.3, 4);
    paint(pen, "#f5b83d");
  },
  killed(pen, x, y, radius) {
    circle(pen, x, y, radius);
    paint(pen, INK);
    cross(pen, x, y, radius * (radius > 13 ? 0.85 : 0.55)); // long enough to show around an address
    stroke(pen, "#f0691e", radius * 0.24);
  },
  raised(pen, x, y, radius) {
    circle(pen, x, y, radius);
    stroke(pen, ALARM, Math.max(2, radius * 0.16));
    const [signX, signY, size] = [x + radius * 0.9, y - radius * 0.75, Math.max(6, radius * 0.66)];
    polygon(pen, signX, signY, size, 3, -Math.PI / 2);
    paint(pen, ALARM, "#fff", 1);
    write(pen, "!", signX, signY, size * 1.1, "#fff", { bold: true });
  },
  failures(pen, x, y, radius, share = 1) {
    circle(pen, x, y, radius);
    paint(pen, `hsl(22 100% ${92 - 32 * share}%)`, ALARM);
  },
  source(pen, x, y, radius) {
    polygon(pen, x, y, radius * 1.45, 4, Math.PI / 4);
    stroke(pen, INK, Math.max(2.2, radius * 0.2));
  },
  destination(pen, x, y, radius) {
    circle(pen, x, y, radius * 1.12);
    stroke(pen, INK, Math.max(4.5, radius * 0.36));
    stroke(pen, "#fff", Math.max(1.2, radius * 0.1));
  },
  tunnel(pen, x, y, radius, stalled = false) {
    polygon(pen, x, y, radius * 1.3, 6, Math.PI / 6);
    stroke(pen, stalled ? ALARM : "#0072b2", Math.max(2, radius * 0.16));
  },
  neighbour(pen, x, y, radius) {
    circle(pen, x, y, radius + 1);
    stroke(pen, NEIGHBOUR, 2);
  },
  chosen(pen, x, y, radius, colour = INK) {
    const [far, arm] = [radius * 1.25 + 1, radius * 0.55];
    pen.beginPath();
    for (const [dx, dy] of [[1, 1], [1, -1], [-1, 1], [-1, -1]]) {
      pen.moveTo(x + dx * (far - arm), y + dy * far);
      pen.lineTo(x + dx * far, y + dy * far);
      pen.lineTo(x + dx * far, y + dy * (far - arm));
    }
    stroke(pen, colour, clamp(radius / 7, 1.6, 4));
  },
};

function keySymbol(kind) {
  const canvas = html("canvas", { width: 72, height: 72 });
  const pen = canvas.getContext("2d");
  pen.scale(3, 3);
  [pen.textAlign, pen.textBaseline] = ["center", "middle"];
  MARKS[kind](pen, 12, 11.5, 7);
  return canvas;
}

/** Fills the key with the faults in force, and any further `[kind, text]` that the map shows. */
function showMarks(faults, others = []) {
  const shaped = new Set([...faults.shaped].map((directed) => Math.min(directed, reverse(directed))));
  const entries = [
    ...NODE_FAULTS.map((kind) => [kind, `${count(faults[kind].size)} ${kind}`]),
    ["raised", `${count(faults.raised.size)} raised`],
    ["cut", `${counted(faults.cut.size / 2, "link")} cut`],
    ["shaped", `${counted(shaped.size, "link")} shaped`],
  ].filter(([kind]) => faults[kind].size && !(kind === "shaped" && faults.allShaped));
  if (faults.allShaped) entries.push([null, "all links shaped"]);
  const item = ([kind, text]) => html("li", {}, kind ? keySymbol(kind) : "", text);
  byId("in-force").replaceChildren(...(entries.length ? entries : [[null, "none"]]).map(item));
  byId("other-marks")?.replaceChildren(...others.map(item));
}
