// What all panels share. Users' text reaches the page through textContent or a canvas only.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const PARTICLES = "#14375a", TARGET = "#f0bd6e", EXACT = "#d1342f", WALLS = "#8a96a3", FAINT = "#5b6875";
const AXIS_SIZES = [44, 62], PADDING = [6, 14, 0, 0];
const LEVEL_LETTERS = 12, LETTER_PIXELS = 7;
const isAlone = data.runs.length === 1;
const colour = (line, opacity = 1) => `hsl(${(210 + 137.5 * line) % 360} 65% 38% / ${opacity})`;
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const grouped = (values, size) => Array.from({ length: values.length / size }, (_, i) => values.slice(size * i, size * i + size));

function short(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

function add(parent, tag, text = "", properties = {}) {
  return Object.assign(parent.appendChild(document.createElement(tag)), { textContent: text }, properties);
}

// A figure whose content is built anew whenever its width changes.
function panel(parent, title, note, build) {
  const figure = add(parent, "figure"), caption = add(figure, "figcaption", title);
  if (note) add(caption, "small", note);
  const holder = add(figure, "div"), reading = add(figure, "div", "", { className: "reading", ariaLive: "polite" });
  const view = { caption, holder, reading, redraw: () => {}, width: 0 };
  view.rebuild = () => {
    view.plot?.destroy();
    holder.replaceChildren();
    build(view);
  };
  view.fit = () => {
    if (!figure.clientWidth || figure.clientWidth === view.width) return;
    view.width = figure.clientWidth;
    view.rebuild();
  };
  new ResizeObserver(() => requestAnimationFrame(view.fit)).observe(figure);
  return view;
}

// The height that is left on the first screen, or on a phone the width.
function room(view, container) {
  const top = byId(container).getBoundingClientRect().top + scrollY;
  return innerWidth <= 800 ? view.width : Math.max(340, innerHeight - top - 8);
}

// uPlot's own logarithmic ticks never end for a range that does not start at a round number.
function logarithmicTicks(low, high, least) {
  const first = Math.floor(Math.log10(Math.max(low, least))), count = Math.ceil(Math.log10(high)) - first + 1, stride = Math.ceil(count / 6);
  const powers = Array.from({ length: Math.ceil(count / stride) || 0 }, (_, i) => first + i * stride);
  const within = (multiples) => powers.flatMap((power) => multiples.map((own) => Number(`${own}e${power}`))).filter((tick) => Math.max(low, least) <= tick && tick <= high);
  const ticks = [[1], [1, 2, 5], [1, 2, 3, 4, 6, 8]].map(within).find((own) => own.length > 1);
  return ticks ? [...(low > 0 ? [] : [0]), ...ticks] : [0.1, 0.5, 0.9].map((share) => Number((low + share * (high - low)).toPrecision(3)));
}

// `logFrom` makes its ticks logarithmic, from that value on.
function axis(side, label, logFrom = 0) {
  const values = (_, ticks) => ticks.map((tick) => (tick === null ? "" : short(tick, 8)));
  const splits = (_, __, low, high) => logarithmicTicks(low, high, logFrom);
  return {
    label: label ? label.slice(0, 60) : undefined, labelSize: 16, labelFont: "12px system-ui", font: "11px system-ui", stroke: FAINT, gap: 2,
    size: AXIS_SIZES[side] - 16 * (side === 0 || Boolean(label)), space: side ? 32 : 64, values, ...(logFrom && { splits, filter: (_, ticks) => ticks }),
    grid: { stroke: "#edf0f3", width: 1 }, ticks: { stroke: "#c5ccd4", width: 1, size: 4 },
  };
}

// A column of a table. If it is a category, its numbers stand for its `levels`.
const spelt = ({ levels }, value) => (levels ? (levels[Math.round(value)] ?? "") : short(value, 4));

function columnAxis(side, column) {
  if (!column.levels) return axis(side, column.label);
  const letters = (u, ticks) => (side ? LEVEL_LETTERS : Math.max(3, Math.floor(u.width / ticks.length / LETTER_PIXELS) - 1));
  const values = (u, ticks) => ticks.map((tick) => spelt(column, tick).slice(0, letters(u, ticks)));
  return { ...axis(side, column.label), incrs: [1, 2, 5, 10, 20, 50, 100, 1000], space: side ? 14 : 36, values, ...(side && { size: LEVEL_LETTERS * LETTER_PIXELS }) };
}

function plot(view, height, options, columns) {
  const shared = { width: view.width, height, padding: PADDING, legend: { show: false }, cursor: { y: false, drag: { x: false, y: false } } };
  view.plot = new uPlot({ ...shared, ...options }, columns, view.holder);
  view.plot.over.addEventListener("mouseleave", () => (view.reading.textContent = ""));
  view.redraw = () => view.plot.status && view.plot.redraw(false);
}

function trace(pen, points) {
  pen.beginPath();
  points.forEach((p) => pen.lineTo(p[0], p[1]));
  pen.closePath();
}

function drawDot(pen, [x, y], radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 7);
  pen.fill();
}
