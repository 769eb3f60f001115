// The mouse, fingers and keys on the map.

// Pixels: how far a press may move and still be a click, and how near it must be to a road.
const SLOP = { mouse: 4, touch: 12 };
const REACH = { mouse: 9, touch: 22 };
const KEY_STEP = 80;
const KEY_REACH = 120;
const grips = new Map(); // the place of each pointer that is down
let isDragging = false;

const deviceOf = (event) => (event.pointerType === "mouse" ? "mouse" : "touch");

function pixelOf(event) {
  const { left, top } = lit.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

/** The middle of the pointers that are down, and how far apart the first two are. */
function hold() {
  const [one, other = one] = grips.values();
  return { x: (one[0] + other[0]) / 2, y: (one[1] + other[1]) / 2, spread: distanceTo(one, ...other) };
}

lit.onpointerdown = (event) => {
  if (event.button) return;
  results.replaceChildren();
  lit.setPointerCapture(event.pointerId);
  grips.set(event.pointerId, pixelOf(event));
  isDragging = grips.size > 1;
};

lit.onpointermove = (event) => {
  const pixel = pixelOf(event);
  const grip = grips.get(event.pointerId);
  if (!grip) return hover(isSliding() ? null : thingAt(...pixel, REACH.mouse), ...pixel);
  isDragging ||= distanceTo(grip, ...pixel) > SLOP[deviceOf(event)];
  if (!isDragging) return;
  const before = hold();
  grips.set(event.pointerId, pixel);
  const after = hold();
  if (before.spread && after.spread) zoomBy(after.spread / before.spread, before.x, before.y);
  pan(after.x - before.x, after.y - before.y);
};

lit.onpointerup = (event) => {
  const grip = grips.get(event.pointerId);
  grips.delete(event.pointerId);
  if (grip && !isDragging) press(...grip, REACH[deviceOf(event)]);
};
lit.onpointercancel = (event) => grips.delete(event.pointerId);
lit.onpointerleave = () => hover(null);
lit.ondblclick = (event) => zoomBy(2, ...pixelOf(event));
lit.onfocus = lit.onblur = drawLit;

function onWheel(event) {
  event.preventDefault();
  zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), ...pixelOf(event));
}
lit.addEventListener("wheel", onWheel, { passive: false });

lit.onkeydown = (event) => {
  const step = event.shiftKey ? KEY_STEP / 10 : KEY_STEP;
  const actions = {
    ArrowLeft: () => pan(step, 0),
    ArrowRight: () => pan(-step, 0),
    ArrowUp: () => pan(0, step),
    ArrowDown: () => pan(0, -step),
    "+": () => zoomBy(1.6),
    "=": () => zoomBy(1.6),
    "-": () => zoomBy(1 / 1.6),
    Enter: () => press(camera.width / 2, camera.height / 2, KEY_REACH),
  };
  if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  actions[event.key]();
};

window.onkeydown = (event) => {
  if (event.key === "Escape" && results.hasChildNodes()) results.replaceChildren();
  else if (event.key === "Escape") pin(null);
  else if (event.key === "/" && event.target !== search) search.select();
  else return;
  event.preventDefault();
};
