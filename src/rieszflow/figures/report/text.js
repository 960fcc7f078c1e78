// The page's text, its pictures and its tables.
const MOST_WARNINGS = 3; // Of a sweep, at the top. Its table has all.
const RUN_COLUMNS = ["run", "folder", "result", "seconds", "verdict"];

function addRunLink(parent, run, text) {
  return run.link ? add(parent, "a", text, { href: run.link }) : add(parent, "span", text);
}

function showHeader() {
  document.title = byId("title").textContent = data.title;
  Object.assign(byId("verdict"), { textContent: data.verdict, className: data.tone });
  if (data.best !== null) addRunLink(byId("best"), data.runs[data.best], `Open the best run: ${data.runs[data.best].label}`);
  data.orders.forEach((text) => add(byId("orders"), "li", text));
  const warnings = data.runs.flatMap((run) => run.warnings.map((text) => (isAlone ? text : `${run.label}: ${text}`)));
  const rest = isAlone ? [] : warnings.splice(MOST_WARNINGS);
  [...warnings, ...(rest.length ? [`The table of results has ${rest.length} more warnings.`] : [])].forEach((text) => add(byId("warnings"), "li", text));
}

function showFigures() {
  for (const [title, png] of Object.entries(data.figures)) {
    add(byId("figures"), "h2", title);
    add(byId("figures"), "img", "", { src: `data:image/png;base64,${png}`, alt: title });
  }
  if (data.orders.length) add(add(byId("figures"), "p"), "a", "This figure as a PDF", { href: "convergence.pdf" });
}

function fillTable(id, values) {
  for (const [key, value] of Object.entries(values)) {
    const row = add(byId(id), "tr");
    add(row, "th", key);
    add(row, "td", value);
  }
}

// A row for each run. On a phone the rows become cards, whose cells need their columns' names.
function fillRunTable() {
  const table = Object.assign(byId("result"), { className: "runs" }), head = add(table, "tr");
  RUN_COLUMNS.forEach((name) => add(head, "th", name));
  data.runs.forEach((run, k) => {
    const row = add(table, "tr", "", { className: k === data.best ? "best" : "" });
    addRunLink(add(row, "th"), run, run.label).style.color = colour(run.line);
    const cells = [run.folder, run.score, run.seconds, [run.verdict, ...run.warnings].join(" ")];
    cells.forEach((text, column) => (add(row, "td", text).dataset.name = RUN_COLUMNS[column + 1]));
  });
  byId("tables").style.setProperty("--table", "100%");
  byId("settings").previousSibling.textContent = "Settings that all runs share";
}

function showTables() {
  if (isAlone) fillTable("result", data.result);
  else fillRunTable();
  fillTable("settings", data.settings);
}
