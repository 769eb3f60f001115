// Two pictures: the roads, which are slow to draw, and over them what is lit, the sensors and the scale.

const INK = "#1f2733";
const NO_VALUE = "#c9ccd1";
const UNCLEAR = "#9a7bc8";
const LIT = "#00d5e8";
const FRAME_MS = 20;
const PRINT_SHARPNESS = 3;
const LEAST_WITH_ARROW = 60; // pixels of a link
const BAND = data.isSelection ? 4 : 0; // pixels: a selection's few busy links must stand out
// The later a status stands, the more it calls for a look, and the higher it is drawn.
const STATUSES = {
  timed: { shape: "diamond", colour: INK, words: "timed" },
  distant: { shape: "cross", colour: "#dfe2e6", words: "not used: no road nearby" },
  counted: { shape: "circle", colour: "white", words: "counted link" },
  sure: { shape: "square", colour: "white", words: "sure of its road" },
  unsure: { shape: "square", colour: "#f2a71b", words: "less sure of its road" },
  unused: { shape: "cross", colour: "#d81b60", words: "not used" },
  flagged: { shape: "triangle", colour: "#ff5722", words: "count to check" },
};
const CORNERS = {
  diamond: [0.7, 0, 0, 0.7, -0.7, 0, 0, -0.7],
  square: [-1, -1, 1, -1, 1, 1, -1, 1],
  cross: [
    0, -0.6, 0.8, -1.4, 1.4, -0.8, 0.6, 0, 1.4, 0.8, 0.8, 1.4,
    0, 0.6, -0.8, 1.4, -1.4, 0.8, -0.6, 0, -1.4, -0.8, -0.8, -1.4,
  ],
  triangle: [0, -1.5, 1.4, 1.1, -1.4, 1.1],
};
const urgencyOf = (mark) => Object.keys(STATUSES).indexOf(mark.status);
data.marks.sort((one, other) => urgencyOf(one) - urgencyOf(other));

const main = document.querySelector("main");
const roads = byId("roads");
const lit = byId("lit");
let drawn = { ...camera, links: [], labels: [], cost: 0 };
let redrawTimer;
let isPrinting = false;
const isSliding = () => Boolean(roads.style.transform);

/** Setting the size clears a canvas. Chromium would print clearRect as white, over the roads. */
function cleared(canvas) {
  const sharpness = isPrinting ? PRINT_SHARPNESS : devicePixelRatio;
  canvas.width = camera.width * sharpness;
  canvas.height = camera.height * sharpness;
  const context = canvas.getContext("2d");
  context.scale(sharpness, sharpness);
  context.lineJoin = "round";
  return context;
}

function trace(context, line) {
  context.beginPath();
  for (let i = 0; i < line.length; i += 2) context.lineTo(line[i], line[i + 1]);
}

function stroke(context, line, colour, thickness) {
  const isDashed = colour === UNCLEAR;
  context.strokeStyle = colour;
  context.lineWidth = thickness;
  context.lineCap = isDashed ? "butt" : "round";
  if (isDashed) context.setLineDash([2 + thickness, 2 + thickness]);
  trace(context, line);
  context.stroke();
  if (isDashed) context.setLineDash([]);
}

/** A change that may go either way is still known to be small, if its whole range is. */
function isUnclear(link, { column, small } = state.view) {
  const reach = Math.max(-value(`${column}_low`, link), value(`${column}_high`, link));
  return value(`${column}_clear`, link) === 0 && reach >= small;
}

function colourOf(link) {
  const { column, breaks, colours, small } = state.view;
  const number = value(column, link);
  if (isClosed(link)) return INK;
  if (Number.isNaN(number)) return NO_VALUE;
  if (small && isUnclear(link)) return UNCLEAR;
  let rank = 0;
  while (rank < breaks.length && number >= breaks[rank]) rank++;
  return colours[rank];
}

function thinnest() {
  const zoom = camera.scale / camera.wholeScale;
  const room = Math.min(camera.width, camera.height) / 16;
  return Math.min(3, Math.max(0.6, (room * zoom ** 0.8) / Math.sqrt(data.ids.length)));
}

/** The link as it is drawn, beside its centre line. Its thickness follows the first view in all of them. */
function laidOut(link, least = thinnest()) {
  const { column, breaks } = data.views[0];
  const weight = isClosed(link) ? 1.01 : Math.min(1, Math.abs(value(column, link)) / (1.5 * breaks.at(-1)) || 0);
  const thickness = least * (1 + 1.6 * weight) + BAND * weight;
  const line = onScreen(link, kerbSide() * (thickness / 2 + least / 4));
  return { link, line, thickness, length: lengthOf(line) };
}

/** Half an arrowhead on the kerb's side, which leaves the other direction clear. */
function drawArrow(context, { link, line, thickness, length }) {
  if (length < LEAST_WITH_ARROW) return;
  const { x, y, angle } = along(line, 0.62 * length);
  const side = kerbSide();
  context.save();
  context.translate(x, y);
  context.rotate(angle);
  context.fillStyle = colourOf(link);
  trace(context, [8, (side * thickness) / 2, -4, side * (thickness / 2 + 6), -4, 0]);
  context.fill();
  context.restore();
}

function draw() {
  clearTimeout(redrawTimer);
  const started = performance.now();
  const context = cleared(roads);
  const least = thinnest();
  const inSight = sight();
  const withConnectors = byId("connectors").checked;
  const isShown = (link) => withConnectors || !connectors.has(link) || outlineOf.has(link);
  const links = allLinks
    .filter((link) => overlap(extents[link], inSight, 10 / camera.scale) && isShown(link))
    .map((link) => laidOut(link, least))
    .sort((one, other) => one.thickness - other.thickness);
  // On a clear canvas, Firefox prints every edge grey.
  context.fillStyle = getComputedStyle(main).backgroundColor;
  context.fillRect(0, 0, camera.width, camera.height);
  for (const outline of data.outlines.toReversed()) {
    const outlined = links.filter(({ link }) => outlineOf.get(link) === outline);
    for (const { line, thickness } of outlined) stroke(context, line, outline.colour, thickness + 14);
  }
  for (const shown of links) {
    stroke(context, shown.line, colourOf(shown.link), shown.thickness);
    if (least >= 1.5) drawArrow(context, shown);
  }
  const labels = placeLabels(context, links);
  drawLabels(context, labels);
  roads.style.transform = "";
  drawn = { ...camera, links, labels, cost: performance.now() - started };
  drawLit();
}

/** Slide the last picture at once, and redraw a large network only when the movement pauses. */
function moved() {
  const ratio = camera.scale / drawn.scale;
  roads.style.transform = `translate(${camera.x - drawn.x * ratio}px, ${camera.y - drawn.y * ratio}px) scale(${ratio})`;
  hover(null);
  drawLit();
  clearTimeout(redrawTimer);
  redrawTimer = setTimeout(draw, drawn.cost < FRAME_MS && drawn.links.length < 3000 ? 0 : 140);
}

function measure() {
  camera.width = main.clientWidth;
  camera.height = main.clientHeight;
  camera.wholeScale = scaleToFit(whole, wholeSpan / 1000);
  main.style.setProperty("--shape", camera.width / camera.height);
}

/** The middle of the map stays in the middle, and a map that was whole stays whole. */
function resize() {
  const wasWhole = camera.scale === camera.wholeScale;
  camera.x += (main.clientWidth - camera.width) / 2;
  camera.y += (main.clientHeight - camera.height) / 2;
  measure();
  if (wasWhole) lookAt(whole);
  draw();
}

// What is lit

function light(context, links, halo, reach) {
  const shown = links.map((link) => laidOut(link));
  for (const { line, thickness } of shown) stroke(context, line, halo, thickness + reach);
  for (const { line, thickness } of shown) stroke(context, line, "white", thickness + 2);
  for (const one of shown) {
    stroke(context, one.line, colourOf(one.link), one.thickness);
    drawArrow(context, one);
  }
}

function drawLit() {
  const context = cleared(lit);
  const things = [state.pinned, state.hovered].filter(Boolean);
  const letters = [];
  for (const { link, mark, street } of things) {
    if (street) light(context, street.links, "#a5eef5", 8);
    const isInQuestion = hasEstimates && mark?.match && (mark === state.pinned?.mark || !mark.links.length);
    const offered = isInQuestion ? mark.match.candidates : [];
    offered.forEach(({ links }, number) => light(context, links, CANDIDATE_COLOURS[number], 8));
    light(context, mark ? chosenLinks(mark) : bothWays(link), LIT, 12);
    letters.push(...offered.map((candidate, number) => [mark, candidate, number]));
  }
  // Again, since the light covers them. Firefox would print them with grey edges.
  if (state.pinned && !isSliding() && !isPrinting) drawLabels(context, drawn.labels);
  for (const letter of letters) drawLetter(context, ...letter);
  const inSight = sight();
  const marks = shownMarks().filter(({ place }) => overlap(boundsOf(place), inSight, MARGIN / camera.scale));
  for (const mark of marks) drawMark(context, mark, things.some((thing) => thing.mark === mark));
  if (data.hasScale) drawScale(context);
  if (lit.matches(":focus-visible")) drawCross(context, camera.width / 2, camera.height / 2);
}

function drawCross(context, x, y) {
  stroke(context, [x - 10, y, x + 10, y], INK, 1.5);
  stroke(context, [x, y - 10, x, y + 10], INK, 1.5);
}

// Sensors

function shownMarks() {
  const isOn = { timed: byId("timed").checked, counters: byId("counters").checked };
  return data.marks.filter((mark) => isOn[mark.status === "timed" ? "timed" : "counters"] || mark === state.pinned?.mark);
}

const markRadius = () => 1.4 + 1.5 * thinnest();

/** Marks that share a place stand in a ring. It starts at the first one's kerb, so each direction's is on its side. */
function placeOf({ place, slot, crowd, firstLink, match }) {
  const [x, y] = toScreen(...place);
  if (crowd === 1) return [x, y];
  const reach = (match ? 1.5 * Math.max(markRadius(), 4) : 1.2 * markRadius()) / Math.sin(Math.PI / crowd);
  const [east, north] = firstLink === null ? [0, 1] : travelOf(firstLink);
  const angle = Math.atan2(-north, east) + (kerbSide() * Math.PI) / 2 + (2 * Math.PI * slot) / crowd;
  return [x + reach * Math.cos(angle), y + reach * Math.sin(angle)];
}

function drawMark(context, mark, isLit) {
  const [x, y] = placeOf(mark);
  const radius = Math.max(markRadius(), urgencyOf(mark) > urgencyOf({ status: "sure" }) ? 4 : 0);
  for (const link of mark.match ? chosenLinks(mark) : []) {
    stroke(context, [x, y, ...nearestOn(onScreen(link, 0), x, y)], INK, 1);
  }
  if (isLit) stroke(context, [x, y, x + 0.01, y], LIT, 3 * radius + 8);
  drawSymbol(context, STATUSES[mark.status], x, y, radius);
}

function drawSymbol(context, { shape, colour }, x, y, radius) {
  trace(context, (CORNERS[shape] ?? []).map((part, i) => (i % 2 ? y : x) + part * radius));
  if (shape === "circle") context.arc(x, y, radius, 0, 2 * Math.PI);
  context.closePath();
  Object.assign(context, { fillStyle: colour, strokeStyle: INK, lineWidth: 1 });
  context.fill();
  context.stroke();
}
