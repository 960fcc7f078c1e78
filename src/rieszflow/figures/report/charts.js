// The curves, and a table's histograms.
const MEANINGS = {
  mmd2: "D² to the target", energy: "the functional", held_out_mmd2: "D² to the held-out data", held_out_score: "the steps' loss on held-out data",
  radial_error: "to the exact steps", radial_error_limit: "to the flow", mmd2_jko: "D² to the exact steps", mmd2_limit: "D² to the exact flow",
};

const WHOLE_STEPS = [1, 10, 100, 1e3, 1e4, 1e5].flatMap((power) => [power, 2 * power, 5 * power]);
const logarithmic = (margin) => ({ distr: 3, range: (_, low, high) => [low / margin, high * margin] });

// Makes a panel, and returns the function that marks a time in it.
function chartPlayer({ name, clock, lines, log }, rows) {
  let now = 0;
  const kept = lines.map(({ points }) => points.map((own) => own.filter((_, i) => points.every((axis, k) => !log[k] || axis[i] > 0))));
  const columns = uPlot.join(kept);
  const mark = (u) => {
    const x = u.valToPos(Math.min(u.scales.x.max, Math.max(u.scales.x.min, now)), "x", true);
    Object.assign(u.ctx, { fillStyle: "#9aa5b1" }).fillRect(x - 0.5, u.bbox.top, uPlot.pxRatio, u.bbox.height);
  };
  const view = panel(byId("charts"), MEANINGS[name] ? `${name}: ${MEANINGS[name]}` : name, "", () => {
    const read = (u) => {
      const i = u.cursor.idx, named = (line, k) => (isAlone ? "" : `${data.runs[line.run].label}: `) + short(columns[k + 1][i], 4);
      if (i == null) return;
      const values = lines.flatMap((line, k) => (columns[k + 1][i] == null ? [] : [named(line, k)]));
      view.reading.textContent = view.reading.title = `${clock} ${short(columns[0][i], 4)}: ${values.join("; ")}`;
    };
    plot(view, Math.max(150, Math.min(0.75 * view.width, room(view, "charts") / rows - 46)), {
      scales: { x: { time: false, ...(log[0] && logarithmic(1)) }, y: log[1] ? logarithmic(1.3) : {} },
      axes: [{ ...axis(0, clock, log[0]), ...(clock === "step" && { incrs: WHOLE_STEPS }) }, axis(1, "", log[1])],
      series: [{}, ...lines.map((line) => ({ stroke: colour(line.run), width: 2, spanGaps: true, points: { show: line.points[0].length < 25, size: 5, fill: colour(line.run) } }))],
      hooks: { draw: clock === "update" ? [] : [mark], setCursor: [read] },
    }, columns);
  });
  return { view, show: (time) => ((now = time), view.redraw()) };
}

function histogram(view, height, label, centres, real, result, hooks = {}) {
  const bars = (share, fill) => ({ fill, width: 0, points: { show: false }, paths: uPlot.paths.bars({ size: [share, Infinity] }) });
  const half = (centres[1] - centres[0]) / 2, percent = (share) => `${short(100 * share)}%`;
  const read = ({ cursor: { idx }, data: [, theirs, ours] }) => {
    if (idx != null) view.reading.textContent = `near ${short(centres[idx], 4)}: ${real ? `data ${percent(theirs[idx])}, ` : ""}result ${percent(ours[idx])}`;
  };
  plot(view, height, {
    scales: { x: { time: false, range: [centres[0] - half, centres.at(-1) + half] }, y: { range: (_, __, most) => [0, 1.05 * most || 1] } },
    axes: [axis(0, label), { ...axis(1, ""), size: 42, values: (_, ticks) => ticks.map(percent) }],
    series: [{}, bars(1, TARGET), bars(0.45, PARTICLES)],
    hooks: { setCursor: [read], ...hooks },
  }, [centres, real ?? centres.map(() => 0), result]);
}

function showColumns({ label, columns }) {
  if (!columns.length) return [];
  const section = add(byId("columns"), "details", "", { open: isAlone });
  add(section, "summary", `Columns${isAlone ? "" : ` (${label})`}: the data in orange, the result in blue`);
  const grid = add(section, "div", "", { className: "grid" });
  return columns.map((own) => panel(grid, own.name, own.note, (view) => histogram(view, 150, "", own.centres, own.data, own.result)));
}
