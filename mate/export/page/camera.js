// Where the map lies on the screen, and the geometry of lines. A line is [x0, y0, x1, y1, ...].

const MARGIN = 36; // pixels round what is zoomed to
const camera = { x: 0, y: 0, scale: 1, wholeScale: 1, width: 0, height: 0 };

function boundsOf(line, box = { left: Infinity, top: Infinity, right: -Infinity, bottom: -Infinity }) {
  for (let i = 0; i < line.length; i += 2) {
    box.left = Math.min(box.left, line[i]);
    box.right = Math.max(box.right, line[i]);
    box.top = Math.min(box.top, line[i + 1]);
    box.bottom = Math.max(box.bottom, line[i + 1]);
  }
  return box;
}

function overlap(one, other, gap = 0) {
  const across = one.left < other.right + gap && other.left < one.right + gap;
  return across && one.top < other.bottom + gap && other.top < one.bottom + gap;
}

function lengthOf(line) {
  let length = 0;
  for (let i = 2; i < line.length; i += 2) length += Math.sqrt((line[i] - line[i - 2]) ** 2 + (line[i + 1] - line[i - 1]) ** 2);
  return length;
}

/** The point at a distance along a line, and the angle of travel there. */
function along(line, distance) {
  for (let i = 2; i < line.length; i += 2) {
    const dx = line[i] - line[i - 2];
    const dy = line[i + 1] - line[i - 1];
    const step = Math.hypot(dx, dy);
    if (distance <= step || i + 2 === line.length) {
      const part = Math.min(Math.max(distance / (step || 1), 0), 1);
      return { x: line[i - 2] + part * dx, y: line[i - 1] + part * dy, angle: Math.atan2(dy, dx) };
    }
    distance -= step;
  }
  return { x: NaN, y: NaN, angle: 0 };
}

const distanceTo = (point, x, y) => Math.hypot(point[0] - x, point[1] - y);

function nearestOn(line, x, y) {
  let nearest = [Infinity, Infinity];
  for (let i = 2; i < line.length; i += 2) {
    const dx = line[i] - line[i - 2];
    const dy = line[i + 1] - line[i - 1];
    const reach = ((x - line[i - 2]) * dx + (y - line[i - 1]) * dy) / (dx * dx + dy * dy || 1);
    const part = Math.min(Math.max(reach, 0), 1);
    const point = [line[i - 2] + part * dx, line[i - 1] + part * dy];
    if (distanceTo(point, x, y) < distanceTo(nearest, x, y)) nearest = point;
  }
  return nearest;
}

const extents = allLinks.map((link) => boundsOf(lineOf(link)));
const whole = boundsOf(points);
const wholeSpan = Math.max(whole.right, whole.bottom) || 1;
const toScreen = (x, y) => [camera.x + x * camera.scale, camera.y - y * camera.scale];
const kerbSide = () => (state.keepsLeft ? -1 : 1);

/** The link's line on screen, moved `offset` pixels to the right of travel. */
function onScreen(link, offset) {
  const first = data.starts[link];
  const last = data.starts[link + 1] - 1;
  const line = [];
  for (let i = first; i <= last; i++) {
    const before = Math.max(i - 1, first);
    const after = Math.min(i + 1, last);
    const east = points[2 * after] - points[2 * before];
    const north = points[2 * after + 1] - points[2 * before + 1];
    const shift = offset / (Math.sqrt(east * east + north * north) || 1);
    line.push(camera.x + points[2 * i] * camera.scale + north * shift);
    line.push(camera.y - points[2 * i + 1] * camera.scale + east * shift);
  }
  return line;
}

/** What is in sight, in the map's own coordinates. */
function sight() {
  const { x, y, scale, width, height } = camera;
  return { left: -x / scale, right: (width - x) / scale, top: (y - height) / scale, bottom: y / scale };
}

function scaleToFit({ left, top, right, bottom }, leastSpan) {
  const room = (pixels) => Math.max(pixels - 2 * MARGIN, 1);
  const across = room(camera.width) / Math.max(right - left, leastSpan);
  return Math.min(across, room(camera.height) / Math.max(bottom - top, leastSpan));
}

function lookAt(box, leastSpan = wholeSpan / 1000) {
  camera.scale = scaleToFit(box, leastSpan);
  camera.x = (camera.width - (box.left + box.right) * camera.scale) / 2;
  camera.y = (camera.height + (box.top + box.bottom) * camera.scale) / 2;
}

function pan(dx, dy) {
  camera.x += dx;
  camera.y += dy;
  moved();
}

function zoomBy(factor, x = camera.width / 2, y = camera.height / 2) {
  const scale = Math.min(Math.max(camera.scale * factor, camera.wholeScale / 2), camera.wholeScale * 2000);
  const ratio = scale / camera.scale;
  camera.scale = scale;
  pan((x - camera.x) * (1 - ratio), (y - camera.y) * (1 - ratio));
}
