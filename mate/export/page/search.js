// Finding a street, a road number, a link or a sensor.

const MOST_NAMES = 12; // that a search lists
const STREET_GAP = data.hasScale ? 400 : wholeSpan / 30; // beyond which a name is that of another street
const search = byId("search");
const results = byId("results");

/** Without case, accents, spaces or signs, so that `a 58m` finds `A58(M)`. */
const plain = (text) => text.toLowerCase().normalize("NFKD").replaceAll("ß", "ss").replace(/[^\p{L}\p{N}]/gu, "");

let index;
function buildIndex() {
  const entries = (groups, resultsOf) => [...groups].map(([text, items]) => ({ text, key: plain(text), items, resultsOf }));
  const refs = allLinks.flatMap((link) => roadOf(link).ref.split(";").map((ref) => ({ ref: ref.trim(), link })));
  const byRef = [...groupBy(refs, ({ ref }) => ref)].map(([ref, items]) => [ref, items.map(({ link }) => link)]);
  return [
    ...entries(byRef, (ref, links) => [streetResult(ref, links)]),
    ...entries(groupBy(allLinks, (link) => roadOf(link).name), streetResults),
    ...entries(marksBySensor, (_, marks) => marks.toReversed().map(markResult)),
    ...entries(groupBy(allLinks, (link) => data.ids[link][0]), linkResults),
  ].filter(({ text }) => text);
}

/** A town has many a Church Lane. */
function streetResults(name, links) {
  let streets = [];
  for (const link of links) {
    const near = streets.filter((street) => street.some((other) => overlap(extents[link], extents[other], STREET_GAP)));
    streets = [...streets.filter((street) => !near.includes(street)), [link, ...near.flat()]];
  }
  return streets.map((street) => streetResult(name, street)).sort((one, other) => other.size - one.size);
}

/** A street is shown at its typical stretch: half of its length has more traffic, and half has less. */
function streetResult(title, links) {
  const { column } = data.lead;
  const stretches = links.map((link) => {
    return { link, flow: total(column, bothWays(link)) || 0, length: lengthOf(lineOf(link)) / bothWays(link).length };
  });
  stretches.sort((one, other) => one.flow - other.flow);
  const size = sum(stretches.map(({ length }) => length));
  let passed = 0;
  const { link, flow } = stretches.find(({ length }) => (passed += length) >= size / 2);
  const { name, ref } = roadOf(link);
  const quarter = compassOf(extents[link].left - whole.right / 2, extents[link].top - whole.bottom / 2);
  const typical = `typically ${formatIn(column, flow)} ${data.flowUnit}, ${waysOf(link)}`;
  const note = phrases(title === name && ref, kindOf(link), `in the ${quarter}`, typical);
  return { title, note, size, thing: { link, street: { title, links } } };
}

function markResult(mark) {
  const road = mark.links.length ? titleOf(mark.links[0]) : mark.match?.name;
  return { title: sensorTitle(mark), note: phrases(road, STATUSES[mark.status].words), thing: { mark } };
}

/** One for both directions, if they share the id; but one for each part of a link that a scheme has cut. */
function linkResults(id, links) {
  const parts = links.filter((link) => !links.includes(data.opposite[link]) || link < data.opposite[link]);
  return parts.map((link) => {
    const note = phrases(nameOf(link), kindOf(link), parts.length > 1 && nodesOf(link));
    return { title: `Link ${id}`, note, thing: { link } };
  });
}

/** The very text first, then the same but for signs, then what starts with it, then what holds it. */
function find(query) {
  index ??= buildIndex();
  const wanted = plain(query);
  const tests = [({ text }) => text === query];
  if (wanted) tests.push(({ key }) => key === wanted, ({ key }) => key.startsWith(wanted), ({ key }) => key.includes(wanted));
  return [...new Set(tests.flatMap((test) => index.filter(test)))];
}

function showResults() {
  const query = search.value.trim();
  results.replaceChildren();
  if (!query) return;
  const found = find(query);
  const listed = found.slice(0, MOST_NAMES).flatMap(({ text, items, resultsOf }) => resultsOf(text, items));
  for (const { title, note, thing } of listed) {
    const choose = () => {
      results.replaceChildren();
      visit(thing);
      details.focus({ preventScroll: true });
    };
    add(addButton(results, title, choose, "choice"), "small", note);
  }
  if (found.length > MOST_NAMES) add(results, "p", `And ${format(found.length - MOST_NAMES)} more. Type more of the name.`);
  if (!found.length) add(results, "p", "No street, road number, link or sensor has that in its name.");
}

search.oninput = search.onfocus = showResults;
search.parentNode.onkeydown = (event) => {
  const stops = [search, ...results.querySelectorAll("button")];
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step) stops[stops.indexOf(event.target) + step]?.focus();
  else if (event.key === "Enter" && event.target === search) stops[1]?.click();
  else return;
  event.preventDefault();
};
