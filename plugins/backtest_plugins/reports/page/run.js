// Draws the page of a backtest for what the selectors say.
const $ = (id) => document.getElementById(id);
const caption = (id, words) => (document.querySelector(`[data-for="${id}"]`).textContent = words);
const ahead = (h) => (DATA.unit ? `${h} ${DATA.unit}${h > 1 ? "s" : ""} ahead` : `horizon ${h}`);
const showOnly = (key, n) =>
  document.querySelectorAll(`[data-${key}]`).forEach((part) => (part.hidden = +part.dataset[key] !== n));
const DATES = { type: "date" };
const level = (y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: "#777777", width: 1 } });

function selection() {
  const target = DATA.targets[$("target").selectedIndex];
  const [loss, benchmark] = [$("loss").value, +$("benchmark").value];
  const views = DATA.views.filter((view) => view.loss === loss && view.benchmark === benchmark);
  const view = views.find((view) => view.target === target);
  for (const option of $("horizon").options) option.disabled = !view.horizons.includes(+option.value);
  if ($("horizon").selectedOptions[0].disabled) $("horizon").value = view.horizons[0];
  const horizon = +$("horizon").value;
  const atHorizon = DATA.cells.filter((cell) => cell.horizon === horizon);
  return {
    target, loss, benchmark, horizon, view, views,
    cell: atHorizon.find((cell) => cell.target === target),
    cells: atHorizon.filter((cell) => cell.origins && (target === "all" || cell.target === target)),
    focus: $("focus").value === "" ? view.rows[0][0] : +$("focus").value,
    about: `${target === "all" ? "all targets" : target}, ${ahead(horizon)}`,
  };
}

function line(s, forecaster, x, y, more) {
  const width = forecaster === s.focus ? 3 : 1.3;
  const style = DATA.styles[forecaster];
  return { x, y, name: text(DATA.labels[forecaster]), mode: "lines", line: { ...style, width }, marker: { size: 5 }, ...more };
}

const rivals = (s) => DATA.labels.map((_, n) => n).filter((n) => n !== s.benchmark || DATA.labels.length === 1);
const actuals = (x, y) => ({ x, y, name: "actual", mode: "lines", line: { color: "#000000", width: 1.5 } });

function ratios(id, traces, xaxis) {
  const wild = traces.some((trace) => trace.y.some((ratio) => ratio > 5));
  draw($(id), traces, { xaxis, yaxis: { type: wild ? "log" : "linear" }, shapes: [level(1)] });
}

function fan(s) {
  const place = Math.max(0, DATA.outlooks.findIndex((outlook) => outlook.target === s.target));
  const outlook = DATA.outlooks[place];
  const from = (forecaster, column) => [...numbers(outlook.last), ...numbers(outlook.forecasts[forecaster][column])];
  const dates = (forecaster) => [...days(outlook.origin), ...days(outlook.forecasts[forecaster].date)];
  const bands = [["q5", "q95"], ["q10", "q90"], ["q25", "q75"]].flatMap(([low, high]) =>
    band(dates(s.focus), from(s.focus, low), from(s.focus, high), DATA.styles[s.focus].color, 0.14));
  const lines = DATA.labels.map((_, n) => line(s, n, dates(n), from(n, "forecast"), n === s.focus && { mode: "lines+markers" }));
  showOnly("outlook", place);
  caption("fan", `${outlook.target}, by ${DATA.labels[s.focus]}`);
  draw($("fan"), [...bands, actuals(days(outlook.dates), numbers(outlook.prices)), ...lines], { xaxis: DATES, showlegend: false });
}

function relative(s) {
  const of = (view, n) => view.rows.find((row) => row[0] === n)[1];
  const marked = { mode: "lines+markers" };
  const title = { text: DATA.unit ? `${DATA.unit}s ahead` : "horizon" };
  ratios("by-horizon", rivals(s).map((n) => line(s, n, s.view.horizons, of(s.view, n), marked)), { title, tickvals: s.view.horizons });
  if (!$("by-contract")) return;
  const views = s.views.filter((view) => view.target !== "all" && view.horizons.includes(s.horizon));
  const along = (n) => views.map((view) => of(view, n)[view.horizons.indexOf(s.horizon)]);
  caption("by-contract", ahead(s.horizon));
  ratios("by-contract", rivals(s).map((n) => line(s, n, views.map((view) => text(view.target)), along(n), marked)), { type: "category" });
}

function paths(s) {
  const [cell] = s.cells;
  const dates = days(cell.dates);
  const lines = cell.forecasts.map((packed, n) => line(s, n, dates, numbers(packed), {
    line: { ...DATA.styles[n], width: 1.5 }, visible: n === s.focus || n === s.benchmark || "legendonly",
  }));
  caption("paths", `${cell.target}, ${ahead(s.horizon)}`);
  draw($("paths"), [actuals(dates, numbers(cell.actual)), ...lines], { xaxis: DATES });
}

function overTime(s) {
  const score = s.loss === "squared" ? (error) => error * error : Math.abs;
  const base = byOrigin(s.cells, s.benchmark, score);
  const width = Math.max(1, Math.min(Math.max(2 * s.cell.span, Math.round(base.size / 5)), Math.floor(base.size / 2)));
  const [cumulative, rolling] = [[], []];
  for (const n of rivals(s)) {
    const own = byOrigin(s.cells, n, score);
    const origins = [...own.keys()].filter((origin) => base.has(origin));
    const [mine, theirs] = [own, base].map((losses) => origins.map((origin) => losses.get(origin)));
    const means = moving(theirs, width);
    cumulative.push(line(s, n, origins.map(day), running(mine.map((loss, t) => loss - theirs[t]))));
    rolling.push(line(s, n, origins.slice(width - 1).map(day), moving(mine, width).map((loss, t) => loss / means[t])));
  }
  const bias = DATA.labels.map((_, n) => {
    const errors = byOrigin(s.cells, n, (error) => error);
    return line(s, n, [...errors.keys()].slice(width - 1).map(day), moving([...errors.values()], width));
  });
  caption("cumulative", s.about);
  for (const id of ["rolling", "bias"]) caption(id, `${s.about}, over ${width} origins`);
  draw($("cumulative"), cumulative, { xaxis: DATES });
  ratios("rolling", rolling, DATES);
  draw($("bias"), bias, { xaxis: DATES });
}

function coverage(s) {
  const levels = [...new Set(s.cell.coverage.map((row) => row[1]))];
  const traces = levels.map((nominal, k) => {
    const rows = s.cell.coverage.filter((row) => row[1] === nominal);
    return {
      x: rows.map((row) => row[2]), y: rows.map((row) => text(DATA.labels[row[0]])), name: `${100 * nominal}% interval`, mode: "markers",
      marker: { size: 10, symbol: ["circle", "diamond", "square"][k % 3], color: rows.map((row) => DATA.styles[row[0]].color) },
    };
  });
  const shapes = levels.map((x) => ({ type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, line: { color: "#777777", width: 1, dash: "dot" } }));
  caption("coverage", s.about);
  draw($("coverage"), traces, {
    shapes, xaxis: { range: [0, 1.03], tickformat: ".0%", hoverformat: ".1%" }, yaxis: { type: "category", autorange: "reversed" },
  });
}

function pairwise(s) {
  const names = s.cell.ranked.map((n) => text(DATA.labels[n]));
  const signed = s.cell.pairwise[s.loss];
  const each = (change) => signed.map((row) => row.map((p) => (p === null ? null : change(p))));
  const numbered = names.map((name, n) => `${name}  ${n + 1}`);
  caption("pairwise", s.about);
  draw($("pairwise"), [{
    type: "heatmap", x: names.map((_, n) => `${n + 1}`), y: numbered, xgap: 2, ygap: 2, zmin: -2, zmax: 2, showscale: false,
    z: each((p) => Math.sign(p) * (Math.abs(p) < 0.05 ? 2 : 1)), hoverongaps: false,
    colorscale: [[0, "#6fa3e0"], [0.25, "#e4eefa"], [0.5, "#ffffff"], [0.75, "#fdf1e4"], [1, "#f0a457"]],
    text: each((p) => Math.abs(p).toFixed(2).replace("0.00", "&lt;.01").replace("0.", ".")).map((row) => row.map((p) => p ?? "")),
    texttemplate: "%{text}", textfont: { color: "#1c2330" }, hovertemplate: "%{y} against %{x}: p %{text}<extra></extra>",
  }], { xaxis: { type: "category", side: "top", showgrid: false, tickangle: 0 }, yaxis: { type: "category", autorange: "reversed", showgrid: false } });
}

function tests(s) {
  const losses = [DATA.losses.indexOf(s.loss), DATA.losses.length];  // the last stands for no loss
  const rows = s.cell.tests.filter(([, , benchmark, loss]) => [s.benchmark, -1].includes(benchmark) && losses.includes(loss));
  const columns = [...new Set(rows.map((row) => row[1]))].sort((a, b) => a - b);
  const put = (row, tag, words) => Object.assign(row.appendChild(document.createElement(tag)), { textContent: words });
  $("tests").replaceChildren();
  const [head, body] = [$("tests").createTHead().insertRow(), $("tests").createTBody()];
  for (const words of ["test", ...columns.map((n) => DATA.labels[n] ?? "any")]) put(head, "th", words);
  for (const test of new Set(rows.map((row) => row[0]))) {
    const row = body.insertRow();
    put(row, "th", DATA.tests[test]);
    for (const n of columns) {
      const [, , , , p, statistic, note] = rows.find((found) => found[0] === test && found[1] === n) ?? [];
      const without = statistic === null ? "n/a" : ["no", "yes"][statistic] ?? statistic;
      const words = p === undefined ? "" : p === null ? without : p < 0.001 ? "<0.001" : p.toFixed(3);
      Object.assign(put(row, "td", words), { title: DATA.notes[note] ?? "", className: p !== null && p < 0.05 ? "sure" : "" });
    }
  }
  caption("tests", `${s.about}, ${s.loss} loss, against ${DATA.labels[s.benchmark]}`);
}

function parameters() {
  const choices = DATA.parameters.flatMap((model) => model.values.map(([name, values]) => ({ ...model, name, values })));
  const show = () => {
    const { forecaster, origins, values } = choices[$("parameter").selectedIndex];
    const x = days(origins);
    draw($("parameters"), [line({}, forecaster, x, numbers(values), x.length < 30 && { mode: "lines+markers" })], { xaxis: DATES });
  };
  $("parameter").append(...choices.map((choice) => new Option(`${DATA.labels[choice.forecaster]}: ${choice.name}`)));
  $("parameter").addEventListener("change", show);
  show();
}

function update() {
  const s = selection();
  showOnly("view", DATA.views.indexOf(s.view));
  for (const part of [fan, relative, paths, overTime, coverage, pairwise, tests]) part(s);
}

document.querySelector("nav").addEventListener("change", update);
update();
if ($("parameter")) parameters();
