// Moving about the map with a pointer or a keyboard, and finding a node by its address.

/**
 * `page` has `refresh()`, `current()` and `choose(node)`. It may also have `press(node, event)`, which follows a
 * click or Enter, and `ownsWheel`, if there is no page to scroll.
 */
function steer(map, page) {
  steerByPointer(map, page);
  const views = { "zoom-in": () => map.magnify(1.6), "zoom-out": () => map.magnify(1 / 1.6), "zoom-fit": () => map.fit() };
  for (const [id, change] of Object.entries(views)) {
    byId(id).onclick = () => {
      change();
      if (page.current() !== null) map.reveal(page.current());
      page.refresh();
    };
  }
  map.canvas.onfocus = () => map.canvas.matches(":focus-visible") && page.current() === null && page.choose(0);
  map.canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const [node, button] = [page.current(), { "+": "zoom-in", "=": "zoom-in", "-": "zoom-out", 0: "zoom-fit" }[event.key]];
    if (button) byId(button).click();
    else if (event.key.startsWith("Arrow")) page.choose(node === null ? 0 : stepFrom(node, event));
    else if (event.key === "Enter" || event.key === " ") node === null ? page.choose(0) : page.press?.(node, null);
    else return;
    event.preventDefault();
  });
  byId("find").onsubmit = (event) => {
    event.preventDefault();
    const node = typedNode(byId("address"));
    if (node !== null) page.choose(node);
  };
  byId("ramp").style.background = `linear-gradient(to right, ${data.map.ramp})`;
}

/** Up and down zigzag, so as to keep to a column. With Shift, the step is in the next higher dimension. */
function stepFrom(node, { key, shiftKey }) {
  const dimension = Math.max(0, levels.length - (shiftKey ? 2 : 1));
  const members = (depth) => levels[depth]?.members ?? 1;
  const [inner, outer] = [members(dimension + 1), members(dimension)].map((size) => data.map.y[node - (node % size)]);
  const odd = Math.abs(Math.round((inner - outer) / levels[dimension].spacing / 0.866)) % 2;
  const link = { ArrowRight: 0, ArrowLeft: 3, ArrowUp: 1 + odd, ArrowDown: 5 - odd }[key];
  return neighbours[node * degree + 6 * dimension + link];
}

function steerByPointer(map, page) {
  const canvas = map.canvas;
  let [last, dragged] = [null, 0];
  canvas.onpointerdown = (event) => {
    [last, dragged] = [event, 0];
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointerup = canvas.onpointercancel = () => (last = null);
  canvas.onpointerleave = hideTip;
  canvas.onpointermove = (event) => {
    if (!last) return hover(map, event);
    const [dx, dy] = [event.clientX - last.clientX, event.clientY - last.clientY];
    [last, dragged] = [event, dragged + Math.hypot(dx, dy)];
    if (dragged < 5) return;
    map.pan(dx, dy);
    page.refresh();
  };
  canvas.onclick = (event) => {
    if (dragged >= 5) return;
    const node = map.nodeAt(event.offsetX, event.offsetY);
    page.choose(node);
    page.press?.(node, event);
  };
  const magnify = (factor, event) => {
    map.magnify(factor, event.offsetX, event.offsetY);
    page.refresh();
  };
  if (!page.press) canvas.ondblclick = (event) => magnify(2, event);
  canvas.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey && !page.ownsWheel?.()) return;
    event.preventDefault();
    magnify(Math.exp(-clamp(event.deltaY, -40, 40) / 100), event);
  };
}

function hover(map, event) {
  const node = map.nodeAt(event.offsetX, event.offsetY);
  map.canvas.style.cursor = node === null ? "" : "pointer";
  if (node === null || map.labelled) hideTip();
  else showTip(event, [pretty(names[node])]);
}

/** The node whose address is in a box. If there is none, the box says so. */
function typedNode(box) {
  const node = nodeNamed(box.value);
  box.setCustomValidity(node === null ? `No such node. Write it like ${names.at(-1)}` : "");
  box.reportValidity();
  box.addEventListener("input", () => box.setCustomValidity(""), { once: true });
  return node;
}
