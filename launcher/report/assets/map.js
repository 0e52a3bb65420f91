// The hexagonal map, on a canvas so that ten thousand nodes stay quick.
// A link is drawn as two halves, one from each end; a wrap-around link's halves point out of the hexagon.

const SHADES = 20;
const IDLE = "#e3e6ea";
const LABELS_FROM = 46; // pixels a link, at which an address fits in its node
const DIRECTIONS = [0, 1, 2, 3, 4, 5].map((e) => [Math.cos((e * Math.PI) / 3), -Math.sin((e * Math.PI) / 3)]);

function rampColour(share) {
  const place = share * (run.ramp.length - 1);
  const below = Math.min(Math.floor(place), run.ramp.length - 2);
  const part = (index, at) => parseInt(run.ramp[index].slice(at, at + 2), 16);
  const mixed = [1, 3, 5].map((at) => part(below, at) + (part(below + 1, at) - part(below, at)) * (place - below));
  return `rgb(${mixed.map(Math.round)})`;
}

class NetworkMap {
  constructor(canvas) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    this.fit();
  }

  fit() {
    this.zoom = 1;
    this.centre = [0, 0];
  }

  /** Pixels for a link of the lowest dimension. */
  get unit() {
    const reach = levels[0].radius + (levels.length === 1 ? 0.55 : 0);
    return (this.zoom * Math.min(this.width / 2, this.height / 1.8)) / reach;
  }

  get radius() {
    return this.unit * (this.unit >= LABELS_FROM ? 0.28 : 0.15);
  }

  place(node) {
    const unit = this.unit;
    const [x, y] = this.centre;
    return [this.width / 2 + (run.map.x[node] - x) * unit, this.height / 2 - (run.map.y[node] - y) * unit];
  }

  /** The point `length` links out from a node, along one of its links. */
  towards(node, link, length) {
    const [x, y] = this.place(node);
    const [dx, dy] = DIRECTIONS[link % 6];
    return [x + dx * length * this.unit, y + dy * length * this.unit];
  }

  inView(node, margin) {
    const [x, y] = this.place(node);
    return x > -margin && y > -margin && x < this.width + margin && y < this.height + margin;
  }

  pan(dx, dy) {
    const limit = levels[0].radius;
    const moved = [this.centre[0] - dx / this.unit, this.centre[1] + dy / this.unit];
    this.centre = moved.map((value) => clamp(value, -limit, limit));
  }

  /** Keeps the point under (x, y) where it is. */
  magnify(factor, x = this.width / 2, y = this.height / 2) {
    this.pan(this.width / 2 - x, this.height / 2 - y);
    this.zoom = clamp(this.zoom * factor, 1, Math.max(2, (120 * this.zoom) / this.unit));
    this.pan(x - this.width / 2, y - this.height / 2);
    if (this.zoom === 1) this.fit();
  }

  reveal(node) {
    if (!this.inView(node, -20)) this.centre = [run.map.x[node], run.map.y[node]];
  }

  nodeAt(x, y) {
    let [nearest, least] = [null, Math.max(8, this.unit * 0.45)];
    names.forEach((_, node) => {
      const [nodeX, nodeY] = this.place(node);
      const distance = Math.hypot(nodeX - x, nodeY - y);
      if (distance < least) [nearest, least] = [node, distance];
    });
    return nearest;
  }

  draw(view) {
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const density = Math.max(devicePixelRatio, names.length < 2000 ? 2 : 1);
    [this.canvas.width, this.canvas.height] = [this.width * density, this.height * density];
    this.pen.scale(density, density);
    this.pen.textAlign = "center";
    this.pen.textBaseline = "middle";
    const visible = [...names.keys()].filter((node) => this.inView(node, this.unit));
    levels.slice(1).forEach((level, dimension) => this.drawHexagons(level, dimension));
    this.drawShaping(view.faults);
    levels.forEach((_, dimension) => this.drawLinks(dimension, view.load));
    this.drawCuts(view.faults);
    this.drawNodes(visible, view.shade);
    if (view.node !== null && levels.length > 1) this.drawReach(view.node);
    this.drawFaults(view.faults);
    if (this.unit >= LABELS_FROM) this.drawLabels(visible, view.faults);
    if (view.node !== null) this.drawSelection(view.node);
  }

  write(text, x, y, size, colour, room) {
    this.pen.font = `${size}px system-ui, "Liberation Sans", sans-serif`;
    this.pen.fillStyle = colour;
    this.pen.fillText(text, x, y, room);
  }

  drawHexagons({ radius, members }, dimension) {
    const size = radius * this.unit;
    for (let centre = 0; centre < names.length; centre += members) {
      const [x, y] = this.place(centre);
      polygon(this.pen, x, y, size, 6);
      paint(this.pen, dimension % 2 ? "#fff" : "#f7f8fa", "#dfe3e8");
      const name = pretty(names[centre].split(",")[dimension]);
      if (size > 28) this.write(name, x, y + size * 0.866 + 8, 11, "#5b6570");
    }
  }

  /** Above the lowest dimension, one band stands for the links of a whole hexagon. */
  drawLinks(dimension, { frames, full }) {
    const { spacing } = levels[dimension];
    const { members, radius } = levels[dimension + 1] ?? { members: 1, radius: 0 };
    const batches = Array.from({ length: SHADES + 1 }, () => [new Path2D(), new Path2D()]);
    for (let first = 0; first < names.length; first += members) {
      if (!this.inView(first, spacing * this.unit)) continue;
      for (let link = 6 * dimension; link < 6 * dimension + 6; link++) {
        let most = 0;
        for (let node = first; node < first + members; node++) most = Math.max(most, frames[node * degree + link]);
        const wraps = wrapping.has(first * degree + link);
        const batch = batches[most && Math.min(SHADES, Math.ceil((most / full) * SHADES))][Number(wraps)];
        batch.moveTo(...this.towards(first, link, radius));
        batch.lineTo(...this.towards(first, link, spacing * (wraps ? 0.66 : 0.5)));
      }
    }
    const widest = members > 1 ? clamp(spacing * this.unit * 0.09, 3, 18) : clamp(this.unit * 0.26, 2, 11);
    batches.forEach((batch, shade) => this.strokeBatch(batch, shade, widest, spacing));
  }

  strokeBatch([inner, wrapped], shade, widest, spacing) {
    const pen = this.pen;
    pen.strokeStyle = shade ? rampColour(shade / SHADES) : IDLE;
    pen.lineWidth = widest * (shade ? 0.3 + (0.7 * shade) / SHADES : 0.2);
    pen.stroke(inner);
    const dash = Math.max(1.5, spacing * this.unit * (spacing > 1 ? 0.03 : 0.07));
    pen.setLineDash([dash, dash * 0.6]);
    pen.stroke(wrapped);
    pen.setLineDash([]);
  }

  /** Traces one directed half of a link, and returns its far end. Long links bow, to clear other nodes. */
  traceHalf(directed) {
    const [node, link] = [Math.floor(directed / degree), directed % degree];
    const { spacing } = levels[Math.floor(link / 6)];
    const rise = spacing > 1 ? 0.1 * spacing * this.unit * (link % 6 < 3 ? 1 : -1) : 0;
    const [dx, dy] = DIRECTIONS[link % 6];
    const lifted = ([x, y]) => [x + dy * rise, y - dx * rise];
    const end = lifted(this.towards(node, link, spacing / 2));
    this.pen.moveTo(...this.place(node));
    this.pen.quadraticCurveTo(...lifted(this.towards(node, link, spacing / 4)), ...end);
    return end;
  }

  drawShaping({ shaped, allShaped }) {
    if (allShaped) return; // the key says so; a glow on every link would only hide the load
    this.pen.beginPath();
    for (const directed of shaped) this.traceHalf(directed);
    stroke(this.pen, SHAPED, clamp(this.unit * 0.42, 6, 22));
  }

  drawCuts({ cut }) {
    this.pen.beginPath();
    const ends = [...cut].map((directed) => this.traceHalf(directed));
    stroke(this.pen, ALARM, 1);
    for (const end of ends) MARKS.cut(this.pen, ...end, clamp(this.unit * 0.16, 5.5, 10));
  }

  drawNodes(visible, shade) {
    const failures = shade ? run.nodes[shade][FAILED] : [];
    const most = largest(failures);
    const radius = this.radius;
    for (const node of visible) {
      const failed = failures[node];
      if (!failed && radius < 1.6) continue;
      circle(this.pen, ...this.place(node), failed ? Math.max(radius, 3) : radius);
      if (failed) paint(this.pen, `hsl(22 100% ${92 - (32 * failed) / most}%)`, ALARM);
      else paint(this.pen, "#fff", "#7d8791", Math.min(1, radius / 4));
    }
  }

  drawFaults(faults) {
    for (const kind of Object.keys(MARKS).filter((kind) => NODE_FAULTS.includes(kind))) {
      for (const node of faults[kind]) MARKS[kind](this.pen, ...this.place(node), Math.max(this.radius, 5));
    }
  }

  drawLabels(visible, { killed }) {
    const size = clamp(this.unit * 0.16, 9, 15);
    const short = (node) => pretty(names[node].split(",").at(-1));
    for (const node of visible) {
      this.write(short(node), ...this.place(node), size, killed.has(node) ? "#fff" : INK, this.radius * 1.75);
    }
    if (levels.length > 1) return;
    // Past each wrap-around link, where it leads. Two links may point at one spot, which is written once.
    const beyond = new Map();
    for (const directed of wrapping) {
      const [node, link] = [Math.floor(directed / degree), directed % degree];
      const [dx, dy] = DIRECTIONS[link];
      const spot = [2 * (run.map.x[node] + dx), (run.map.y[node] - dy) / 0.866].map(Math.round).join();
      beyond.set(spot, [short(neighbours[directed]), ...this.towards(node, link, 1)]);
    }
    for (const [name, x, y] of beyond.values()) this.write(name, x, y, size, "#7d8791");
  }

  /** Joins a node to the neighbours in other hexagons. */
  drawReach(node) {
    const [x, y] = this.place(node);
    this.pen.beginPath();
    for (let link = 0; link < degree - 6; link++) {
      const [farX, farY] = this.place(neighbours[node * degree + link]);
      this.pen.moveTo(x, y);
      this.pen.quadraticCurveTo((x + farX) / 2 + (farY - y) / 5, (y + farY) / 2 - (farX - x) / 5, farX, farY);
    }
    stroke(this.pen, "#fff", 4);
    stroke(this.pen, "#009e73", 1.8);
  }

  drawSelection(node) {
    const radius = Math.max(this.radius, 3);
    for (const other of neighbours.slice(node * degree, (node + 1) * degree)) {
      circle(this.pen, ...this.place(other), radius + 1);
      stroke(this.pen, "#009e73", 2);
    }
    circle(this.pen, ...this.place(node), radius + 3);
    stroke(this.pen, "#00694d", 4);
  }
}
