// What lies over the map: the two ends, and a message's paths, a broadcast's spread or a source's trees.
// A layer is drawn at a `progress` in hops, so that it can be played out.

const treeColour = (tree) => data.colours[Math.max(tree - 1, 0) % data.colours.length];
const treeSign = (tree) => String(tree || "R"); // a routed path has tree 0
const FAILED = "#5f6973"; // a copy that did not arrive is grey and dotted, whatever its tree
const between = (from, to, share) => [from[0] + (to[0] - from[0]) * share, from[1] + (to[1] - from[1]) * share];

class Overlay {
  constructor(map, canvas) {
    [this.map, this.canvas] = [map, canvas];
  }

  draw({ source, destination, layer, only, side }, progress) {
    const map = this.map;
    this.pen = map.cleared(this.canvas);
    this.width = clamp(map.unit * 0.085, 2.5 * map.scale, 7 * map.scale);
    this.radius = map.labelled ? map.radius : 0;
    this.signs = [];
    const shown = ({ tree }) => only === null || only === tree;
    for (const { source, destination, stalled } of cluster.tunnels) {
      for (const end of [source, destination]) MARKS.tunnel(this.pen, ...map.place(numbers.get(end)), Math.max(map.radius, 5), stalled);
    }
    if (layer?.parents) this.drawTrees(layer.parents.map((links, index) => ({ tree: index + 1, links })).filter(shown));
    if (layer?.parents) this.redrawFaults();
    if (layer?.hops) this.drawSpread(layer, progress);
    if (layer?.paths) this.drawPaths(layer.paths.filter(shown), progress);
    const ends = { source, destination: layer?.hops || layer?.parents ? null : destination };
    for (const [kind, node] of Object.entries(ends).filter(([, node]) => node !== null)) {
      MARKS[kind](this.pen, ...map.place(node), Math.max(map.radius, 5));
      if (!layer) this.drawFlag(node, kind === "source" ? "from" : "to"); // later it would hide a path's first hop
    }
    for (const node of side) MARKS.chosen(this.pen, ...map.place(node), Math.max(map.radius, 5), ALARM);
    if (!layer) this.redrawFaults(new Set([source, destination]));
  }

  /** Puts the marks of faults, at these nodes or at all, back on top of what has been laid over them. */
  redrawFaults(nodes = null) {
    const [{ pen, map }, { faults }] = [this, cluster];
    const wanted = (node) => nodes?.has(node) ?? map.inView(node, map.unit);
    for (const directed of [...faults.cut].filter((directed) => wanted(tailOf(directed)))) {
      map.drawCross(directed, pen);
      this.signs.push(map.half(directed)[1]);
    }
    map.drawFaults(faults, pen, wanted);
    for (const node of map.labelled ? NODE_FAULTS.flatMap((kind) => [...faults[kind]]).filter(wanted) : []) map.drawLabel(node, faults, pen);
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
      const failed = path.status !== "arrived" && progress >= links.length;
      return { ...path, links, failed, colour: failed ? FAILED : treeColour(path.tree), done: Math.min(progress, links.length) };
    });
    for (const path of drawn.sort((a, b) => b.failed - a.failed)) this.drawPath(path);
    for (const path of drawn.filter(({ failed, blockedBy }) => failed && blockedBy !== null)) this.drawBar(path);
    this.redrawFaults(new Set(paths.flatMap(({ nodes, blockedBy }) => [...nodes, blockedBy])));
    for (const path of drawn) this.drawSigns(path, progress);
  }

  drawPath({ nodes, links, colour, tree, done, failed }) {
    const [{ pen, map }, width] = [this, failed ? Math.max(2.4, this.width * 0.65) : this.width * 1.2];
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
    pen.setLineDash(failed ? [width * 1.1, width * (this.radius ? 0.9 : 2)] : tree > 6 ? [width * 3, width * (this.radius ? 0.6 : 1.4)] : []);
    pen.stroke(route);
    if (!failed) pen.setLineDash([]);
    for (const node of nodes.slice(1, Math.floor(done) + 1)) {
      circle(pen, ...map.place(node), Math.max(map.radius, width * 0.5) + (map.labelled ? width * 0.2 : 0));
      if (stateOf(node, cluster.faults) === "up") stroke(pen, colour, width * 0.65);
    }
    pen.setLineDash([]);
    if (map.unit > 24 && !failed) for (const link of links.slice(0, Math.floor(done))) this.drawHead(this.lines(link).at(-1), colour, width);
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

  /** The tree's number on both stubs of a wrap-around link, or else on the way; and a sign where a copy vanished. */
  drawSigns({ nodes, links, colour, tree, done, status, blockedBy }, progress) {
    const stubs = links.slice(0, Math.ceil(done)).map((link) => this.lines(link)).filter((lines) => lines.length === 2);
    for (const [leaving, entering] of stubs) for (const at of [leaving[1], entering[0]]) this.drawBadge(at, treeSign(tree), colour);
    if (progress < links.length) return;
    const barred = blockedBy === null ? [] : [linkBetween(nodes.at(-1), blockedBy)];
    if (!stubs.length && links.length + barred.length) this.drawBadge(this.beside([...links, ...barred]), treeSign(tree), colour);
    if (status === "arrived" || blockedBy !== null) return;
    const [[x, y], far] = [this.map.place(nodes.at(-1)), this.map.radius + this.badge * 0.8];
    const turns = [0, 1, 2, 3, 4, 5].map((sixths) => (-(tree + sixths) * Math.PI) / 3 + Math.PI / 6);
    this.drawBadge(this.clearest(turns.map((turn) => [x + far * Math.cos(turn), y + far * Math.sin(turn)])), status === "lost" ? "?" : "!", ALARM, true);
  }

  /** Where a copy was refused. It stops short of the middle of the link, where a cut has its mark. */
  drawBar({ nodes, blockedBy }) {
    const barred = linkBetween(nodes.at(-1), blockedBy);
    const [[fromX, fromY], [toX, toY]] = this.lines(barred)[0];
    const turn = Math.atan2(toY - fromY, toX - fromX);
    const length = Math.max(this.map.unit * (this.radius ? 0.2 : 0.5) * (cluster.faults.cut.has(barred) ? 0.4 : 1), 5);
    const [endX, endY, arm] = [fromX + length * Math.cos(turn), fromY + length * Math.sin(turn), this.width * 2];
    this.pen.beginPath();
    this.pen.moveTo(fromX, fromY);
    this.pen.lineTo(endX, endY);
    this.pen.moveTo(endX + arm * Math.sin(turn), endY - arm * Math.cos(turn));
    this.pen.lineTo(endX - arm * Math.sin(turn), endY + arm * Math.cos(turn));
    stroke(this.pen, "#fff", this.width * 1.7);
    stroke(this.pen, ALARM, this.width * 0.85);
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
    return this.clearest(spots);
  }

  /** The first of the spots that is clear of every sign, or else the one with most room. */
  clearest(spots) {
    const room = ([x, y]) => this.signs.reduce((least, sign) => Math.min(least, Math.hypot(sign[0] - x, sign[1] - y)), 2.6 * this.badge);
    return spots.reduce((best, spot) => (room(spot) > room(best) ? spot : best));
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
    const [inside, ink] = word === "from" ? [INK, "#fff"] : ["#fff", INK];
    pen.beginPath();
    pen.roundRect(x - wide / 2, top, wide, size * 1.4, size / 2);
    paint(pen, inside, ink, 1.5);
    write(pen, word, x, top + size * 0.7, size, ink, { bold: true });
  }

  drawSpread({ hops, missed, changed, length }, progress) {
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
    this.redrawFaults();
    const corner = (node) => map.place(node).map((value) => value - (map.labelled ? map.radius * 0.9 : 0));
    for (const [node, taken] of map.labelled ? hops : []) if (taken <= progress) this.drawBadge(corner(node), taken, MUTED);
    for (const node of progress < length ? [] : missed) this.drawBadge(corner(node), "!", ALARM, true);
    for (const node of progress < length ? [] : changed) this.drawBadge(corner(node), "≠", ALARM, true);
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
