// What is pointed at or pinned, and the address that names it.

const NEIGHBOURHOOD = data.hasScale ? 250 : wholeSpan / 4; // the least that is shown round what is found
const tip = byId("tip");
const details = byId("details");

/** The mark or else the link that is nearest to a pixel, within reach. */
function thingAt(x, y, reach) {
  const gapToMark = (mark) => distanceTo(placeOf(mark), x, y);
  const marks = isPicking ? [] : shownMarks().filter((mark) => gapToMark(mark) < Math.min(markRadius() + reach / 3, 14));
  if (marks.length) return { mark: greatest(marks.reverse(), (mark) => -gapToMark(mark)) };
  const east = (x - camera.x) / camera.scale;
  const north = (camera.y - y) / camera.scale;
  const spot = { left: east, right: east, top: north, bottom: north };
  const gapTo = ({ line }) => distanceTo(nearestOn(line, x, y), x, y);
  const around = drawn.links.filter(({ link }) => overlap(extents[link], spot, (reach + 8) / camera.scale));
  const near = around.filter((shown) => gapTo(shown) <= reach);
  return near.length ? { link: greatest(near.reverse(), (shown) => -gapTo(shown)).link } : null;
}

function describe(box, { link, mark, street }, isFull) {
  box.replaceChildren();
  if (mark) describeMark(box, mark, isFull);
  else describeLink(box, link, street, isFull);
}

function hover(thing, x, y) {
  const isNew = thing?.link !== state.hovered?.link || thing?.mark !== state.hovered?.mark;
  state.hovered = thing;
  tip.hidden = !thing;
  if (isNew) drawLit();
  if (!thing) return;
  if (isNew) describe(tip, thing, false);
  const fitsOnRight = x + tip.offsetWidth + 20 < camera.width;
  tip.style.left = `${Math.max(4, fitsOnRight ? x + 16 : x - tip.offsetWidth - 16)}px`;
  tip.style.top = `${Math.max(4, Math.min(y + 16, camera.height - tip.offsetHeight - 4))}px`;
}

/** The buttons are made anew, so the keyboard's focus is put back on the one in the same place. */
function showDetails() {
  const focused = [...details.querySelectorAll("button")].indexOf(document.activeElement);
  byId("pinned").hidden = !state.pinned;
  if (state.pinned) describe(details, state.pinned, true);
  if (focused >= 0) (details.querySelectorAll("button")[focused] ?? details).focus({ preventScroll: true });
  drawLit();
}

/** The details may take room at the side. The roads stay where they are, unless there is a `box` to zoom to. */
function pin(thing, box = null) {
  state.pinned = thing;
  isPicking = false;
  if (details.contains(document.activeElement)) (thing ? details : lit).focus({ preventScroll: true });
  hover(null);
  showDetails();
  byId("pinned").scrollTop = 0;
  measure();
  // A link that filled the screen would not show where it is.
  const around = box && !(thing.street?.links.length > 2) ? 3 * Math.max(box.right - box.left, box.bottom - box.top) : 0;
  if (box) lookAt(box, Math.max(NEIGHBOURHOOD, Math.min(around, wholeSpan)));
  if (box || camera.width !== drawn.width) draw();
  writeAddress();
}

function visit(thing) {
  const { link, mark, street } = thing;
  const box = boundsOf(mark?.place ?? []);
  const links = mark ? (mark.match ? [] : mark.links) : (street?.links ?? bothWays(link));
  for (const one of links) boundsOf(lineOf(one), box);
  pin(thing, Number.isFinite(box.left) ? box : null);
}

function press(x, y, reach) {
  if (isSliding()) draw();
  const thing = thingAt(x, y, reach);
  if (!isPicking) pin(thing);
  else if (thing) pick(thing.link);
  if (x > camera.width) pan(camera.width - 2 * MARGIN - x, 0); // out from under the details
}

// The address

function writeAddress() {
  const { link, mark } = state.pinned ?? {};
  const parts = new URLSearchParams();
  if (mark) parts.set("sensor", mark.sensor);
  if (mark && marksBySensor.get(mark.sensor).length > 1) {
    if (mark.links.length) parts.set("link", data.ids[mark.links[0]][0]);
    if (mark.match?.direction) parts.set("direction", mark.match.direction);
  }
  if (link !== undefined) {
    const [id, from] = data.ids[link];
    parts.set("link", id);
    if (linkAt(id) !== link) parts.set("from", from);
  }
  if (state.period) parts.set("period", data.periods[state.period].name);
  if (state.view !== data.views[0]) parts.set("view", state.view.column);
  try {
    history.replaceState(null, "", `#${parts}`);
  } catch {
    // A notebook's frame has no address of its own.
  }
}

/** Both directions may share an id, and so do the parts of a link that a scheme has cut. */
const linkAt = (id, from) => data.ids.findIndex(([other, tail]) => other === id && (!from || tail === from));

/** A sensor may stand at several places, or count each direction apart. With no link named, one that has none fits. */
function markAt(sensor, id, direction) {
  const isOnLink = ({ links }) => (id ? links.some((link) => data.ids[link][0] === id) : !links.length);
  const marks = marksBySensor.get(sensor)?.toReversed();
  return marks && greatest(marks, (mark) => 2 * (mark.match?.direction === direction) + isOnLink(mark));
}

function readAddress() {
  const parts = new URLSearchParams(location.hash.slice(1));
  const [id, sensor] = [parts.get("link"), parts.get("sensor")];
  const link = linkAt(id, parts.get("from"));
  const mark = markAt(sensor, id, parts.get("direction"));
  state.period = Math.max(data.periods.findIndex(({ name }) => name === parts.get("period")), 0);
  state.view = data.views.find(({ column }) => column === parts.get("view")) ?? data.views[0];
  showChoices();
  results.replaceChildren();
  if (mark || link >= 0) visit(mark ? { mark } : { link });
  else if (state.pinned) pin(null);
  if (!state.pinned && (id || sensor)) add(results, "p", `This map has no ${sensor ? "sensor" : "link"} ${sensor || id}.`);
  draw();
}
