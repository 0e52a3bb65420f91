// The hexagonal map, on a canvas so that ten thousand nodes stay quick.
// A link is drawn as two halves, one from each end; a wrap-around link's halves point out of the hexagon.

const SHADES = 20;
const IDLE = "#cfd5db";

function rampColour(share) {
  const ramp = data.map.ramp;
  const place = share * (ramp.length - 1);
  const below = Math.min(Math.floor(place), ramp.length - 2);
  const part = (index, at) => parseInt(ramp[index].slice(at, at + 2), 16);
  const mixed = [1, 3, 5].map((at) => part(below, at) + (part(below + 1, at) - part(below, at)) * (place - below));
  return `rgb(${mixed.map(Math.round)})`;
}

const shortName = (node) => pretty(names[node].split(",").at(-1));

class NetworkMap extends Camera {
  /** `view` has the `load`, the `faults` and the chosen `node`. It may have `failures` by node, or be `bare` of the node's reach. */
  draw(view) {
    this.measure();
    this.pen = this.cleared(this.canvas);
    const visible = [...names.keys()].filter((node) => this.inView(node, this.unit));
    levels.slice(1).forEach((level, dimension) => this.drawHexagons(level, dimension));
    this.drawShaping(view.faults);
    levels.forEach((_, dimension) => this.drawLinks(dimension, view.load));
    this.drawCuts(view.faults);
    this.drawNodes(visible, view.failures ?? []);
    if (view.node !== null && !view.bare) this.drawReach(view.node);
    this.drawFaults(view.faults);
    if (this.labelled) this.drawLabels(visible, view.faults);
    if (view.node !== null) MARKS.chosen(this.pen, ...this.place(view.node), Math.max(this.radius, 5));
  }

  write(...what) {
    write(this.pen, ...what);
  }

  drawHexagons({ radius, members }, dimension) {
    const size = radius * this.unit;
    for (let centre = 0; centre < names.length; centre += members) {
      const [x, y] = this.place(centre);
      polygon(this.pen, x, y, size, 6);
      paint(this.pen, dimension % 2 ? "#fff" : "#f7f8fa", "#dfe3e8");
      const name = pretty(names[centre].split(",")[dimension]);
      if (size > 28) this.write(name, x, y + size * 0.866 + 8 * this.scale, 11 * this.scale, MUTED);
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
    const widest = members > 1 ? clamp(spacing * this.unit * 0.09, 3, 18) : clamp(this.unit * 0.2, 2, 10 * this.scale);
    batches.forEach((batch, shade) => this.strokeBatch(batch, shade, widest, spacing));
  }

  strokeBatch([inner, wrapped], shade, widest, spacing) {
    const pen = this.pen;
    pen.strokeStyle = shade ? rampColour(shade / SHADES) : IDLE;
    pen.lineWidth = widest * (shade ? 0.3 + (0.7 * shade) / SHADES : 0.2);
    pen.stroke(inner);
    const dash = Math.max(1.5, spacing * this.unit * (spacing > 1 ? 0.03 : 0.09));
    pen.lineWidth *= shade && spacing === 1 ? 0.7 : 1;
    pen.setLineDash([dash, dash * 0.45]);
    pen.stroke(wrapped);
    pen.setLineDash([]);
  }

  /** The bend and the far end of one directed half of a link. Long links bow, to clear other nodes. */
  half(directed) {
    const [node, link] = [tailOf(directed), directed % degree];
    const { spacing } = levels[Math.floor(link / 6)];
    const rise = spacing > 1 ? 0.1 * spacing * this.unit * (link % 6 < 3 ? 1 : -1) : 0;
    const [dx, dy] = DIRECTIONS[link % 6];
    const lifted = ([x, y]) => [x + dy * rise, y - dx * rise];
    return [spacing / 4, spacing / 2].map((length) => lifted(this.towards(node, link, length)));
  }

  traceHalf(directed) {
    this.pen.moveTo(...this.place(tailOf(directed)));
    this.pen.quadraticCurveTo(...this.half(directed).flat());
  }

  drawShaping({ shaped, allShaped }) {
    if (allShaped) return; // the key says so in words; a glow on every link would only hide the load
    this.pen.beginPath();
    for (const directed of shaped) this.traceHalf(directed);
    stroke(this.pen, SHAPED, clamp(this.unit * 0.42, 6, 22));
  }

  drawCuts({ cut }) {
    this.pen.beginPath();
    for (const directed of cut) this.traceHalf(directed);
    stroke(this.pen, ALARM, 1);
    for (const directed of cut) this.drawCross(directed);
  }

  drawCross(directed, pen = this.pen) {
    MARKS.cut(pen, ...this.half(directed)[1], clamp(this.unit * 0.16, 5.5, 10));
  }

  drawNodes(visible, failures) {
    const [pen, radius, most] = [this.pen, this.radius, largest(failures)];
    for (const node of radius < 2.2 ? [] : visible) {
      const [x, y] = this.place(node);
      for (const [colour, size] of [["#7d8791", radius], ["#fff", radius - Math.min(this.scale, radius / 4)]]) {
        circle(pen, x, y, size); // two discs are quicker to paint than a disc and its outline
        pen.fillStyle = colour;
        pen.fill();
      }
    }
    for (const node of visible.filter((node) => failures[node])) {
      MARKS.failures(pen, ...this.place(node), Math.max(radius, 3), failures[node] / most);
    }
  }

  drawFaults(faults, pen = this.pen, wanted = () => true) {
    for (const kind of Object.keys(MARKS).filter((kind) => NODE_STATES.includes(kind))) {
      for (const node of faults[kind]) if (wanted(node)) MARKS[kind](pen, ...this.place(node), Math.max(this.radius, 5));
    }
  }

  get letters() {
    return clamp(this.unit * 0.22, 10, 17 * this.scale);
  }

  /** An address of two terms takes two lines, if one would have to be squeezed. */
  drawLabel(node, { killed, tapped }, pen = this.pen) {
    const [name, size, room, [x, y]] = [shortName(node), this.letters, this.radius * 1.75, this.place(node)];
    const lines = name.length * size * 0.6 > room ? name.split(/(?<=\d)(?=[+−])/) : [name];
    const [colour, halo] = killed.has(node) ? ["#fff", INK] : [INK, tapped.has(node) ? TAPPED : null];
    lines.forEach((line, row) => {
      const down = (row - (lines.length - 1) / 2) * size * 0.92 - (lines.length - 1) * size * 0.08;
      write(pen, line, x, y + down, size, colour, { halo, bold: killed.has(node), room: lines.length > 1 ? room * 0.85 : room });
    });
  }

  drawLabels(visible, faults) {
    for (const node of visible) this.drawLabel(node, faults);
    if (levels.length > 1) return;
    // Past each wrap-around link, where it leads. Two links may point at one spot, which is written once.
    const beyond = new Map();
    for (const directed of wrapping) {
      const [node, link] = [tailOf(directed), directed % degree];
      const [dx, dy] = DIRECTIONS[link];
      const spot = [2 * (data.map.x[node] + dx), (data.map.y[node] - dy) / 0.866].map(Math.round).join();
      beyond.set(spot, [shortName(neighbours[directed]), ...this.towards(node, link, link % 3 ? 1 : 1.08)]);
    }
    for (const [name, x, y] of beyond.values()) this.write(name, x, y, this.letters * 0.9, MUTED, { room: this.unit * 0.66 });
  }

  /** Rings a node's neighbours, and joins it to those in other hexagons. */
  drawReach(node) {
    const around = neighbours.slice(node * degree, (node + 1) * degree);
    this.pen.beginPath();
    for (const other of around.slice(0, -6)) {
      const [from, to] = [this.place(node), this.place(other)];
      this.pen.moveTo(...from);
      this.pen.quadraticCurveTo(...bend(from, to), ...to);
    }
    stroke(this.pen, "#fff", 4);
    stroke(this.pen, NEIGHBOUR, 1.8);
    for (const other of around) MARKS.neighbour(this.pen, ...this.place(other), Math.max(this.radius, 3));
  }
}

/** The control point of a long link's curve. A straight line would run through a whole row of nodes. */
const bend = ([x, y], [farX, farY]) => [(x + farX) / 2 + (farY - y) / 5, (y + farY) / 2 - (farX - x) / 5];
