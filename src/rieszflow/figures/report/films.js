// The particles at one time: in a plane, on a line, or as images.
const LINE_BINS = 55, NEAR_PIXELS = 20;

function unpacked({ low, high, codes }) {
  const value = (code, i) => low[i % low.length] + (code / 65535) * (high[i % low.length] - low[i % low.length]);
  return grouped(Array.from(new Uint16Array(bytes(codes).buffer), value), low.length);
}

function imagesView(view, height, grid) {
  const canvas = add(view.holder, "canvas", "", { className: "images" });
  view.redraw = () => {
    const { width, colours, pixels } = grid(), tones = bytes(pixels), count = tones.length / colours;
    Object.assign(canvas, { width, height: count / width }).style.width = `${Math.min(view.width, (height * width * width) / count)}px`;
    const pen = canvas.getContext("2d"), image = pen.createImageData(width, count / width);
    for (let i = 0; i < 4 * count; i++) image.data[i] = i % 4 === 3 ? 255 : tones[(i >> 2) * colours + ((i % 4) % colours)];
    pen.putImageData(image, 0, 0);
  };
  view.redraw();
}

function lineView(view, height, film, frame, support, exact) {
  const { low, high } = film.axes[0], bin = (high - low) / LINE_BINS;
  const centres = Array.from({ length: LINE_BINS }, (_, i) => low + (i + 0.5) * bin);
  const shares = (points) => points.filter(([x]) => low <= x && x < high).reduce((own, [x]) => ((own[Math.floor((x - low) / bin)] += 1 / points.length), own), centres.map(() => 0));
  const real = film.target && shares(unpacked(film.target)), walls = film.walls ? unpacked(film.walls).filter(([x]) => low < x && x < high) : [];
  const mark = (u) => [[walls, WALLS], [support().filter(Boolean), EXACT]].forEach(([places, fillStyle]) =>
    places.forEach(([x]) => Object.assign(u.ctx, { fillStyle }).fillRect(u.valToPos(x, "x", true) - 1, u.bbox.top, 2, u.bbox.height)));
  const outline = (u) => {
    const corners = shares(exact()).flatMap((share, i) => [i, i + 1].map((k) => [u.valToPos(low + k * bin, "x", true), Math.max(u.bbox.top, u.valToPos(share, "y", true))]));
    u.ctx.save(), u.ctx.beginPath(), corners.forEach((corner) => u.ctx.lineTo(...corner));
    Object.assign(u.ctx, { strokeStyle: EXACT, lineWidth: 2 }).stroke(), u.ctx.restore();
  };
  histogram(view, Math.min(height, 0.75 * view.width), film.axes[0], centres, real, shares(frame()), { draw: film.exact.length ? [mark, outline] : [mark] });
  view.redraw = () => view.plot.setData([centres, real ?? centres.map(() => 0), shares(frame())]);
}

function planeView(view, height, film, frame, support) {
  const [i, j] = view.chosen, isFirst = i === 0 && j === 1, axes = [film.axes[i], film.axes[j]];
  const area = [view.width - AXIS_SIZES[1] - PADDING[1], height - AXIS_SIZES[0] - PADDING[0]], sides = axes.map(({ low, high }) => high - low);
  const isToScale = film.toScale && isFirst, unit = Math.max(sides[0] / area[0], sides[1] / area[1]);
  if (isToScale) height -= area[1] - (area[1] = Math.max(area[1] / 2, sides[1] / unit));
  const ranges = axes.map(({ low, high }, k) => (isToScale ? [-1, 1].map((side) => (low + high + side * unit * area[k]) / 2) : [low, high]));
  const target = film.target ? unpacked(film.target) : [];
  const draw = ({ ctx: pen, bbox: { left, top, width, height } }) => {
    const scale = width / (ranges[0][1] - ranges[0][0]), ink = film.inverted ? "white" : PARTICLES, points = frame();
    const place = (p) => [left + scale * (p[i] - ranges[0][0]), top + (height * (ranges[1][1] - p[j])) / (ranges[1][1] - ranges[1][0])];
    const dots = (cloud, fillStyle, radius) => (Object.assign(pen, { fillStyle }), cloud.forEach((p) => drawDot(pen, place(p), radius)));
    const usual = (count) => Math.min(3.5 * uPlot.pxRatio, Math.max(0.8 * uPlot.pxRatio, (0.16 * Math.min(width, height)) / Math.sqrt(count)));
    pen.save();
    pen.beginPath(), pen.rect(left, top, width, height), pen.clip();
    if (film.inverted) Object.assign(pen, { fillStyle: "black" }).fillRect(left, top, width, height);
    Object.assign(pen, { strokeStyle: WALLS, lineWidth: film.corners === 3 ? 0.5 : 2, lineJoin: "round" });
    if (film.walls && isFirst && film.corners === 1) dots(unpacked(film.walls), WALLS, 1);
    else if (film.walls && isFirst) grouped(unpacked(film.walls).map(place), film.corners).forEach((piece) => (trace(pen, piece), pen.stroke()));
    // Under a dense stippling, the target would only muddy the picture.
    if (!film.radiusOfOne || points.length <= 2000) dots(target, film.inverted ? "#5c4520" : TARGET, usual(new Set(target.map(String)).size));
    if (film.lineWidth) trace(pen, points.map(place)), Object.assign(pen, { strokeStyle: ink, lineWidth: scale * film.lineWidth }).stroke();
    else dots(points, ink, film.radiusOfOne ? Math.min(4 * uPlot.pxRatio, (scale * film.radiusOfOne) / Math.sqrt(points.length)) : usual(points.length));
    pen.beginPath();
    support().forEach((p, k, all) => p && (all[k - 1] ? pen.lineTo(...place(p)) : pen.moveTo(...place(p))));
    Object.assign(pen, { strokeStyle: EXACT, lineWidth: 2 }).stroke();
    pen.restore();
  };
  const read = (u) => {
    if (!(u.cursor.left >= 0)) return;
    const here = [u.posToVal(u.cursor.left, "x"), u.posToVal(u.cursor.top, "y")], gap = (p) => Math.hypot(...[i, j].map((own, k) => ((p[own] - here[k]) * area[k]) / (ranges[k][1] - ranges[k][0])));
    const nearest = frame().reduce((a, b) => (gap(b) < gap(a) ? b : a)), isNear = gap(nearest) < NEAR_PIXELS;
    const values = axes.map((column, k) => `${column.label} = ${spelt(column, isNear ? nearest[[i, j][k]] : here[k])}`);
    view.reading.textContent = (isNear ? "This particle has " : "") + values.join(", ");
  };
  plot(view, height, {
    scales: { x: { time: false, range: ranges[0] }, y: { range: ranges[1] } },
    axes: axes.map((column, k) => ({ ...columnAxis(k, column), grid: { show: false } })),
    series: [{}, { paths: () => null, points: { show: false } }],
    cursor: { drag: { x: false, y: false }, points: { show: false } },
    hooks: { draw: [draw], setCursor: [read] },
  }, ranges);
}

function chooser(view, labels, chosen, name, choose) {
  const select = add(view.caption, "select", "", { ariaLabel: name, onchange: () => (choose(select.selectedIndex), view.rebuild()) });
  labels.forEach((label) => add(select, "option", label));
  select.selectedIndex = chosen;
}

// Makes a panel, and returns the function that shows a time in it.
function filmPlayer({ film, label, line, link }, rows) {
  let index = film.times.length - 1, points = null, showsTarget = false;
  const frame = () => (points ??= unpacked(film.frames[index])), support = () => film.support[index] ?? [];
  const hints = film.kind === "space" ? ["Drag to turn it."] : film.kind === "images" ? [] : [film.target && !film.radiusOfOne && "The target is orange.", film.support.length && "The exact support is red.", film.exact.length && "The exact flow is red."];
  const view = panel(byId("films"), "", hints.filter(Boolean).join(" "), () => {
    const height = Math.max(230, Math.min(1.25 * view.width, room(view, "films") / rows - view.caption.offsetHeight - 42));
    if (film.kind === "images") imagesView(view, height, () => (showsTarget ? film.target : film.frames[index]));
    else ({ line: lineView, plane: planeView, space: spaceView })[film.kind](view, height, film, frame, support, () => unpacked(film.exact[index]));
  });
  const name = isAlone ? null : addRunLink(view.caption, { link }, label), clock = isAlone ? null : add(view.caption, "time");
  if (name) (name.style.color = colour(line)), view.caption.prepend(name, clock);
  view.chosen = [0, 1];
  if (film.kind === "images") chooser(view, ["the flow's images", "the target's images"], 0, "Which images", (k) => (showsTarget = k === 1));
  if (film.kind === "plane" && film.axes.length > 2) {
    ["Across", "Up"].forEach((name, k) => chooser(view, film.axes.map((own) => own.label), k, name, (choice) => (view.chosen[k] = choice)));
  }
  const show = (time) => {
    const before = index;
    index = film.times.findLastIndex((t) => t <= time);
    if (clock) clock.textContent = film.clock === "step" ? `step ${film.times[index]}` : `t = ${short(film.times[index])}`;
    if (index !== before) (points = null), view.redraw();
  };
  return { view, show };
}
