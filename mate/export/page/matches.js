// Correcting where a count point lies, and the rows of matches.csv that say so.

const CANDIDATE_COLOURS = ["#ffc21a", "#ff8fc0", "#8fe388", "#c9a7ff", "#ff9d66", "#c8c8a0"];
const letterOf = (number) => "ABCDEF"[number];
// By sensor and direction, as matches.csv is. A point that is left out has no links.
const corrections = new Map();
const keyOf = (mark) => JSON.stringify([mark.sensor, mark.match?.direction]);
const chosenLinks = (mark) => corrections.get(keyOf(mark)) ?? mark.links;
let isPicking = false;

function correct(mark, links) {
  corrections.set(keyOf(mark), links);
  showDetails();
}

function pick(link) {
  const { mark } = state.pinned;
  const links = chosenLinks(mark);
  correct(mark, links.includes(link) ? links.filter((other) => other !== link) : [...links, link]);
}

function describeMatch(box, mark, isFull) {
  const { count, rows, confidence, reason } = mark.match;
  if (count !== null && !mark.links.length) {
    const lead = add(box, "p", "", "lead");
    add(lead, "strong", formatIn("flow", count));
    add(lead, "span", rows > 1 ? ` in the file of counts, as the mean of its ${format(rows)} rows` : " in the file of counts");
  }
  // The two links that this reason names are rivals, which the candidates show better.
  const why = reason.replace(/^doubtful: it may be on link .*/, "doubtful: it may be on more than one road");
  add(box, "p", `${capitalised(why)}. Confidence ${confidence}.`);
  if (!isFull || !hasEstimates) return;
  const controls = add(box, "div", "", "control");
  describeCandidates(controls, mark);
  if (corrections.size) describeRows(controls);
}

function describeCandidates(box, mark) {
  const chosen = chosenLinks(mark);
  const isCorrected = corrections.has(keyOf(mark));
  add(box, "h2", "Which road does it count?");
  mark.match.candidates.forEach(({ links, metres }, number) => {
    const words = `${letterOf(number)}. ${titleOf(links[0])}, ${extentOf(links)}`;
    const button = addButton(box, words, () => correct(mark, links), "choice");
    const distance = `${format(Math.round(metres / SHORT.metres))} ${SHORT.unit} away`;
    add(button, "small", phrases(kindOf(links[0]), distance, `estimate ${formatIn("flow", total("flow", links))}`));
    button.style.borderLeft = `8px solid ${CANDIDATE_COLOURS[number]}`;
    button.setAttribute("aria-pressed", sameLinks(links, chosen));
  });
  const buttons = add(box, "div", "", "buttons");
  const togglePicking = () => {
    isPicking = !isPicking;
    showDetails();
  };
  const undo = () => {
    corrections.delete(keyOf(mark));
    showDetails();
  };
  addButton(buttons, "Pick links on the map", togglePicking).setAttribute("aria-pressed", isPicking);
  addButton(buttons, "Leave it out", () => correct(mark, [])).setAttribute("aria-pressed", isCorrected && !chosen.length);
  if (isCorrected) addButton(buttons, "Undo", undo);
  if (isPicking) add(box, "p", "Click each direction that it counts. Click again to drop one.");
  if (chosen.length) add(box, "p", `Links: ${chosen.map((link) => data.ids[link][0]).join(", ")}`);
  if (isCorrected && chosen.length === 1 && !mark.match.direction) {
    add(box, "p", "This count has no direction, so it may be of both ways. Only one is picked, and would get it all.", "warning");
  }
}

/** As formats.py writes it: text that a spreadsheet would run gets an apostrophe, which reading takes off. */
function asCell(text) {
  const isFormula = /^[\s']*[=+\-@＝＋－＠]/.test(text) && !/^[+-][\w#.:-]*$/.test(text);
  const guarded = isFormula ? `'${text}` : text;
  return /[",;\r\n]/.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

/** With the matches that the study was given, so that the file can take the place of the last. */
function matchRows() {
  const given = data.marks.filter((mark) => mark.match?.isGiven).map((mark) => [keyOf(mark), mark.links]);
  const rows = [["sensor_id", "direction", "link_id", "from_node_id"]];
  for (const [key, links] of new Map([...given, ...corrections])) {
    const named = links.length ? links.map((link) => data.ids[link].slice(0, 2)) : [["", ""]];
    rows.push(...named.map((link) => [...JSON.parse(key), ...link]));
  }
  return rows.map((row) => `${row.map(asCell).join(",")}\n`).join("");
}

function describeRows(box) {
  add(box, "h2", "Rows for matches.csv");
  const text = Object.assign(add(box, "textarea", matchRows()), { readOnly: true, rows: 5 });
  text.setAttribute("aria-label", "Rows for matches.csv");
  const buttons = add(box, "div", "", "buttons");
  addCopyButton(buttons, "Copy the rows", () => text.select());
  addButton(buttons, "Save matches.csv", () => {
    const file = URL.createObjectURL(new Blob([text.value], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href: file, download: "matches.csv" }).click();
  });
  add(box, "p", "Put the file in the study's folder and run again. This page forgets corrections when it is closed.");
}
