// The curves of the metrics, which the reader can read, zoom and single out.
const MEANINGS = {
  mmd2: "D² to the target",
  energy: "the functional",
  held_out_mmd2: "D² to the held-out data",
  held_out_score: "the steps' loss on held-out data",
  radial_error: "to the exact steps",
  radial_error_limit: "to the exact flow",
  mmd2_jko: "D² to the exact steps",
  mmd2_limit: "D² to the exact flow",
};
const NOTES = { path_error: "An estimate of the largest distance from the true flow so far, relative to the size of the target or the cloud." };
const WHOLE_STEPS = [1, 10, 100, 1e3, 1e4, 1e5].flatMap((power) => [power, 2 * power, 5 * power]);
const LOGARITHMIC = 3, ARCSINH = 4; // uPlot's scales. The latter is linear near 0, so it has the start.
const KEYS = "Drag to zoom. Arrow keys read the values, + zooms in, and Escape goes back.";

// uPlot's table and series: each curve's mean, and then the two edges of each band.
function curveSeries({ curves, log }) {
  const table = (times, values) => [times, values.map((value) => (log[1] && value <= 0 ? null : value))];
  const banded = curves.filter((curve) => curve.band);
  const edges = banded.flatMap((curve) => curve.band.map((edge) => ({ ...curve, values: edge })));
  const mean = ({ line, times }) => ({ line, stroke: colour(line), width: 2, spanGaps: true, points: { show: times.length < 25, size: 5, fill: colour(line) } });
  const edge = ({ line }) => ({ line, stroke: "transparent", spanGaps: true, points: { show: false } });
  return {
    columns: uPlot.join([...curves, ...edges].map(({ times, values }) => table(times, values))),
    series: [{}, ...curves.map(mean), ...edges.map(edge)],
    bands: banded.map(({ line }, k) => ({ series: [2, 1].map((side) => curves.length + 2 * k + side), fill: colour(line, 0.2) })),
  };
}

// The point of a shown curve that is nearest to the cursor, first in time and then in value.
function nearestPoint(u, curves) {
  const across = (time) => Math.abs(u.valToPos(time, "x") - u.cursor.left);
  const points = curves.flatMap((curve, k) => {
    if (!u.series[k + 1].show) return [];
    const index = curve.times.reduce((best, time, i) => (across(time) < across(curve.times[best]) ? i : best), 0);
    const gap = Math.hypot(across(curve.times[index]), u.valToPos(curve.values[index], "y") - u.cursor.top);
    return [{ curve, index, gap: Number.isFinite(gap) ? gap : 1e9 + across(curve.times[index]) }];
  });
  return points.sort((a, b) => a.gap - b.gap)[0];
}

function describe(view, clock, { curve, index }) {
  const band = curve.band ? ` (seeds: ${curve.band.map((edge) => short(edge[index])).join(" to ")})` : "";
  const name = isAlone ? "" : `, ${data.lines[curve.line]}`;
  view.reading.textContent = `${short(curve.values[index], 4)}${band} at ${clock} ${short(curve.times[index], 4)}${name}`;
  view.point = { curve, index };
}

// Zooming and reading, for those who have no mouse.
function addCurveControls(view, { name, clock, curves }) {
  const zoomIn = () => {
    const u = view.plot, middle = view.point ? u.valToPos(view.point.curve.times[view.point.index], "x") : u.rect.width / 2;
    u.setScale("x", { min: u.posToVal(middle / 2, "x"), max: u.posToVal((middle + u.rect.width) / 2, "x") });
  };
  const move = (along, aside) => {
    const shown = curves.filter((_, k) => view.plot.series[k + 1].show), last = view.point ?? { curve: shown[0], index: -along };
    const curve = shown.at((Math.max(0, shown.indexOf(last.curve)) + aside) % shown.length);
    if (!curve) return;
    const index = Math.max(0, Math.min(curve.times.length - 1, last.index + along));
    view.plot.setCursor({ left: view.plot.valToPos(curve.times[index], "x"), top: view.plot.valToPos(curve.values[index], "y") }, false);
    describe(view, clock, { curve, index });
  };
  const actions = { ArrowLeft: () => move(-1, 0), ArrowRight: () => move(1, 0), ArrowUp: () => move(0, -1), ArrowDown: () => move(0, 1), "+": zoomIn, Escape: view.rebuild };
  const buttons = add(view.caption, "span", "", { className: "zoom" });
  view.reset = add(buttons, "button", "Reset", { ariaLabel: `Reset the zoom of ${name}`, onclick: () => (view.rebuild(), view.holder.focus()) });
  add(buttons, "button", "+", { ariaLabel: `Zoom into ${name}`, onclick: zoomIn });
  view.caption.prepend(buttons);
  Object.assign(view.holder, { tabIndex: 0, role: "application", ariaLabel: `${name}. ${KEYS}`, title: KEYS });
  view.holder.onkeydown = (event) => event.key in actions && (event.preventDefault(), actions[event.key]());
}

// Makes a panel, and returns the functions that mark a time in it and that single out a line.
function curvePlayer(chart, rows) {
  const { name, clock, curves, log } = chart, times = curves.flatMap((curve) => curve.times);
  const [first, last] = [Math.min, Math.max].map((end) => times.reduce((a, b) => end(a, b)));
  const linearUntil = times.reduce((least, time) => (time > 0 ? Math.min(least, time) : least), last);
  let now = 0, only = null;
  const mark = (u) => {
    if (now < u.scales.x.min || now > u.scales.x.max) return;
    Object.assign(u.ctx, { fillStyle: "#9aa5b1" }).fillRect(u.valToPos(now, "x", true) - 0.5, u.bbox.top, uPlot.pxRatio, u.bbox.height);
  };
  const read = (u) => {
    const point = u.cursor.left >= 0 && nearestPoint(u, curves);
    if (point) describe(view, clock, point);
    if (!isAlone) u.setSeries(point ? curves.indexOf(point.curve) + 1 : null, { focus: true });
  };
  const offerReset = ({ scales: { x } }) => (view.reset.hidden = x.min <= first && x.max >= last);
  const showOnly = () => view.plot?.series.forEach(({ line }, k) => k && view.plot.setSeries(k, { show: only === null || line === only }));
  const note = [NOTES[name], chart.until && `It ends at time ${short(chart.until)}.`].filter(Boolean).join(" ");
  const view = panel(byId("charts"), MEANINGS[name] ? `${name}: ${MEANINGS[name]}` : name, note, () => {
    const { columns, series, bands } = curveSeries(chart);
    plot(view, Math.max(150, Math.min(0.75 * view.width, room(view, "charts") / rows - 64)), {
      scales: {
        x: { time: false, ...(log[0] && { distr: ARCSINH, asinh: linearUntil }), range: (_, low, high) => (low < high ? [low, high] : [low - 1, high + 1]) },
        y: log[1] ? { distr: LOGARITHMIC, range: (_, low, high) => (low > 0 ? [low / 1.3, high * 1.3] : [1, 10]) } : {},
      },
      axes: [{ ...axis(0, clock, log[0] && linearUntil), ...(clock === "step" && { incrs: WHOLE_STEPS }) }, axis(1, "", log[1] && Number.MIN_VALUE)],
      series,
      bands,
      focus: { alpha: 0.25 },
      cursor: { y: false, drag: { x: true, y: false }, points: { show: false } },
      hooks: { draw: clock === "update" ? [] : [mark], setCursor: [read], setScale: [offerReset] },
    }, columns);
    if (only !== null) showOnly();
  });
  addCurveControls(view, chart);
  return { view, show: (time) => ((now = time), view.redraw()), singleOut: (line) => ((only = line), showOnly()) };
}

function showLegend(players) {
  const buttons = data.lines.map((label, line) => add(byId("legend"), "button", label, { ariaPressed: "false", style: `--colour: ${colour(line)}` }));
  buttons.forEach((button, line) => (button.onclick = () => {
    const only = button.ariaPressed === "true" ? null : line;
    buttons.forEach((other, k) => (other.ariaPressed = String(k === only)));
    players.forEach((player) => player.singleOut(only));
  }));
}
