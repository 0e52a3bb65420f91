// The symbols of faults, shared by the map and its key. Each has a shape of its own as well as a colour.

const INK = "#1b1f24";
const ALARM = "#c94a00";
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
    circle(pen, x, y, radius + 1);
    stroke(pen, "#b8558c", 3);
  },
  frozen(pen, x, y, radius) {
    polygon(pen, x, y, radius * 1.3, 4, Math.PI / 4);
    paint(pen, "#9fd8f7");
  },
  corrupt(pen, x, y, radius) {
    polygon(pen, x, y, radius * 1.3, 4);
    paint(pen, "#f5b83d");
  },
  killed(pen, x, y, radius) {
    circle(pen, x, y, radius);
    paint(pen, INK);
    if (radius > 12) return; // large enough to hold its address instead
    cross(pen, x, y, radius * 0.45);
    stroke(pen, "#fff", radius * 0.26);
  },
};

function keySymbol(kind) {
  const canvas = html("canvas", { width: 72, height: 72 });
  const pen = canvas.getContext("2d");
  pen.scale(3, 3);
  MARKS[kind](pen, 12, 12, 7.5);
  return canvas;
}
