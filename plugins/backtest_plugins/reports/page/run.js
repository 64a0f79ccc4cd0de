// Shows, in each panel of a backtest's page, what the selectors ask for. Python has made all the contents.
const $ = (id) => document.getElementById(id);
const onShow = new Map();

// The horizons are the target's own. The chosen one stays where the new target has it too.
function offerHorizons() {
  const before = $("horizon").selectedOptions[0]?.text;
  const horizons = DATA.horizons[$("target").selectedIndex];
  $("horizon").replaceChildren(...horizons.map((name) => new Option(name, name, false, name === before)));
}

// Those of the target's market, or of all where it has no one market.
function offerParameters() {
  const market = DATA.markets[$("target").selectedIndex];
  const options = DATA.parameters.map((chart, n) => new Option(chart.caption, n));
  $("parameter").replaceChildren(...options.filter((_, n) => !market || DATA.parameters[n].market === market));
  $("parameters").hidden = !$("parameter").length;
}

function contentOf(name, chosen) {
  const { depends, contents } = DATA.panels[name];
  return contents[depends.map((choice) => chosen[choice]).join()];
}

// Each choice as its place among the options.
function selection() {
  const chosen = Object.fromEntries(["target", "loss", "benchmark", "horizon"].map((id) => [id, $(id).selectedIndex]));
  const highlight = $("forecaster").selectedIndex;
  return { ...chosen, forecaster: highlight ? highlight - 1 : contentOf("verdict", chosen).highlighted };
}

function highlighted(trace, name) {
  if (trace.meta !== "forecaster") return trace;
  if (trace.name === name) return { ...trace, visible: true, line: { ...trace.line, width: 2.6 } };
  return trace;
}

function fill(card, content, highlight) {
  const caption = card.querySelector("h2 small");
  const warning = card.querySelector(":scope > .warning");
  if (caption) caption.textContent = content.caption ?? "";
  if (warning) Object.assign(warning, { textContent: content.warning ?? "", hidden: !content.warning });
  if (content.html) {
    card.querySelector(".content").innerHTML = content.html;
    hintAtScrolling(card);
  } else {
    const data = content.data.map((trace) => highlighted(trace, highlight));
    show(card.querySelector(".chart"), { data, layout: content.layout });
  }
}

function tests(chosen) {
  const { names, notes, rows: everything } = DATA.tests;
  const rows = everything[`${chosen.target},${chosen.horizon}`].filter(
    ([, , benchmark, loss]) => [chosen.benchmark, -1].includes(benchmark) && [chosen.loss, -1].includes(loss));
  const columns = [...new Set(rows.map((row) => row[1]))].sort((a, b) => a - b);
  const put = (row, tag, words) => Object.assign(row.appendChild(document.createElement(tag)), { textContent: words });
  const table = $("tests").querySelector("table");
  table.replaceChildren();
  const head = table.createTHead().insertRow();
  const body = table.createTBody();
  put(head, "th", "test");
  for (const n of columns) put(head, "th", n < 0 ? "any" : $("forecaster").options[n + 1].text);
  for (const test of new Set(rows.map((row) => row[0]))) {
    const row = body.insertRow();
    put(row, "th", names[test]);
    for (const n of columns) {
      const [, , , , words, style, note] = rows.find((outcome) => outcome[0] === test && outcome[1] === n) ?? [];
      Object.assign(put(row, "td", words ?? ""), { className: style ?? "", title: notes[note] ?? "" });
    }
  }
  const about = DATA.captions[chosen.target][chosen.horizon];
  $("tests").querySelector("h2 small").textContent = `${about}, ${$("loss").value} loss, against ${$("benchmark").value}`;
  $("tests").hidden = !rows.length;
}

function update() {
  const chosen = selection();
  const highlight = DATA.names[chosen.forecaster];
  const panels = Object.keys(DATA.panels).filter($).map((name) => [$(name), contentOf(name, chosen)]);
  // First what is shown, since that decides how wide each chart is.
  for (const [card, content] of panels) card.hidden = !content;
  for (const [card, content] of panels) {
    const before = onShow.get(card);
    const same = before?.content === content && (content?.html || before?.highlight === highlight);
    if (content && !same) fill(card, content, highlight);
    onShow.set(card, { content, highlight });
  }
  tests(chosen);
}

function showParameter() {
  if (!$("parameters").hidden) fill($("parameters"), DATA.parameters[$("parameter").value]);
}

function changeTarget() {
  offerHorizons();
  offerParameters();
  update();
  showParameter();
}

$("target").addEventListener("change", changeTarget);
$("parameter").addEventListener("change", showParameter);
for (const id of ["loss", "benchmark", "forecaster", "horizon"]) $(id).addEventListener("change", update);
document.addEventListener("click", (event) => {
  if (event.target.dataset?.target === undefined) return;
  $("target").value = event.target.dataset.target;
  changeTarget();
});
changeTarget();
