// The page's layout, and the slider that moves all its panels.

// Sets so many panels across, and returns how many rows share the first screen.
function arrange(id, count, across) {
  byId(id).style.setProperty("--across", across);
  return innerWidth <= 800 ? 1 : Math.min(3, Math.ceil(count / across));
}

showHeader();
showFigures();
showTables();

const films = data.runs.flatMap((run) => (run.film ? [run.film] : []));
const filmRows = arrange("films", films.length, films.length > 4 ? 3 : Math.min(2, films.length) || 1);
const chartRows = arrange("charts", data.charts.length, data.charts.length > 3 ? 2 : 1);
const curvePlayers = data.charts.map((chart) => curvePlayer(chart, chartRows));
const players = [...data.runs.flatMap((run) => (run.film ? [filmPlayer(run, filmRows)] : [])), ...curvePlayers];
if (data.lines.length > 1) showLegend(curvePlayers);
[...players.map((player) => player.view), ...data.runs.flatMap(showColumns)].forEach((view) => view.fit());

const times = [...new Set([0, ...films.flatMap((film) => film.times)])].sort((a, b) => a - b);
const slider = Object.assign(byId("slider"), { max: times.length - 1 });
let timer = null;

function show(index) {
  slider.value = index;
  byId("time").textContent = films.every((film) => film.clock === "step") ? `step ${times[index]}` : `t = ${short(times[index])}`;
  slider.ariaValueText = byId("time").textContent;
  players.forEach((player) => player.show(times[index]));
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
// A browser that comes back to the page may have set the slider by itself.
addEventListener("pageshow", () => setTimeout(() => show(slider.valueAsNumber)));
