// A domain in three dimensions, which the reader can turn.
function shade([a, b, c]) {
  const [u, v] = [b, c].map((p) => p.map((value, k) => value - a[k]));
  const normal = [1, 2, 0].map((k) => u[k] * v[(k + 1) % 3] - u[(k + 1) % 3] * v[k]);
  const tone = 165 + (80 * Math.abs(-0.35 * normal[0] - 0.45 * normal[1] + 0.82 * normal[2])) / (Math.hypot(...normal) || 1);
  return `rgb(${tone} ${tone} ${tone})`;
}

// Far things first, so that near ones cover them. Dots count as a little nearer than their surface.
function drawSpace(canvas, film, points, [across, up]) {
  const { width, height } = canvas, pen = canvas.getContext("2d"), sides = film.axes.map(({ low, high }) => high - low);
  const scale = Math.min(width / sides[0], height / sides[1]), size = scale * Math.max(...sides);
  const seen = (cloud) => cloud.map((p) => {
    const [x, y, z] = film.axes.map(({ low, high }, k) => scale * (p[k] - (low + high) / 2)), depth = z * Math.cos(across) - x * Math.sin(across);
    return [width / 2 + x * Math.cos(across) + z * Math.sin(across), height / 2 - y * Math.cos(up) + depth * Math.sin(up), y * Math.sin(up) + depth * Math.cos(up)];
  });
  const radius = Math.min(size / 130, Math.max(1, (0.14 * size) / Math.sqrt(points.length)));
  const things = grouped(seen(unpacked(film.walls)), film.corners).map((piece) => ({ piece, depth: piece.reduce((sum, p) => sum + p[2], 0) / piece.length }));
  if (film.target && points.length <= 500) seen(unpacked(film.target).slice(0, 4000)).forEach((dot) => things.push({ dot, depth: dot[2] + 0.025 * size, style: TARGET, radius: 1.3 }));
  seen(points).forEach((dot) => things.push({ dot, depth: dot[2] + 0.035 * size, style: PARTICLES, radius }));
  pen.clearRect(0, 0, width, height);
  for (const thing of things.sort((a, b) => a.depth - b.depth)) {
    const style = thing.style ?? (film.corners === 3 ? shade(thing.piece) : WALLS), dot = thing.dot ?? (film.corners === 1 && thing.piece[0]);
    Object.assign(pen, { fillStyle: style, strokeStyle: style, lineWidth: film.corners === 2 ? 2 : 1 });
    if (dot) drawDot(pen, dot, thing.radius ?? 1);
    else trace(pen, thing.piece), pen.stroke(), pen.fill();
  }
}

function spaceView(view, height, film, frame) {
  const canvas = add(view.holder, "canvas", "", { width: view.width * devicePixelRatio, height: height * devicePixelRatio });
  Object.assign(canvas.style, { width: `${view.width}px`, height: `${height}px`, touchAction: "pan-y", cursor: "grab" });
  view.turn ??= [0, 0];
  view.redraw = () => drawSpace(canvas, film, frame(), view.turn);
  canvas.onpointermove = (move) => {
    if (!move.buttons) return;
    view.turn = [view.turn[0] + move.movementX / 100, view.turn[1] + move.movementY / 100];
    view.redraw();
  };
  const turns = { ArrowLeft: [-0.2, 0], ArrowRight: [0.2, 0], ArrowUp: [0, -0.2], ArrowDown: [0, 0.2] };
  Object.assign(canvas, { tabIndex: 0, ariaLabel: "The shape. Arrow keys turn it." });
  canvas.onkeydown = (event) => {
    if (!(event.key in turns)) return;
    event.preventDefault();
    view.turn = view.turn.map((angle, k) => angle + turns[event.key][k]);
    view.redraw();
  };
  view.redraw();
}
