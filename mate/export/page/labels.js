// Words on the map: street names, the letters of candidates, and the scale.

const LABEL_HEIGHT = 12;
const LABEL_CELL = 14; // pixels: labels keep apart by the cells of a grid
const LABEL_REPEAT = 280; // pixels between two labels of one street
const MAIN_RANK = 2;
const FAR = 9; // metres to a pixel, beyond which only main roads are labelled

function write(context, text, x, y, weight = 500) {
  context.font = `${weight} ${LABEL_HEIGHT}px system-ui, sans-serif`;
  Object.assign(context, { textAlign: "center", textBaseline: "middle" });
  Object.assign(context, { strokeStyle: "#fffffff0", lineWidth: 3.5, fillStyle: INK });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}

/** From afar a main road goes by its number. */
function labelOf(link, isFar) {
  const { name, ref, rank } = roadOf(link);
  return rank <= MAIN_RANK && isFar ? ref || name : nameOf(link);
}

/** Main roads first, each beside its longest links, wherever the street is long enough and there is room. */
function placeLabels(context, links) {
  const isFar = data.hasScale && camera.scale * FAR < 1;
  const named = links.filter(({ link, length }) => length > 6 && labelOf(link, isFar));
  named.sort((one, other) => roadOf(one.link).rank - roadOf(other.link).rank || other.length - one.length);
  const taken = new Set();
  const labels = [];
  for (const [text, street] of groupBy(named, ({ link }) => labelOf(link, isFar))) {
    const length = sum(street.map(({ link, length }) => length / bothWays(link).length));
    const isMain = roadOf(street[0].link).rank <= MAIN_RANK;
    if (length < 5 * text.length || (isFar && !isMain)) continue;
    context.font = `600 ${LABEL_HEIGHT}px system-ui, sans-serif`;
    const width = context.measureText(text).width;
    const placed = [];
    const longEnough = street.filter(({ length }) => isMain || length >= width / 4);
    for (const { x, y, angle } of longEnough.flatMap((shown) => labelPlaces(shown, width))) {
      if (placed.some((other) => distanceTo(other, x, y) < LABEL_REPEAT)) continue;
      const cells = cellsUnder(x, y, angle, width);
      if (!cells || cells.some((cell) => taken.has(cell))) continue;
      for (const cell of cells) taken.add(cell);
      placed.push([x, y]);
      labels.push({ text, x, y, angle, weight: isMain ? 600 : 400 });
    }
  }
  return labels;
}

function drawLabels(context, labels) {
  for (const { text, x, y, angle, weight } of labels) {
    context.save();
    context.translate(x, y);
    context.rotate(angle);
    write(context, text, 0, 0, weight);
    context.restore();
  }
}

/** Upright, above the road and below it, along as much of it as the label spans. */
function labelPlaces({ link, length, thickness }, width) {
  const line = onScreen(link, 0);
  const [start, middle, end] = [-width, 0, width].map((reach) => along(line, (length + reach) / 2));
  const angle = Math.atan((end.y - start.y) / (end.x - start.x)) || 0;
  const lift = thickness + 0.75 * LABEL_HEIGHT;
  return [lift, -lift].map((up) => ({ x: middle.x + up * Math.sin(angle), y: middle.y - up * Math.cos(angle), angle }));
}

/** Null if the label would leave the screen. */
function cellsUnder(x, y, angle, width) {
  const cells = [];
  for (let reach = -width / 2 - 4; reach <= width / 2 + 8; reach += LABEL_CELL / 2) {
    const across = x + reach * Math.cos(angle);
    const down = y + reach * Math.sin(angle);
    if (!(across > 0 && across < camera.width && down > 0 && down < camera.height)) return null;
    for (const side of [-LABEL_HEIGHT / 2, LABEL_HEIGHT / 2]) {
      const column = Math.floor((across - side * Math.sin(angle)) / LABEL_CELL);
      cells.push(column + 1000 * Math.floor((down + side * Math.cos(angle)) / LABEL_CELL));
    }
  }
  return cells;
}

/** On the candidate's first link, a little way from the point. */
function drawLetter(context, mark, { links }, number) {
  const line = onScreen(links[0], 0);
  const length = lengthOf(line);
  const stops = Array.from({ length: 19 }, (_, step) => along(line, (length * (step + 1)) / 20));
  const place = placeOf(mark);
  const { x, y } = greatest(stops, (stop) => -Math.abs(distanceTo(place, stop.x, stop.y) - 45 - 15 * number));
  stroke(context, [x, y, x + 0.01, y], INK, 22);
  stroke(context, [x, y, x + 0.01, y], CANDIDATE_COLOURS[number], 20);
  write(context, letterOf(number), x, y + 1, 700);
}

function drawScale(context) {
  const most = 110 / camera.scale;
  const { unit, metres } = most >= LONG.metres ? LONG : SHORT;
  const power = 10 ** Math.floor(Math.log10(most / metres));
  const size = power * [5, 2, 1].find((step) => step * power * metres <= most * 1.0001);
  const right = 14 + size * metres * camera.scale;
  const y = camera.height - 22;
  const bar = [14, y - 5, 14, y, right, y, right, y - 5];
  context.fillStyle = "#fffc";
  context.fillRect(8, y - 21, right - 2, 27);
  stroke(context, bar, INK, 1.5);
  write(context, `${format(size)} ${unit}`, (14 + right) / 2, y - 11);
}
