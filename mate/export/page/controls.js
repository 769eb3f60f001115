// The heading with its warnings, the legend and the controls; and the start of the page.

const MOST_NAMED = 4; // roads in the heading, for each kind of outline

/** A key is painted like the map, since printers leave out the colours of backgrounds. */
function addKey(legend, text, paint) {
  const row = add(legend, "div", "", "key");
  const context = Object.assign(add(row, "canvas"), { width: 90, height: 42 }).getContext("2d");
  context.scale(3, 3);
  paint(context);
  add(row, "span", text);
}

function showLegend() {
  const { label, unit, column, breaks, colours, blank, small } = state.view;
  const sign = { signDisplay: small ? "exceptZero" : "auto" };
  const legend = byId("legend");
  const addLine = (text, colour, outline) => addKey(legend, text, (context) => {
    if (outline) stroke(context, [7, 7, 23, 7], outline, 14);
    stroke(context, [4, 7, 26, 7], colour, outline || colour === UNCLEAR ? 3 : 7);
  });
  byId("unit").textContent = `${label}: ${unit}`;
  legend.replaceChildren();
  for (let rank = breaks.length; rank >= 0; rank--) {
    const [low, high] = [breaks[rank - 1], breaks[rank]].map((end) => end?.toLocaleString("en-US", sign));
    const band = !high ? `${low} or more` : !low ? `under ${high}` : `${low} to ${high}`;
    addLine(small && breaks[rank] === small ? `small: ${band}` : band, colours[rank]);
  }
  if (`${column}_clear` in columns) addLine("no clear effect", UNCLEAR);
  if (columns[column].some(Number.isNaN)) addLine(blank, NO_VALUE);
  for (const outline of data.outlines) addLine(outline.label, isClosed(outline.links[0]) ? INK : "white", outline.colour);
}

function showStatuses() {
  const legend = byId("statuses");
  legend.replaceChildren();
  const counters = byId("counters").checked ? data.marks.filter(({ status }) => status !== "timed") : [];
  for (const [status, marks] of groupBy(counters, ({ status }) => status)) {
    const paint = (context) => drawSymbol(context, STATUSES[status], 15, 7.5, 4.5);
    addKey(legend, `${STATUSES[status].words} (${format(marks.length)})`, paint);
  }
}

/** As "Mill Lane, 8 links". A scheme gives a new road its name for an id, and both parts of a cut link the same id. */
function roadInBrief(title, links) {
  const ids = [...new Set(links.map((link) => data.ids[link][0]))];
  const which = nameOf(links[0]) && (ids.length > 2 ? `${ids.length} links` : ids.join(" and "));
  const others = links.map((link) => data.opposite[link]).filter((other) => other >= 0);
  const isOneWay = others.length && others.every((other) => outlineOf.get(other) !== outlineOf.get(links[0]));
  return [title, which !== title && which, isOneWay && "one direction"].filter(Boolean).join(", ");
}

/** Each place is its words and its links, and opens at the one with the largest figure. */
function addPlaces(notes, label, places) {
  for (const [words, links] of places.slice(0, MOST_NAMED)) {
    const link = greatest(links, (one) => Math.abs(value(data.lead.column, one)));
    addButton(notes, `${capitalised(label)}: ${words}`, () => visit({ link, street: { links } }), "go");
  }
  if (places.length > MOST_NAMED) add(notes, "p", `And ${format(places.length - MOST_NAMED)} more.`);
}

/** The warnings come first, since a phone shows only the top. */
function showNotes() {
  const notes = byId("notes");
  const period = data.periods[state.period];
  const current = data.notes.filter((note) => (note.period ?? period.name) === period.name);
  byId("subtitle").textContent = `${data.subtitle} · ${period.label}`;
  notes.replaceChildren();
  for (const { text } of current.filter((note) => note.isWarning)) add(notes, "p", text, "warning");
  if (state.view.warning) add(notes, "p", state.view.warning, "warning");
  for (const { label, links } of data.outlines) {
    addPlaces(notes, label, [...groupBy(links, titleOf)].map(([title, road]) => [roadInBrief(title, road), road]));
  }
  addPlaces(notes, "banned turn", data.bans.map((links) => [links.map(titleOf).join(" into "), links]));
  for (const { text } of current.filter((note) => !note.isWarning)) add(notes, "p", text);
}

/** The controls are set from the state, since a browser may restore other values on going back. */
function showChoices() {
  byId("period").selectedIndex = state.period;
  byId("keeps-left").checked = state.keepsLeft;
  [...byId("views").children].forEach((button, i) => button.setAttribute("aria-pressed", data.views[i] === state.view));
  showNotes();
  showLegend();
  showStatuses();
}

function choose(changes) {
  Object.assign(state, changes);
  hover(null);
  showChoices();
  showDetails();
  writeAddress();
  draw();
}

function offerLayers() {
  const hasCounters = data.marks.some(({ status }) => status !== "timed");
  const hasTimes = data.marks.some(({ status }) => status === "timed");
  const offered = { counters: hasCounters, timed: hasTimes, connectors: connectors.size };
  for (const [id, isPresent] of Object.entries(offered)) byId(id).parentNode.hidden = !isPresent;
  byId("counters").checked = hasEstimates; // on other maps, sensors only distract
  byId("timed").checked = hasEstimates && !hasCounters;
}

document.title = byId("title").textContent = data.title;
byId("credit").textContent = data.credit;
byId("periods").hidden = data.periods.length < 2;
for (const { label } of data.periods) add(byId("period"), "option", label);
for (const view of data.views) addButton(byId("views"), view.label, () => choose({ view }));
offerLayers();
document.querySelector("aside").onchange = () => {
  choose({ period: byId("period").selectedIndex, keepsLeft: byId("keeps-left").checked });
};
byId("zoom-in").onclick = () => zoomBy(1.6);
byId("zoom-out").onclick = () => zoomBy(1 / 1.6);
byId("fit").onclick = () => {
  lookAt(whole);
  draw();
};
byId("unpin").onclick = () => {
  pin(null);
  lit.focus();
};
window.onhashchange = readAddress;
window.onpageshow = showChoices;
window.onbeforeprint = window.onafterprint = ({ type }) => {
  isPrinting = type === "beforeprint";
  draw();
};
showChoices();
measure();
lookAt(whole);
readAddress();
// On paper the picture is only scaled, so that it shows what the screen does.
new ResizeObserver(() => {
  const hasChanged = main.clientWidth !== camera.width || main.clientHeight !== camera.height;
  if (hasChanged && !matchMedia("print").matches) resize();
}).observe(main);
byId("blocked").remove();
