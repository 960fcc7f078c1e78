// The page's text and layout, and the slider that moves all its panels.
function fillTable(part) {
  const table = byId(part), keys = new Set(data.runs.flatMap((run) => Object.keys(run[part])));
  if (!isAlone) {
    const head = add(table, "tr");
    add(head, "th");
    data.runs.forEach((run, i) => (add(head, "th", run.label).style.color = colour(i)));
  }
  const rows = [...keys].map((key) => [key, ...data.runs.map((run) => run[part][key] ?? "")]);
  if (!isAlone && part === "result") rows.unshift(["verdict", ...data.runs.map((run) => run.verdict)]);
  for (const [key, ...values] of rows) {
    const row = add(table, "tr");
    add(row, "th", key);
    values.forEach((value) => add(row, "td", value));
  }
}

// Sets so many panels across, and returns how many rows share the first screen.
function arrange(id, count, across) {
  byId(id).style.setProperty("--across", across);
  return innerWidth <= 800 ? 1 : Math.min(3, Math.ceil(count / across));
}

document.title = byId("title").textContent = data.title;
byId("verdict").textContent = data.verdict;
byId("verdict").classList.toggle("doubted", data.runs.some((run) => run.warnings.length || !run.isFinished));
data.runs.forEach((run) => run.warnings.forEach((text) => add(byId("warnings"), "li", isAlone ? text : `${run.label}: ${text}`)));
["result", "settings"].forEach(fillTable);
if (!isAlone) byId("tables").style.setProperty("--table", "100%");
for (const [title, png] of data.runs.flatMap((run) => Object.entries(run.figures))) {
  add(byId("figures"), "h2", title);
  add(byId("figures"), "img", "", { src: `data:image/png;base64,${png}`, alt: title });
}

const films = data.runs.flatMap((run) => (run.film ? [run.film] : []));
const filmRows = arrange("films", films.length, films.length > 4 ? 3 : Math.min(2, films.length) || 1);
const chartRows = arrange("charts", data.charts.length, data.charts.length > 3 ? 2 : 1);
const players = [...data.runs.flatMap((run, i) => (run.film ? [filmPlayer(run, i, filmRows)] : [])), ...data.charts.map((chart) => chartPlayer(chart, chartRows))];
[...players.map((player) => player.view), ...data.runs.flatMap(showColumns)].forEach((view) => view.fit());

const times = [...new Set([0, ...films.flatMap((film) => film.times)])].sort((a, b) => a - b);
const slider = Object.assign(byId("slider"), { max: times.length - 1 });
let timer = null;

function show(index) {
  slider.value = index;
  byId("time").textContent = films.every((film) => film.clock === "step") ? `step ${times[index]}` : `t = ${short(times[index])}`;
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
