"use strict";
// Users' text reaches the page through textContent only.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const PARTICLES = "#14375a", TARGET = "#f0bd6e", EXACT = "#d1342f", WALLS = "#8a96a3", SIZE = 900;
const colour = (run) => `hsl(${(210 + 137.5 * run) % 360} 65% 38%)`;
const short = (value) => String(Number(value.toPrecision(3)));
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const coordinates = (text) => Float32Array.from(new Uint16Array(bytes(text).buffer), (v) => v / 65535);

function add(parent, tag, text = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function panel(parent, title, note, width, height) {
  const figure = add(parent, "figure"), caption = add(figure, "figcaption", title);
  add(caption, "small", note);
  const canvas = Object.assign(add(figure, "canvas"), { width, height });
  return { caption, canvas, pen: canvas.getContext("2d") };
}

function stroke(pen, points, style) {
  pen.beginPath();
  points.forEach((p, i) => p && (points[i - 1] ? pen.lineTo(...p) : pen.moveTo(...p)));
  Object.assign(pen, { strokeStyle: style, lineWidth: 2.5 }).stroke();
}

function drawImages({ canvas, pen }, grid) {
  const tones = bytes(grid.pixels), count = tones.length / grid.colours;
  Object.assign(canvas, { width: grid.width, height: count / grid.width, className: "images" });
  const image = pen.createImageData(canvas.width, canvas.height);
  for (let i = 0; i < 4 * count; i++) image.data[i] = i % 4 === 3 ? 255 : tones[(i >> 2) * grid.colours + ((i % 4) % grid.colours)];
  pen.putImageData(image, 0, 0);
}

function drawDots({ canvas, pen }, points, style, { share }) {
  const radius = Math.min(6, Math.max(1.3, share ? share * canvas.width : 170 / Math.sqrt(points.length)));
  pen.fillStyle = style;
  for (let i = 0; i < points.length; i += 2) {
    pen.beginPath();
    pen.arc(points[i] * canvas.width, (1 - points[i + 1]) * canvas.height, radius, 0, 7);
    pen.fill();
  }
}

function drawHistogram({ canvas, pen }, points, style, { inset }) {
  const counts = new Array(55).fill(0), width = canvas.width / counts.length;
  points.forEach((x) => counts[Math.min(counts.length - 1, Math.floor(x * counts.length))]++);
  const unit = (0.95 * canvas.height) / Math.max(...counts);
  pen.fillStyle = style;
  counts.forEach((n, i) => pen.fillRect((i + inset) * width, canvas.height, (1 - 2 * inset) * width, -n * unit));
}

const grouped = (values, size) => Array.from({ length: values.length / size }, (_, i) => values.slice(size * i, size * i + size));

function trace(pen, points) {
  pen.beginPath();
  points.forEach((p) => pen.lineTo(p[0], p[1]));
  pen.closePath();
}

function drawWalls({ canvas: { width, height }, pen }, film) {
  const onLine = film.kind === "line", points = grouped(coordinates(film.walls), onLine ? 1 : 2);
  Object.assign(pen, { strokeStyle: WALLS, fillStyle: WALLS, lineWidth: film.corners === 3 ? 0.6 : 2.5 });
  for (const piece of grouped(points.map(([x, y]) => [x * width, (1 - y) * height]), film.corners)) {
    if (film.corners === 1) pen.fillRect(piece[0][0] - 1, onLine ? 0 : piece[0][1] - 1, 2.5, onLine ? height : 2.5);
    else trace(pen, piece), pen.stroke();
  }
}

// Far things first, so that near ones cover them. Dots count as a little nearer than their surface.
function drawSpace({ canvas: { width, height }, pen, turn: [across, up] }, film, index) {
  const [low, high] = film.limits, size = low.map((_, k) => (high[k] - low[k]) / (high[0] - low[0]));
  const seen = (packed) => grouped(coordinates(packed), 3).map((p) => {
    const [x, y, z] = size.map((side, k) => (p[k] - 0.5) * side * width), depth = z * Math.cos(across) - x * Math.sin(across);
    return [width / 2 + x * Math.cos(across) + z * Math.sin(across), height / 2 - y * Math.cos(up) + depth * Math.sin(up), y * Math.sin(up) + depth * Math.cos(up)];
  });
  const dots = seen(film.frames[index]), radius = Math.min(6, Math.max(1.3, 130 / Math.sqrt(dots.length)));
  const things = grouped(seen(film.walls), film.corners).map((piece) => ({ piece, depth: piece.reduce((sum, p) => sum + p[2], 0) / piece.length }));
  if (film.target && dots.length <= 500) seen(film.target).slice(0, 4000).forEach((dot) => things.push({ dot, depth: dot[2] + 0.025 * width, style: TARGET, radius: 1.5 }));
  dots.forEach((dot) => things.push({ dot, depth: dot[2] + 0.035 * width, style: PARTICLES, radius }));
  pen.clearRect(0, 0, width, height);
  for (const thing of things.sort((a, b) => a.depth - b.depth)) {
    const style = thing.style ?? (film.corners === 3 ? shade(thing.piece) : WALLS), dot = thing.dot ?? (film.corners === 1 && thing.piece[0]);
    Object.assign(pen, { fillStyle: style, strokeStyle: style, lineWidth: film.corners === 2 ? 2 : 1 });
    if (dot) pen.beginPath(), pen.arc(dot[0], dot[1], thing.radius ?? 1, 0, 7);
    else trace(pen, thing.piece), pen.stroke();
    pen.fill();
  }
}

function shade([a, b, c]) {
  const [u, v] = [b, c].map((p) => p.map((value, k) => value - a[k]));
  const normal = [1, 2, 0].map((k) => u[k] * v[(k + 1) % 3] - u[(k + 1) % 3] * v[k]);
  const tone = 165 + (80 * Math.abs(-0.35 * normal[0] - 0.45 * normal[1] + 0.82 * normal[2])) / (Math.hypot(...normal) || 1);
  return `rgb(${tone} ${tone} ${tone})`;
}

function drawPoints(view, film, index) {
  const { canvas: { width, height }, pen } = view, onLine = film.kind === "line";
  const draw = onLine ? drawHistogram : drawDots, support = film.support[index] ?? [];
  pen.fillStyle = film.inverted ? "black" : "white";
  pen.fillRect(0, 0, width, height);
  if (film.walls) drawWalls(view, film);
  if (film.lineWidth) {
    trace(pen, grouped(coordinates(film.frames[index]), 2).map(([x, y]) => [x * width, (1 - y) * height]));
    return Object.assign(pen, { strokeStyle: film.inverted ? "white" : PARTICLES, lineWidth: film.lineWidth * width, lineJoin: "round" }).stroke();
  }
  if (film.target) draw(view, coordinates(film.target), film.inverted ? "#5c4520" : TARGET, { inset: 0 });
  draw(view, coordinates(film.frames[index]), film.inverted ? "white" : PARTICLES, { inset: 0.15, share: film.radius });
  const place = (p) => (onLine ? [[p[0] * width, 0], [p[0] * width, height], null] : [[p[0] * width, (1 - p[1]) * height]]);
  stroke(pen, support.flatMap((p) => (p ? place(p) : [null])), EXACT);
}

// Each player makes a panel and returns the function that shows a flow time in it.
function filmPlayer({ film, label }, run) {
  let note = "", height = SIZE;
  if (film.kind !== "images") {
    const [low, high] = film.limits, range = (k) => `${film.labels[k] || "xy"[k]}: ${short(low[k])} to ${short(high[k])}`;
    note = low.map((_, k) => range(k)).join("; ") + (film.target && !film.lineWidth ? ". Target in orange" : "") + (film.support.length ? ". Exact support for τ → 0 in red" : "");
    if (film.kind === "space") note = "Drag to turn it";
    if (film.kind === "line") height = 0.6 * SIZE;
    else if (film.toScale) height = (SIZE * (high[1] - low[1])) / (high[0] - low[0]);
  }
  const view = panel(byId("films"), label, note, SIZE, height);
  view.caption.style.color = colour(run);
  if (film.kind === "images" && data.runs.length === 1) drawImages(panel(byId("films"), "target", "", 1, 1), film.target);
  let index = 0;
  view.turn = [0, 0];
  if (film.kind === "space") {
    view.canvas.style.touchAction = "pan-y";
    view.canvas.onpointermove = (move) => {
      if (!move.buttons) return;
      view.turn = [view.turn[0] + move.movementX / 100, view.turn[1] + move.movementY / 100];
      drawSpace(view, film, index);
    };
  }
  return (time) => {
    index = film.times.findLastIndex((t) => t <= time);
    view.caption.firstChild.textContent = `${label}, t = ${short(film.times[index])}`;
    if (film.kind === "images") drawImages(view, film.frames[index]);
    else (film.kind === "space" ? drawSpace : drawPoints)(view, film, index);
  };
}

function chartPlayer({ name, lines, log }) {
  const { canvas, pen } = panel(byId("charts"), name, "", 640, 420);
  const scaled = (point) => point.map((value, k) => (log[k] ? Math.log10(value) : value));
  const finite = (point) => point.every(Number.isFinite);
  const all = lines.flatMap((line) => line.points.map(scaled)).filter(finite);
  const [low, high] = [Math.min, Math.max].map((pick) => [0, 1].map((k) => all.reduce((a, p) => pick(a, p[k]), all[0]?.[k] ?? 0)));
  const share = (point, k) => (point[k] - low[k]) / (high[k] - low[k] || 1);
  const place = (point) => (finite(point) ? [130 + 470 * share(point, 0), 370 - 345 * share(point, 1)] : null);
  return (time) => {
    pen.clearRect(0, 0, canvas.width, canvas.height);
    Object.assign(pen, { font: "20px system-ui, sans-serif", fillStyle: "#5b6875" });
    for (const part of [0, 0.5, 1]) {
      const tick = (k) => short(((v) => (log[k] ? 10 ** v : v))(low[k] + part * (high[k] - low[k])));
      stroke(pen, [[130, 370 - 345 * part], [600, 370 - 345 * part]], "#edf0f3");
      Object.assign(pen, { textAlign: "right" }).fillText(tick(1), 122, 377 - 345 * part);
      Object.assign(pen, { textAlign: "center" }).fillText(tick(0), 130 + 470 * part, 403);
    }
    lines.forEach((line) => stroke(pen, line.points.map((point) => place(scaled(point))), colour(line.run)));
    const cursor = place([Math.max(low[0], scaled([time, 1])[0]), low[1]]);
    stroke(pen, [cursor, [cursor[0], 25]], "#9aa5b1");
  };
}

// The data in orange, and the result as narrower bars in front of it.
function showColumns({ label, columns }) {
  if (!columns.length) return;
  const section = Object.assign(add(byId("columns"), "details"), { open: data.runs.length === 1 });
  add(add(section, "summary"), "strong", `Columns (${label}): the data in orange, the result in blue`);
  const grid = Object.assign(add(section, "div"), { className: "grid" });
  for (const column of columns) {
    const { canvas, pen } = panel(grid, column.name, column.note, 440, 260), floor = canvas.height - 34;
    const width = canvas.width / column.data.length, unit = (0.95 * floor) / Math.max(...column.data, ...column.result);
    for (const [shares, style, inset] of [[column.data, TARGET, 0], [column.result, PARTICLES, 0.3]]) {
      pen.fillStyle = style;
      shares.forEach((share, i) => pen.fillRect((i + inset) * width, floor, (1 - 2 * inset) * width, -share * unit));
    }
    Object.assign(pen, { font: "22px system-ui, sans-serif", fillStyle: "#5b6875" });
    const [low, high] = column.ends, half = (high - low) / column.data.length / 2;
    [["left", low + half, 4], ["center", (low + high) / 2, 220], ["right", high - half, 436]].forEach(([textAlign, value, x]) =>
      Object.assign(pen, { textAlign }).fillText(Number(value.toPrecision(4)), x, canvas.height - 8));
  }
}

function fillTable(part) {
  const table = byId(part), keys = new Set(data.runs.flatMap((run) => Object.keys(run[part])));
  if (data.runs.length > 1) {
    const head = add(table, "tr");
    add(head, "th");
    data.runs.forEach((run, i) => (add(head, "th", run.label).style.color = colour(i)));
  }
  for (const key of keys) {
    const row = add(table, "tr");
    add(row, "th", key);
    data.runs.forEach((run) => add(row, "td", run[part][key] ?? ""));
  }
}

document.title = byId("title").textContent = data.title;
["result", "settings"].forEach(fillTable);
data.runs.flatMap((run) => Object.entries(run.figures)).forEach(([title, png]) => {
  add(byId("figures"), "h2", title);
  Object.assign(add(byId("figures"), "img"), { src: `data:image/png;base64,${png}`, alt: title });
});
data.runs.forEach(showColumns);
data.runs.forEach((run) => run.warnings.forEach((text) => add(byId("warnings"), "li", data.runs.length > 1 ? `${run.label}: ${text}` : text)));
const players = [...data.runs.flatMap((run, i) => (run.film ? [filmPlayer(run, i)] : [])), ...data.charts.map(chartPlayer)];
const times = [...new Set([0, ...data.runs.flatMap((run) => run.film?.times ?? [])])].sort((a, b) => a - b);
const slider = Object.assign(byId("slider"), { max: times.length - 1 });
let timer = null;

function show(index) {
  slider.value = index;
  byId("time").textContent = `t = ${short(times[index])}`;
  players.forEach((player) => player(times[index]));
}

function pause() {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = "Play";
}

function play() {
  if (slider.valueAsNumber === times.length - 1) show(0);
  byId("play").textContent = "Pause";
  const advance = () => (slider.valueAsNumber < times.length - 1 ? show(slider.valueAsNumber + 1) : pause());
  timer = setInterval(advance, Math.min(250, 6000 / times.length));
}

slider.oninput = () => (pause(), show(slider.valueAsNumber));
byId("play").onclick = () => (timer ? pause() : play());
show(times.length - 1);
