// Which part of the map is in view, and where on the canvas each node then lies.

const LABELS_FROM = 46; // pixels a link, at which an address fits in its node
const RIM = 16; // pixels for marks, which do not shrink with the map
const DIRECTIONS = [0, 1, 2, 3, 4, 5].map((e) => [Math.cos((e * Math.PI) / 3), -Math.sin((e * Math.PI) / 3)]);

/** The middle of the nodes along one axis, and how far from there the map reaches. */
function extent(values, margin) {
  const [low, high] = [-largest(values.map((value) => -value)), largest(values)];
  return { middle: (low + high) / 2, reach: (high - low) / 2 + margin * levels[0].spacing };
}

const EXTENTS = levels.length > 1 ? [extent(data.map.x, 0.4), extent(data.map.y, 0.4)] : [extent(data.map.x, 1.4), extent(data.map.y, 1.15)];

class Camera {
  constructor(canvas) {
    this.canvas = canvas;
    this.measure();
    this.fit();
  }

  measure() {
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    this.wholeUnit = Math.max(0.001, Math.min((this.width - RIM) / EXTENTS[0].reach, (this.height - RIM) / EXTENTS[1].reach) / 2);
    /** Lines and letters grow with the page's own type. */
    this.scale = parseFloat(getComputedStyle(document.documentElement).fontSize) / 16;
  }

  /** A clear pen for a canvas that lies where this one does. */
  cleared(canvas) {
    const density = Math.max(devicePixelRatio, names.length < 500 ? 2 : 1);
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * density));
    if (canvas.width !== width || canvas.height !== height) [canvas.width, canvas.height] = [width, height];
    const pen = canvas.getContext("2d");
    pen.restore(); // to how it began, whatever the last drawing set
    pen.save();
    pen.setTransform(density, 0, 0, density, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    [pen.textAlign, pen.textBaseline] = ["center", "middle"];
    return pen;
  }

  fit() {
    this.zoom = 1;
    this.centre = EXTENTS.map(({ middle }) => middle);
  }

  /** Pixels for a link of the lowest dimension. */
  get unit() {
    return this.zoom * this.wholeUnit;
  }

  get labelled() {
    return this.unit >= LABELS_FROM;
  }

  get radius() {
    return this.unit * (this.labelled ? 0.29 : 0.17);
  }

  place(node) {
    const { unit, centre } = this;
    return [this.width / 2 + (data.map.x[node] - centre[0]) * unit, this.height / 2 - (data.map.y[node] - centre[1]) * unit];
  }

  /** The point `length` links out from a node, along one of its links. */
  towards(node, link, length) {
    const [at, way, reach] = [this.place(node), DIRECTIONS[link % 6], length * this.unit];
    return [at[0] + way[0] * reach, at[1] + way[1] * reach];
  }

  inView(node, margin) {
    const [x, y] = this.place(node);
    return x > -margin && y > -margin && x < this.width + margin && y < this.height + margin;
  }

  pan(dx, dy) {
    const moved = [this.centre[0] - dx / this.unit, this.centre[1] + dy / this.unit];
    this.centre = EXTENTS.map(({ middle, reach }, axis) => clamp(moved[axis], middle - reach, middle + reach));
  }

  /** Keeps the point under (x, y) where it is. */
  magnify(factor, x = this.width / 2, y = this.height / 2) {
    this.pan(this.width / 2 - x, this.height / 2 - y);
    this.zoom = clamp(this.zoom * factor, 1, Math.max(2, 140 / this.wholeUnit));
    this.pan(x - this.width / 2, y - this.height / 2);
    if (this.zoom === 1) this.fit();
  }

  reveal(node) {
    if (this.zoom > 1 && !this.inView(node, -20)) this.centre = [data.map.x[node], data.map.y[node]];
  }

  nodeAt(x, y, within = Math.max(12, this.unit * 0.45)) {
    let nearest = null;
    for (let node = 0; node < names.length; node++) {
      const at = this.place(node);
      const distance = Math.hypot(at[0] - x, at[1] - y);
      if (distance < within) [nearest, within] = [node, distance];
    }
    return nearest;
  }

  /** The half of a link of the lowest dimension that is nearest to a point. */
  linkAt(x, y) {
    const node = this.nodeAt(x, y, Math.max(12, this.unit * 0.8));
    if (node === null) return null;
    const [nodeX, nodeY] = this.place(node);
    const sixths = Math.round((Math.atan2(nodeY - y, x - nodeX) * 3) / Math.PI);
    return (node + 1) * degree - 6 + ((sixths + 6) % 6);
  }
}
