// What the page says of a road or a sensor: in brief on hover, and in full once it is pinned.

const sitesOn = groupBy(data.sites.flatMap((site) => site.links.map((link) => ({ link, site }))), ({ link }) => link);
const marksOn = groupBy(data.marks.flatMap((mark) => mark.links.map((link) => ({ link, mark }))), ({ link }) => link);
const marksBySensor = groupBy(data.marks, ({ sensor }) => sensor);
const sitesOf = (links) => [...new Set(links.flatMap((link) => sitesOn.get(link) ?? []).map(({ site }) => site))];
const marksOf = (links) => [...new Set(links.flatMap((link) => marksOn.get(link) ?? []).map(({ mark }) => mark))];

/** A sensor that counts each direction apart has a mark for each. */
function sensorTitle({ sensor, match, links }) {
  if (match) return `Count point ${sensor} ${match.direction}`.trim();
  return `Sensor ${sensor}${marksBySensor.get(sensor).length > 1 ? `, ${extentOf(links)}` : ""}`;
}

/** A cell is its text, or that and a note to go under it. */
function addRow(table, cells, tag = "td") {
  const row = add(table, "tr");
  for (const [text, note] of cells.map((cell) => [cell].flat())) {
    const cell = add(row, tag, text);
    if (note) add(cell, "small", note);
  }
}

function rangeOf(column, low, high) {
  return Number.isFinite(low + high) ? `${formatIn(column, low)}\u00a0to\u00a0${formatIn(column, high)}` : "";
}

function describeLink(box, link, street, isFull) {
  const links = bothWays(link);
  add(box, "h3", titleOf(link));
  add(box, "p", phrases(kindOf(link), data.periods[state.period].label));
  describeLead(box, links);
  if (street?.title) describeStreet(box, street);
  describeDirections(box, links, isFull ? [data.lead, ...data.details] : [data.lead]);
  if (isFull && data.timeWarning) add(box, "p", data.timeWarning, "help");
  describeReadings(box, sitesOf(links));
  if (!isFull) return;
  for (const mark of marksOf(links)) {
    const open = () => pin({ mark });
    addButton(add(box, "div"), `${sensorTitle(mark)}: ${STATUSES[mark.status].words}`, open, "go");
  }
  describeParts(box, links);
  describePeriods(box, links);
  describeHours(box, sitesOf(links));
  add(box, "h2", "Link ids");
  for (const one of links) addId(box, data.ids[one][0], `${boundOf(one)}, ${nodesOf(one)}`);
}

function describeLead(box, links) {
  const { label, column } = data.lead;
  const lead = add(box, "p", hasEstimates ? "" : `${label}: `, "lead");
  add(lead, "strong", formatIn(column, total(column, links)));
  add(lead, "span", ` ${data.flowUnit}, ${waysOf(links[0])}`);
  // Only the two directions of an undivided road have a range that allows for how they err together.
  const isJoint = "two_way_low" in columns && !divided.has(links[0]);
  const bounds = ["_low", "_high"].map((end) => (isJoint ? value(`two_way${end}`, links[0]) : total(column + end, links)));
  const range = rangeOf(column, ...bounds);
  if (range) add(box, "p", `80% range: ${range}${isJoint || links.length === 1 ? "" : " (the two ranges added)"}`);
}

function describeDirections(box, links, figures) {
  const table = add(box, "table");
  addRow(table, ["", ...links.map((link) => [boundOf(link), outlineOf.get(link)?.label])], "th");
  for (const { label, column } of figures) {
    if (links.every((link) => Number.isNaN(value(column, link)))) continue;
    const view = data.views.find((one) => one.column === column && one.small);
    const cells = links.map((link) => {
      const range = rangeOf(column, value(`${column}_low`, link), value(`${column}_high`, link));
      const verdict = view && isUnclear(link, view) ? ": no clear effect" : "";
      return [formatIn(column, value(column, link)), range + verdict];
    });
    addRow(table, [label, ...cells]);
  }
}

function describeParts(box, links) {
  if (!data.parts.length) return;
  if (!hasEstimates && links.length === 1) return;
  add(box, "h2", `${hasEstimates ? "Vehicle classes" : "Flow"}, ${extentOf(links)}`);
  const table = add(box, "table");
  for (const { label, column } of data.parts) {
    const flow = total(column, links);
    const share = hasEstimates ? [`${Math.round((100 * flow) / total("flow", links) || 0)}%`] : [];
    addRow(table, [label, formatIn(column, flow), ...share]);
  }
}

/** Each reading beside the estimate for the same links and time, where the map has one. */
function describeReadings(box, sites) {
  const fillsDay = Math.abs(sum(data.periods.map(({ hours }) => hours)) - 24) < 0.01;
  const rows = [];
  for (const { source, links, turn, means, day } of sites) {
    const extent = turn ? `the turn onto ${titleOf(links[1])}` : extentOf(links);
    const estimate = (period) => (turn ? NaN : total(source, links, period));
    if (means[state.period] !== null) {
      rows.push([source, [source === "flow" ? "Count" : "Minutes", extent], means[state.period], estimate(state.period)]);
    }
    if (day !== null) {
      rows.push([source, ["Daily count", extent], day, fillsDay ? sum([...data.periods.keys()].map(estimate)) : NaN]);
    }
  }
  if (!rows.length) return;
  const table = add(box, "table");
  addRow(table, hasEstimates ? ["", "Measured", "Estimated"] : ["", "Usual reading"], "th");
  for (const [source, label, ...numbers] of rows) {
    addRow(table, [label, ...numbers.slice(0, hasEstimates ? 2 : 1).map((number) => formatIn(source, number))]);
  }
}

function describePeriods(box, links) {
  if (data.periods.length < 2 || !hasEstimates) return;
  add(box, "h2", `By period, ${extentOf(links)}`);
  const bars = data.periods.map(({ label, hours }, period) => {
    return { label, hours, rate: total("flow", links, period) / hours, isNow: period === state.period };
  });
  addBars(box, bars);
}

function describeHours(box, sites) {
  for (const { links, hours } of sites.filter((site) => site.hours)) {
    add(box, "h2", `Counted by the hour, ${extentOf(links)}`);
    addBars(box, hours.map((rate, hour) => ({ label: `${String(hour).padStart(2, "0")}:00`, hours: 1, rate: rate ?? NaN })));
  }
}

/** A bar's width is its hours and its height their rate, so that its area is its vehicles. */
function addBars(box, bars) {
  const peak = greatest(bars.filter(({ rate }) => rate >= 0), ({ rate }) => rate);
  const words = ({ label, rate }) => `${label}: ${formatIn("flow", rate)} an hour`;
  const chart = add(box, "div", "", "bars");
  chart.setAttribute("role", "img");
  chart.setAttribute("aria-label", bars.map(words).join("; "));
  for (const bar of bars) {
    const drawnBar = Object.assign(add(chart, "div", "", bar.isNow ? "now" : ""), { title: words(bar) });
    Object.assign(drawnBar.style, { flex: bar.hours, height: `${(100 * bar.rate) / peak.rate || 0}%` });
  }
  const ends = add(box, "div", "", "ends");
  for (const { label } of [bars[0], bars.at(-1)]) add(ends, "small", label);
  add(box, "p", `Busiest at ${words(peak)}.`);
}

function addId(box, id, note) {
  const row = add(box, "div", "", "id");
  const words = add(row, "span");
  const code = add(words, "code", id);
  if (note) add(words, "small", note);
  addCopyButton(row, "Copy", () => getSelection().selectAllChildren(code)).setAttribute("aria-label", `Copy ${id}`);
}

/** Copies what `select` selects, since a notebook's frame may not use navigator.clipboard. */
function addCopyButton(box, text, select) {
  const copy = ({ target }) => {
    select();
    target.textContent = document.execCommand("copy") ? "Copied" : "Selected: copy it";
    setTimeout(() => (target.textContent = text), 2000);
  };
  return addButton(box, text, copy, "control");
}

function describeStreet(box, { title, links }) {
  if (links.length <= bothWays(links[0]).length) return;
  const { column } = data.lead;
  const flows = links.map((link) => total(column, bothWays(link)) || 0).sort((one, other) => one - other);
  add(box, "p", `This is a typical stretch. Along ${title}: ${rangeOf(column, flows[0], flows.at(-1))}.`);
}

function describeMark(box, mark, isFull) {
  const { match, links, notes, status } = mark;
  add(box, "h3", sensorTitle(mark));
  add(box, "p", phrases(match?.name, STATUSES[status].words, data.periods[state.period].label));
  if (links.length) add(box, "p", `On ${titleOf(links[0])}, ${extentOf(links)}.`);
  for (const note of notes) add(box, "p", note, "warning");
  const sites = sitesOf(links).filter((site) => site.sensor === mark.sensor || sameLinks(site.links, links));
  describeReadings(box, sites);
  if (match) describeMatch(box, mark, isFull);
  if (!isFull) return;
  describeHours(box, sites);
  add(box, "h2", "Sensor id");
  addId(box, mark.sensor);
  if (links.length) addButton(add(box, "div"), `Details of ${titleOf(links[0])}`, () => pin({ link: links[0] }), "go");
  for (const other of marksBySensor.get(mark.sensor).filter((other) => other !== mark)) {
    const place = other.links.length ? `${titleOf(other.links[0])}, ${extentOf(other.links)}` : "another place, not used";
    addButton(add(box, "div"), `This sensor at ${place}`, () => visit({ mark: other }), "go");
  }
}
