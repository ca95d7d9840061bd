// The drawing: panning, zooming, and marking what is picked.

const network = byId("network");
const whole = network.getAttribute("viewBox").split(" ").map(Number);
const isSmall = byId("nodes").children.length <= 150;
let view = whole;
let tags = [];

function shape(tag, attributes, ...children) {
  const made = document.createElementNS(network.namespaceURI, tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, value));
  made.append(...children);
  return made;
}

function placeOf(thing) {
  const { e, f } = (byId(thing.id) ?? byId(thing.switch.id)).transform.baseVal.getItem(0).matrix;
  return [e, f];
}

// Screen pixels to one unit of the drawing.
const magnification = () => network.getScreenCTM().a || 1;

function look(box) {
  view = box;
  network.setAttribute("viewBox", box.join(" "));
  network.classList.toggle("far", magnification() < (isSmall ? 0.3 : 0.62));
  if (isSmall) fitCaptions();
  drawTags();
}

// Keeps the captions of a small network legible when it is far away, and hides those that then collide.
function fitCaptions() {
  const boost = Math.max(1, 0.8 / magnification());
  network.style.setProperty("--boost", boost);
  const shown = [];
  const nodes = [...byId("nodes").children];
  for (const node of new Set([...nodes.filter((node) => node.matches(".on")), ...nodes])) {
    const [x, y] = placeOf(node);
    const reach = node.querySelector(".caption").textContent.length * 3.6 * boost;
    const collides = boost > 1 && shown.some((at) => Math.abs(at.x - x) < at.reach + reach && Math.abs(at.y - y) < 13 * boost);
    if (!node.classList.toggle("crowded", collides)) shown.push({ x, y, reach });
  }
}

// Shows the whole network, but does not blow a small one up.
function fit() {
  const { width, height } = network.getBoundingClientRect();
  const size = [Math.max(whole[2], width / 1.5), Math.max(whole[3], height / 1.5)];
  look([(whole[2] - size[0]) / 2, (whole[3] - size[1]) / 2, ...size]);
}

function zoom(factor, [x, y] = [view[0] + view[2] / 2, view[1] + view[3] / 2]) {
  const tooFar = factor < 1 && view[2] > 2 * whole[2] && view[3] > 2 * whole[3];
  if (tooFar || (factor > 1 && magnification() > 4)) return;
  look([x - (x - view[0]) / factor, y - (y - view[1]) / factor, view[2] / factor, view[3] / factor]);
}

// Names that keep their size at any zoom, for hosts that are not drawn and captions that are too small.
function drawTags() {
  const scale = 1 / magnification();
  const far = network.classList.contains("far");
  const taken = [];
  byId("tags").replaceChildren();
  for (const thing of tags.filter((thing) => far || !byId(thing.id))) {
    const text = shape("text", { y: 4 }, thing.name.length > 30 ? `${thing.name.slice(0, 29)}…` : thing.name);
    const tag = shape("g", {}, text);
    byId("tags").append(tag);
    const width = text.getComputedTextLength() + 12;
    const step = (thing.kind === "h" ? 21 : -21) * scale;
    let [x, y] = placeOf(thing);
    y += Math.sign(step) * (far ? 16 : 46) + step * 0.6;
    x = Math.max(x, Math.min(view[0], 0) + (width / 2 + 2) * scale);
    x = Math.min(x, Math.max(view[0] + view[2], whole[2]) - (width / 2 + 2) * scale);
    const hits = ([atX, atY, atWidth]) => Math.abs(atX - x) < ((width + atWidth) / 2) * scale && Math.abs(atY - y) < 20 * scale;
    while (taken.some(hits)) y += step;
    taken.push([x, y, width]);
    tag.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
    tag.prepend(shape("rect", { x: -width / 2, y: -9.5, width, height: 19, rx: thing.kind === "h" ? 9.5 : 3 }));
  }
}

// Lights up hosts and switches, and the wires with these ids.
function mark(nodes, wires, wireClass = "") {
  network.querySelectorAll(".on").forEach((node) => node.classList.remove("on"));
  network.classList.toggle("picked", nodes.length > 0);
  nodes.forEach((node) => (byId(node.id) ?? byId(node.switch.id)).classList.add("on"));
  const drawn = wires.map(byId).filter(Boolean);
  byId("route").replaceChildren(...drawn.map((wire) => shape("path", { class: wireClass, d: wire.getAttribute("d") })));
  tags = nodes;
  const inView = ([x, y]) => x > view[0] && x < view[0] + view[2] && y > view[1] && y < view[1] + view[3];
  if (nodes.map(placeOf).every(inView)) look(view);
  else fit();
}

network.classList.toggle("busy", links.length > 300);
const pointAt = (x, y) => {
  const point = new DOMPoint(x, y).matrixTransform(network.getScreenCTM().inverse());
  return [point.x, point.y];
};
network.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, pointAt(event.clientX, event.clientY));
}, { passive: false });

// Where each finger, or the mouse, last moved the drawing from. One of them pans, and two zoom.
const pointers = new Map();
let hasMoved = false;
network.onpointerdown = (event) => {
  if (event.isPrimary) pointers.clear();
  hasMoved = pointers.size > 0;
  pointers.set(event.pointerId, [event.clientX, event.clientY]);
};
network.onpointermove = ({ pointerId, clientX: x, clientY: y, buttons }) => {
  if (!pointers.has(pointerId) || !buttons) return;
  const [fromX, fromY] = pointers.get(pointerId);
  hasMoved ||= Math.hypot(x - fromX, y - fromY) > 4;
  if (!hasMoved) return;
  pointers.set(pointerId, [x, y]);
  const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
  const apart = (x, y) => Math.max(1, Math.hypot(x - other[0], y - other[1]));
  if (other) zoom(apart(x, y) / apart(fromX, fromY), pointAt(...other));
  else look([view[0] - (x - fromX) / magnification(), view[1] - (y - fromY) / magnification(), view[2], view[3]]);
};
network.onpointerup = network.onpointercancel = (event) => pointers.delete(event.pointerId);
network.onclick = (event) => {
  if (!hasMoved) pick(thingWithId(event.target.closest(".node, .wire")?.id.replace(/^a/, "h") ?? ""));
  hasMoved = false;
};
byId("zoom-in").onclick = () => zoom(1.5);
byId("zoom-out").onclick = () => zoom(1 / 1.5);
byId("zoom-fit").onclick = fit;
addEventListener("resize", fit);
// On a narrow screen the drawing also shrinks to make room for the details.
new ResizeObserver(() => look(view)).observe(byId("canvas"));
