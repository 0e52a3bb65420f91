// What lies over the map: the two ends, and a message's paths, a broadcast's spread or a source's trees.
// A layer is drawn at a `progress` in hops, so that it can be played out.

const treeColour = (tree) => data.colours[(tree - 1) % data.colours.length];
const between = (from, to, share) => [from[0] + (to[0] - from[0]) * share, from[1] + (to[1] - from[1]) * share];

class Overlay {
  constructor(map, canvas) {
    [this.map, this.canvas] = [map, canvas];
  }

  draw({ source, destination, layer, only }, progress) {
    const map = this.map;
    this.pen = map.cleared(this.canvas);
    this.width = clamp(map.unit * 0.085, 2.5 * map.scale, 7 * map.scale);
    this.radius = map.labelled ? map.radius : 0;
    this.signs = [];
    const shown = ({ tree }) => only === null || only === tree;
    if (layer?.parents) this.drawTrees(layer.parents.map((links, index) => ({ tree: index + 1, links })).filter(shown));
    if (layer?.hops) this.drawSpread(layer, progress);
    if (layer?.paths) this.drawPaths(layer.paths.filter(shown), progress);
    const ends = { source, destination: layer?.hops || layer?.parents ? null : destination };
    for (const [kind, node] of Object.entries(ends).filter(([, node]) => node !== null)) {
      MARKS[kind](this.pen, ...map.place(node), Math.max(map.radius, 5));
      if (!layer) this.drawFlag(node, kind === "source" ? "from" : "to"); // later it would hide a path's first hop
    }
  }

  /** A hop as lines from rim to rim: one, or two stubs if it wraps around, or a curve between hexagons. */
  lines(directed) {
    const [map, node, other, link] = [this.map, tailOf(directed), neighbours[directed], directed % degree];
    if (link < degree - 6) {
      const [from, to] = [map.place(node), map.place(other)];
      const pull = bend(from, to);
      return [Array.from({ length: 17 }, (_, i) => between(between(from, pull, i / 16), between(pull, to, i / 16), i / 16))];
    }
    const rim = this.radius / map.unit;
    const [start, end] = [map.towards(node, link, rim), map.towards(other, link, -rim)];
    return wrapping.has(directed) ? [[start, map.towards(node, link, 0.64)], [map.towards(other, link, -0.64), end]] : [[start, end]];
  }

  drawPaths(paths, progress) {
    const drawn = paths.map((path) => {
      const links = path.nodes.slice(1).map((node, hop) => linkBetween(path.nodes[hop], node));
      return { ...path, links, colour: treeColour(path.tree), done: Math.min(progress, links.length) };
    });
    for (const path of drawn) this.drawPath(path);
    for (const path of drawn) this.drawSigns(path, progress);
  }

  drawPath({ nodes, links, colour, tree, done }) {
    const { pen, width, map } = this;
    const route = new Path2D();
    let head = null;
    links.slice(0, Math.ceil(done)).forEach((link, hop) => {
      const segments = this.lines(link).flatMap((line) => line.slice(1).map((to, i) => [line[i], to, i === 0]));
      const reached = Math.min(1, done - hop) * segments.length;
      segments.slice(0, Math.ceil(reached)).forEach(([from, to, starts], i) => {
        head = between(from, to, Math.min(1, reached - i));
        if (starts) route.moveTo(...from);
        route.lineTo(...head);
      });
    });
    [pen.lineCap, pen.lineJoin, pen.strokeStyle, pen.lineWidth] = [this.radius ? "butt" : "round", "round", "#fff", width * 1.9];
    pen.stroke(route);
    [pen.strokeStyle, pen.lineWidth] = [colour, width];
    pen.setLineDash(tree > 6 ? [width * 2.4, width * 1.4] : []);
    pen.stroke(route);
    pen.setLineDash([]);
    for (const node of nodes.slice(1, Math.floor(done) + 1)) {
      circle(pen, ...map.place(node), Math.max(map.radius, width * 0.5) + (map.labelled ? width * 0.2 : 0));
      if (!cluster.faults.killed.has(node)) stroke(pen, colour, width * 0.75);
    }
    if (map.unit > 24) for (const link of links.slice(0, Math.floor(done))) this.drawHead(this.lines(link).at(-1), colour, width);
    if (head && done < links.length) {
      circle(pen, ...head, width * 1.5);
      paint(pen, colour, "#fff", 2);
    }
  }

  drawHead(line, colour, width) {
    const [[fromX, fromY], [x, y]] = line.slice(-2);
    const [turn, size] = [Math.atan2(y - fromY, x - fromX), width * 1.45];
    const back = size + (this.radius ? width * 0.2 : this.map.radius);
    polygon(this.pen, x - back * Math.cos(turn), y - back * Math.sin(turn), size, 3, turn);
    paint(this.pen, colour, colour, 0.5);
  }

  /** The tree's number on both stubs of a wrap-around link, or else on the way; and a sign where the copy stopped. */
  drawSigns({ nodes, links, colour, tree, done, status, blockedBy }, progress) {
    const stubs = links.slice(0, Math.ceil(done)).map((link) => this.lines(link)).filter((lines) => lines.length === 2);
    for (const [leaving, entering] of stubs) for (const at of [leaving[1], entering[0]]) this.drawBadge(at, tree, colour);
    if (progress < links.length) return;
    const barred = blockedBy === null ? [] : [linkBetween(nodes.at(-1), blockedBy)];
    if (!stubs.length && links.length + barred.length) this.drawBadge(this.beside([...links, ...barred]), tree, colour);
    if (status === "arrived") return;
    const [x, y] = this.map.place(nodes.at(-1));
    if (blockedBy === null) {
      const turn = (-tree * Math.PI) / 3 + Math.PI / 6;
      const far = this.map.radius + this.badge * 0.8;
      return this.drawBadge([x + far * Math.cos(turn), y + far * Math.sin(turn)], status === "lost" ? "?" : "!", colour, true);
    }
    const [[fromX, fromY], [toX, toY]] = this.lines(barred[0])[0];
    const turn = Math.atan2(toY - fromY, toX - fromX);
    const length = Math.max(this.map.unit * (this.radius ? 0.24 : 0.5), 6);
    const [endX, endY, arm] = [fromX + length * Math.cos(turn), fromY + length * Math.sin(turn), this.width * 2];
    this.pen.beginPath();
    this.pen.moveTo(fromX, fromY);
    this.pen.lineTo(endX, endY);
    this.pen.moveTo(endX + arm * Math.sin(turn), endY - arm * Math.cos(turn));
    this.pen.lineTo(endX - arm * Math.sin(turn), endY + arm * Math.cos(turn));
    stroke(this.pen, "#fff", this.width * 1.7);
    stroke(this.pen, colour, this.width);
  }

  get badge() {
    return clamp(this.map.unit * 0.16, 7.5 * this.map.scale, 12 * this.map.scale);
  }

  /** A spot beside one of the links that is clear of the signs so far, and as near to the middle as may be. */
  beside(links) {
    const middle = Math.floor(links.length / 2);
    const spots = [...links.slice(middle), ...links].flatMap((link) => {
      const line = this.lines(link)[0];
      const [from, to] = line.slice(Math.ceil(line.length / 2) - 1);
      const [[x, y], aside] = [between(from, to, 0.5), (this.badge + 1.6 * this.width) / Math.hypot(to[0] - from[0], to[1] - from[1])];
      return [aside, -aside].map((by) => [x + (to[1] - from[1]) * by, y - (to[0] - from[0]) * by]);
    });
    return spots.find(([x, y]) => this.signs.every((sign) => Math.hypot(sign[0] - x, sign[1] - y) > 2.6 * this.badge)) ?? spots[0];
  }

  drawBadge([x, y], text, colour, filled = false) {
    this.signs.push([x, y]);
    circle(this.pen, x, y, this.badge);
    paint(this.pen, filled ? colour : "#fff", filled ? "#fff" : colour, this.badge / 4);
    write(this.pen, String(text), x, y + 0.5, this.badge * 1.25, filled ? "#fff" : INK, { bold: true, room: this.badge * 1.5 });
  }

  drawFlag(node, word) {
    const { pen, map } = this;
    const [[x, y], radius, size] = [map.place(node), Math.max(map.radius, 5), clamp(map.unit * 0.17, 11 * map.scale, 15 * map.scale)];
    const [wide, top] = [size * (0.6 * word.length + 0.9), y - radius * 1.3 - size * 1.5];
    pen.beginPath();
    pen.roundRect(x - wide / 2, top, wide, size * 1.4, size / 2);
    paint(pen, word === "from" ? INK : "#fff", word === "from" ? "#fff" : INK, 1.5);
    write(pen, word, x, top + size * 0.7, size, word === "from" ? "#fff" : INK, { bold: true });
  }

  drawSpread({ hops, missed, length }, progress) {
    const { pen, map } = this;
    const radius = Math.max(map.radius, map.unit * 0.36);
    pen.globalAlpha = map.labelled ? 0.4 : 0.85;
    for (const [node, taken] of hops) {
      if (taken > progress) continue;
      circle(pen, ...map.place(node), map.labelled ? map.radius : radius);
      pen.fillStyle = rampColour(0.15 + (0.7 * taken) / length);
      pen.fill();
    }
    pen.globalAlpha = 1;
    const corner = (node) => map.place(node).map((value) => value + (map.labelled ? map.radius * 0.85 : 0));
    for (const [node, taken] of map.labelled ? hops : []) if (taken <= progress) this.drawBadge(corner(node), taken, MUTED);
    for (const node of progress < length ? [] : missed) this.drawBadge(corner(node), "!", ALARM, true);
  }

  /** Each branch keeps to its own side of its link, since another tree may take the link the other way. */
  drawTrees(trees) {
    const { pen, map } = this;
    const width = clamp(map.unit * (trees.length > 1 ? 0.04 : 0.065), 0.8, 6);
    const aside = trees.length > 1 ? width * 1.3 : 0;
    for (const { tree, links } of trees) {
      const [near, far, colour] = [new Path2D(), new Path2D(), treeColour(tree)];
      links.forEach((up, child) => {
        if (up < 0 || !(up < degree - 6 || map.inView(child, map.unit) || wrapping.has(child * degree + up))) return;
        const down = reverse(child * degree + up);
        const [dx, dy] = DIRECTIONS[down % 6];
        const lines = this.lines(down).map((line) => line.map(([x, y]) => [x + dy * aside, y - dx * aside]));
        const batch = up < degree - 6 ? far : near;
        for (const line of lines) line.forEach((point, i) => (i ? batch.lineTo(...point) : batch.moveTo(...point)));
        if (map.unit > 24 && batch === near) this.drawHead(lines.at(-1), colour, width * 1.2);
      });
      [pen.strokeStyle, pen.lineWidth, pen.lineCap] = [colour, width, "butt"];
      pen.stroke(near);
      [pen.globalAlpha, pen.lineWidth] = [0.3, Math.min(width, 1)];
      pen.stroke(far);
      pen.globalAlpha = 1;
    }
  }
}
