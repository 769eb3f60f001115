"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const NO_VALUE = "#c9ccd1", INK = "#1f2733", OUTLINE = "#ffc21a", MARGIN = 36, REACH = 9, FRAME_MS = 20;

function unpack(text) {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

const MATCHES = [[data.sure, "white", `sure: confidence ${data.sure} or more`], [0, "#f2a71b", "less sure"], [-1, "#d81b60", "not matched"]];
const points = unpack(data.points), places = unpack(data.places);
const columns = Object.fromEntries(Object.entries(data.columns).map(([name, text]) => [name, unpack(text)]));
const BAND = data.kind === "selection" ? 4 : 0; // pixels: a selection's few busy links must stand out
const main = document.querySelector("main"), roads = byId("roads"), pointer = byId("pointer"), tip = byId("tip");
const camera = { x: 0, y: 0, scale: 1, wholeScale: 1 };
let view = data.views[0], period = 0, width = 0, height = 0;
let drawn = { ...camera, links: [], cost: 0 }, redrawTimer, grip = null;

const value = (name, link) => columns[name]?.[period * data.ids.length + link] ?? NaN;
const isOutlined = (link) => value(data.outlined[0], link) > 0;
const format = (number) =>
  number.toLocaleString("en-US", Math.abs(number) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });

// Text only ever enters the page through textContent.
function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

// Drawing

/** The link's points on screen as [x0, y0, x1, ...], moved `offset` pixels to the right of travel. */
function onScreen(link, offset) {
  const first = data.starts[link], last = data.starts[link + 1] - 1, line = [];
  for (let i = first; i <= last; i++) {
    const before = Math.max(i - 1, first), after = Math.min(i + 1, last);
    const east = points[2 * after] - points[2 * before], north = points[2 * after + 1] - points[2 * before + 1];
    const shift = offset / (Math.sqrt(east * east + north * north) || 1);
    line.push(camera.x + points[2 * i] * camera.scale + north * shift, camera.y - points[2 * i + 1] * camera.scale + east * shift);
  }
  return line;
}

function boundsOf(line) {
  let left = Infinity, top = Infinity, right = -Infinity, bottom = -Infinity;
  for (let i = 0; i < line.length; i += 2) {
    left = Math.min(left, line[i]); right = Math.max(right, line[i]);
    top = Math.min(top, line[i + 1]); bottom = Math.max(bottom, line[i + 1]);
  }
  return { left, top, right, bottom };
}

function middleOf(line) {
  const i = 2 * Math.floor((line.length / 2 - 1) / 2), j = line.length % 4 ? i : i + 2;
  return [(line[i] + line[j]) / 2, (line[i + 1] + line[j + 1]) / 2];
}

function stroke(context, line) {
  context.beginPath();
  for (let i = 0; i < line.length; i += 2) context.lineTo(line[i], line[i + 1]);
  context.stroke();
}

function cleared(canvas) {
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.lineCap = context.lineJoin = "round";
  return context;
}

function colourOf(link) {
  if (value("closed", link)) return INK;
  const number = value(view.column, link);
  if (Number.isNaN(number)) return NO_VALUE;
  let rank = 0;
  while (rank < view.breaks.length && number >= view.breaks[rank]) rank++;
  return view.colours[rank];
}

const extents = data.ids.map((_, link) => boundsOf(points.subarray(2 * data.starts[link], 2 * data.starts[link + 1])));
const toScreen = (x, y) => [camera.x + x * camera.scale, camera.y - y * camera.scale];
const placeOf = (match) => toScreen(places[2 * match], places[2 * match + 1]);

function isInSight(link) {
  const { left, top, right, bottom } = extents[link], { x, y, scale } = camera;
  return x + right * scale > -REACH && x + left * scale < width + REACH && y - top * scale > -REACH && y - bottom * scale < height + REACH;
}

function draw() {
  const started = performance.now(), context = cleared(roads), links = [];
  const zoom = camera.scale / camera.wholeScale, withConnectors = byId("connectors").checked;
  const thinnest = Math.min(3, Math.max(0.7, (45 * zoom ** 0.6) / Math.sqrt(data.ids.length)));
  for (let link = 0; link < data.ids.length; link++) {
    if (columns.connector[link] && !withConnectors && !value("closed", link) && !isOutlined(link)) continue;
    if (!isInSight(link)) continue;
    const weight = value("closed", link) ? 1.01 : Math.min(1, value("weight", link) || 0);
    const thickness = thinnest * (1 + 1.6 * weight) + BAND * weight, line = onScreen(link, thickness / 2 + thinnest / 4);
    links.push({ link, line, box: boundsOf(line), thickness });
  }
  links.sort((a, b) => a.thickness - b.thickness);
  for (const { line, thickness } of links.filter(({ link }) => isOutlined(link))) {
    stroke(Object.assign(context, { strokeStyle: OUTLINE, lineWidth: thickness + 12 }), line);
  }
  for (const { link, line, thickness } of links) {
    context.strokeStyle = colourOf(link);
    context.lineWidth = thickness;
    stroke(context, line);
  }
  drawSensors(context, links, 1.7 + thinnest * 0.8);
  drawMatches(context, 2.5 + thinnest);
  roads.style.transform = "";
  drawn = { ...camera, links, cost: performance.now() - started };
}

function drawSensors(context, links, radius) {
  const mark = (checkbox, names, fill, shape) => {
    if (!byId(checkbox).checked) return;
    Object.assign(context, { fillStyle: fill, strokeStyle: INK, lineWidth: 1 });
    for (const { link, line } of links) {
      if (names.every((name) => Number.isNaN(value(name, link)))) continue;
      context.beginPath();
      shape(...middleOf(line));
      context.closePath();
      context.fill();
      context.stroke();
    }
  };
  mark("counted", ["observed_flow", "observed_total"], "white", (x, y) => context.arc(x, y, radius, 0, 2 * Math.PI));
  const half = radius / 2;
  mark("timed", ["observed_travel_time"], INK, (x, y) => {
    for (const [dx, dy] of [[half, 0], [0, half], [-half, 0], [0, -half]]) context.lineTo(x + dx, y + dy);
  });
}

/** A square where the count was made, tied to each link that it counts. */
function drawMatches(context, half) {
  if (!byId("matches").checked) return;
  Object.assign(context, { strokeStyle: INK, lineWidth: 1 });
  data.matches.forEach(({ links, confidence }, match) => {
    const [x, y] = placeOf(match);
    for (const link of links) stroke(context, [x, y, ...nearestOn(onScreen(link, 0), x, y)]);
    context.fillStyle = MATCHES.find(([least]) => (links.length ? confidence : -1) >= least)[1];
    context.fillRect(x - half, y - half, 2 * half, 2 * half);
    context.strokeRect(x - half, y - half, 2 * half, 2 * half);
  });
}

/** Slide the last picture at once, and redraw a large network only when the movement pauses. */
function moved() {
  const ratio = camera.scale / drawn.scale;
  roads.style.transform = `translate(${camera.x - drawn.x * ratio}px, ${camera.y - drawn.y * ratio}px) scale(${ratio})`;
  hideTip();
  clearTimeout(redrawTimer);
  redrawTimer = setTimeout(draw, drawn.cost < FRAME_MS && drawn.links.length < 3000 ? 0 : 140);
}

function pan(dx, dy) {
  camera.x += dx;
  camera.y += dy;
  moved();
}

function zoomBy(factor, x = width / 2, y = height / 2) {
  const scale = Math.min(Math.max(camera.scale * factor, camera.wholeScale / 2), camera.wholeScale * 2000);
  const ratio = scale / camera.scale;
  camera.scale = scale;
  pan((x - camera.x) * (1 - ratio), (y - camera.y) * (1 - ratio));
}

function resize() {
  ({ clientWidth: width, clientHeight: height } = main);
  for (const canvas of [roads, pointer]) Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  if (camera.scale > camera.wholeScale) draw();
  else showWhole();
}

function showWhole() {
  const { right: across, bottom: up } = boundsOf(points);
  const room = (pixels) => Math.max(pixels - 2 * MARGIN, 1);
  const scale = Math.min(room(width) / (across || 1e-3), room(height) / (up || 1e-3));
  Object.assign(camera, { scale, wholeScale: scale, x: (width - across * scale) / 2, y: (height + up * scale) / 2 });
  hideTip();
  draw();
}

// Values on hover

function nearestOn(line, x, y) {
  let least = Infinity, nearest = [Infinity, Infinity];
  for (let i = 0; i + 3 < line.length; i += 2) {
    const dx = line[i + 2] - line[i], dy = line[i + 3] - line[i + 1];
    const along = Math.min(1, Math.max(0, ((x - line[i]) * dx + (y - line[i + 1]) * dy) / (dx * dx + dy * dy || 1)));
    const point = [line[i] + along * dx, line[i + 1] + along * dy], distance = distanceTo(point, x, y);
    if (distance < least) [least, nearest] = [distance, point];
  }
  return nearest;
}

const distanceTo = (point, x, y) => Math.hypot(point[0] - x, point[1] - y);

function hideTip() {
  if (!tip.hidden) cleared(pointer);
  tip.hidden = true;
}

function hover(x, y) {
  hideTip();
  if (roads.style.transform) return;
  let nearest = null, least = REACH;
  for (const shown of drawn.links) {
    const { left, top, right, bottom } = shown.box;
    if (x < left - REACH || x > right + REACH || y < top - REACH || y > bottom + REACH) continue;
    const distance = distanceTo(nearestOn(shown.line, x, y), x, y);
    if (distance <= least) [nearest, least] = [shown, distance];
  }
  const match = data.matches.find((_, i) => byId("matches").checked && distanceTo(placeOf(i), x, y) < 0.7 * REACH);
  if (!nearest && !match) return;
  const context = cleared(pointer);
  for (const { link, line, thickness } of match ? drawn.links.filter(({ link }) => match.links.includes(link)) : [nearest]) {
    for (const [strokeStyle, extra] of [[INK, 6], ["white", 3], [colourOf(link), 0]]) {
      stroke(Object.assign(context, { strokeStyle, lineWidth: thickness + extra }), line);
    }
  }
  tip.replaceChildren();
  if (match) describeMatch(match);
  else describe(nearest.link);
  tip.hidden = false;
  tip.style.left = "0";
  tip.style.left = `${Math.max(4, x + tip.offsetWidth + 20 < width ? x + 16 : x - tip.offsetWidth - 16)}px`;
  tip.style.top = `${Math.max(4, Math.min(y + 16, height - tip.offsetHeight - 4))}px`;
}

function addRow(table, ...cells) {
  const row = add(table, "tr");
  for (const text of cells) add(row, "td", text);
}

function describeMatch({ sensor_id, direction, links, distance, confidence, reason }) {
  add(tip, "strong", `Count point ${sensor_id} ${direction}`);
  add(tip, "p", reason);
  const table = add(tip, "table");
  addRow(table, "Links", links.map((link) => data.ids[link][0]).join(", ") || "none");
  if (distance !== null) addRow(table, "Distance", `${format(distance)} m`);
  addRow(table, "Confidence", format(confidence));
}

function describe(link) {
  const [id, from, to] = data.ids[link];
  add(tip, "strong", `Link ${id}${value("closed", link) ? " (closed)" : isOutlined(link) ? ` (${data.outlined[1]})` : ""}`);
  if (data.names[link]) add(tip, "p", data.names[link]);
  add(tip, "p", `Node ${from} → ${to}`);
  const table = add(tip, "table");
  for (const [label, column, unit] of data.details) {
    const [number, low, high] = ["", "_low", "_high"].map((suffix) => value(column + suffix, link));
    if (Number.isFinite(number)) addRow(table, label, `${format(number)} ${unit}`);
    if (Number.isFinite(low + high)) addRow(table, "\u2003 80% interval", `${format(low)} to ${format(high)}`);
  }
}

// Controls

function addKey(colour, text, legend = byId("legend")) {
  const row = add(legend, "div");
  add(row, "i").style.background = colour;
  add(row, "span", text);
}

function showLegend() {
  const { breaks, colours } = view, legend = byId("legend");
  legend.replaceChildren();
  for (let rank = breaks.length; rank >= 0; rank--) {
    const [low, high] = [breaks[rank - 1], breaks[rank]].map((end) => (end === undefined ? "" : format(end)));
    addKey(colours[rank], !high ? `${low} or more` : !low ? `under ${high}` : `${low} to ${high}`);
  }
  if (columns[view.column].some(Number.isNaN)) addKey(NO_VALUE, view.blank);
  if (data.outlined.length) addKey(OUTLINE, data.outlined[1]);
  if (columns.closed?.some(Boolean)) addKey(INK, "closed");
  byId("unit").textContent = view.unit;
  [...byId("views").children].forEach((button, i) => button.setAttribute("aria-pressed", data.views[i] === view));
}

document.title = byId("title").textContent = data.title;
byId("subtitle").textContent = `${data.subtitle} · ${format(data.ids.length)} links in all`;
if (data.unplaced) byId("unplaced").textContent = `Not shown, for lack of coordinates: ${format(data.unplaced)} links.`;
for (const name of data.periods) add(byId("period"), "option", name);
for (const choice of data.views) {
  add(byId("views"), "button", choice.label).onclick = () => { view = choice; showLegend(); draw(); };
}
const isNumber = (number) => !Number.isNaN(number);
const offered = {
  counted: columns.observed_flow?.some(isNumber) || "observed_total" in columns,
  matches: data.matches.length > 0,
  timed: columns.observed_travel_time?.some(isNumber),
  connectors: columns.connector.some(Boolean),
};
for (const [id, present] of Object.entries(offered)) byId(id).parentNode.hidden = !present;
byId("layers").hidden = !Object.values(offered).some(Boolean);
byId("timed").checked = !offered.counted;
byId("counted").checked = !offered.matches;
byId("matches").checked = data.kind === "estimates"; // on other maps they only distract
if (offered.matches) for (const [, colour, text] of MATCHES) addKey(colour, text, byId("confidence"));
byId("credit").textContent = data.credit;
byId("layers").onchange = draw;
byId("period").onchange = (event) => { period = event.target.selectedIndex; hideTip(); draw(); };
byId("zoom-in").onclick = () => zoomBy(1.6);
byId("zoom-out").onclick = () => zoomBy(1 / 1.6);
byId("fit").onclick = showWhole;
window.onresize = resize;

function place(event) {
  const { left, top } = main.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}
pointer.onpointerdown = (event) => { if (event.isPrimary) hover(...(grip = place(event))); };
window.onpointerup = window.onpointercancel = () => { grip = null; };
window.onpointermove = (event) => {
  if (!event.isPrimary) return;
  const [x, y] = place(event);
  if (!grip) return event.target === pointer ? hover(x, y) : hideTip();
  pan(x - grip[0], y - grip[1]);
  grip = [x, y];
};
pointer.ondblclick = (event) => zoomBy(2, ...place(event));
pointer.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), ...place(event));
}, { passive: false });
pointer.onkeydown = (event) => {
  const step = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] }[event.key];
  if (step) pan(...step);
};

showLegend();
resize();
