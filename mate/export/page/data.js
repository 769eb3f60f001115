"use strict";
// The data, what the reader has chosen, and ways to write them down.
//
// A link is a row of `ids`. Of what webmap.py gives, `views` are the ways to colour links; `lead` is the figure that
// the details open with; `parts` are added over both directions; and `details` are shown for each direction.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

function unpack(text) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

const points = unpack(data.points);
const columns = Object.fromEntries(Object.entries(data.columns).map(([name, text]) => [name, unpack(text)]));
const { hasEstimates } = data; // and not changes, or a part of the traffic
const allLinks = [...data.ids.keys()];
const connectors = new Set(data.connectors);
const divided = new Set(data.divided);
const outlineOf = new Map(data.outlines.flatMap((outline) => outline.links.map((link) => [link, outline])));

// `pinned` and `hovered` are each null, {link} or {mark}. A pinned link may have a `street`: more links to light.
const state = { view: data.views[0], period: 0, keepsLeft: data.keepsLeft, pinned: null, hovered: null };

const value = (name, link, period = state.period) => columns[name]?.[period * data.ids.length + link] ?? NaN;
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const total = (name, links, period) => sum(links.map((link) => value(name, link, period)));
const roadOf = (link) => data.roads[data.roadOf[link]];
const bothWays = (link) => (data.opposite[link] < 0 ? [link] : [link, data.opposite[link]]);
const isClosed = (link) => outlineOf.get(link)?.label === "closed";
const lineOf = (link) => points.subarray(2 * data.starts[link], 2 * data.starts[link + 1]);
const sameLinks = (some, others) => some.length === others.length && some.every((link) => others.includes(link));

function greatest(items, score) {
  return items.reduce((best, item) => (score(item) > score(best) ? item : best));
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

// Words

const SHORT = data.inMiles ? { unit: "ft", metres: 0.3048 } : { unit: "m", metres: 1 };
const LONG = data.inMiles ? { unit: "mi", metres: 1609.344 } : { unit: "km", metres: 1000 };

function format(number) {
  if (!Number.isFinite(number)) return "–";
  const size = Math.abs(number);
  const rounded = Number(number.toFixed(size >= 100 ? 0 : size >= 10 ? 1 : 2));
  return (rounded || 0).toLocaleString("en-US");
}

/** Vehicles are whole, and a change has its sign. */
function formatIn(column, number) {
  const text = format(column.startsWith("flow") ? Math.round(number) : number);
  return column.endsWith("_change") && number > 0 && text !== "0" ? `+${text}` : text;
}

function nameOf(link) {
  const { name, ref } = roadOf(link);
  return `${ref} ${name}`.trim();
}

const phrases = (...parts) => parts.filter(Boolean).join(" · ");
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const titleOf = (link) => nameOf(link) || `Link ${data.ids[link][0]}`;
const nodesOf = (link) => `node ${data.ids[link][1]} → ${data.ids[link][2]}`;
const kindOf = (link) => roadOf(link).facility_type.replaceAll("_", " ");
const COMPASS = ["east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east"];
const compassOf = (east, north) => COMPASS.at(Math.round((4 * Math.atan2(north, east)) / Math.PI));

/** East and north, from a link's start to its end. */
function travelOf(link) {
  const line = lineOf(link);
  return [line.at(-2) - line[0], line.at(-1) - line[1]];
}

function boundOf(link) {
  const [east, north] = travelOf(link);
  if (!east && !north) return `To node ${data.ids[link][2]}`;
  return `${capitalised(compassOf(east, north))}bound`;
}

/** Which traffic these links carry. */
function extentOf(links) {
  if (links.length === 1) return `${boundOf(links[0]).toLowerCase()} only`;
  const [one, other] = links;
  if (links.length > 2 || (data.opposite[one] !== other && !divided.has(one))) return `${links.length} links together`;
  return divided.has(one) ? "both carriageways" : "both ways";
}

const waysOf = (link) => (data.opposite[link] < 0 ? "one way" : extentOf(bothWays(link)));

// Text only ever enters the page through textContent.
function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function addButton(parent, text, onclick, className = "") {
  return Object.assign(add(parent, "button", text, className), { onclick });
}
