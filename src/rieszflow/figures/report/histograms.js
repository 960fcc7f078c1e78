// Histograms: of a table's columns, and of a flow on the line.
function histogram(view, height, column, centres, real, result, hooks = {}) {
  const bars = (share, fill) => ({ fill, width: 0, points: { show: false }, paths: uPlot.paths.bars({ size: [share, Infinity] }) });
  const half = (centres[1] - centres[0]) / 2, percent = (share) => `${short(100 * share)}%`;
  const read = ({ cursor: { idx }, data: [, theirs, ours] }) => {
    if (idx != null) view.reading.textContent = `${column.levels ? "" : "near "}${spelt(column, centres[idx])}: ${real ? `data ${percent(theirs[idx])}, ` : ""}result ${percent(ours[idx])}`;
  };
  plot(view, height, {
    scales: { x: { time: false, range: [centres[0] - half, centres.at(-1) + half] }, y: { range: (_, __, most) => [0, 1.05 * most || 1] } },
    axes: [columnAxis(0, column), { ...axis(1, ""), size: 42, values: (_, ticks) => ticks.map(percent) }],
    series: [{}, bars(1, TARGET), bars(0.45, PARTICLES)],
    hooks: { setCursor: [read], ...hooks },
  }, [centres, real ?? centres.map(() => 0), result]);
}

function showColumns({ label, columns }) {
  if (!columns.length) return [];
  const section = add(byId("columns"), "details", "", { open: isAlone });
  add(section, "summary", `Columns${isAlone ? "" : ` (${label})`}: the data in orange, the result in blue`);
  const grid = add(section, "div", "", { className: "grid" });
  return columns.map((own) => panel(grid, own.name, own.note, (view) => histogram(view, 150, { levels: own.levels }, own.centres, own.data, own.result)));
}
