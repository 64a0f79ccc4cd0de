"""What a run ends with in the terminal, and what `print` shows of it."""

from backtest import Exhibit, Results
from backtest_plugins.reports.answers import verdict_text
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.league import League
from backtest_plugins.reports.markup import ReportTable
from backtest_plugins.reports.tables import league_table, left_out_by_period, markets_table, periods_table


def _league(index: RunIndex, league: League) -> Exhibit:
    table = league_table(index, league)
    labels, gains, intervals, _, findings, winners, *ratios = zip(*table.rows)
    columns = {"forecaster": [f"{cell.text} ({cell.small})" if cell.small else cell.text for cell in labels]}
    for horizon, cells in zip(league.horizons, ratios):
        columns[f"h={horizon}"] = [cell.text for cell in cells]
    columns["gain"] = [cell.text for cell in gains]
    columns["90% interval"] = [cell.text for cell in intervals]
    columns["finding"] = [cell.text for cell in findings]
    if any(cell.text for cell in winners):
        columns["surely beaten by"] = [cell.text for cell in winners]
    remarks = []
    step = league.target.step
    if step and 0 in league.horizons:
        remarks.append(f"h in {step}s, 0 being this {step}")
    elif step and league.horizons:
        remarks.append(f"h in {step}s")
    if any(cell.text.startswith("(") for cells in ratios for cell in cells):
        remarks.append("a ratio in brackets is left out of the gain")
    if table.folded:
        remarks.append(f"{len(table.folded)} more in verdict.csv")
    verdict = "\n".join(verdict_text(index, league).paragraphs)
    title = f"{league.title} ({'; '.join(remarks)})" if remarks else league.title
    return Exhibit(title, columns, verdict)


def _gains(title: str, table: ReportTable, note: str = "") -> Exhibit:
    columns = {}
    for head, cells in zip(table.head, zip(*table.rows)):
        marks = [" !" if "sure" in cell.style else "  " for cell in cells]
        columns[head.target or head.text] = [cell.text + mark for cell, mark in zip(cells, marks)]
    return Exhibit(f"{table.caption}, {title} (! beyond luck)", columns, note)


def summarise(results: Results) -> list[Exhibit]:
    """The league table, whose note is the verdict; then gains by target and by period."""
    if not results.samples:
        return []
    index = RunIndex(results)
    league = index.first_league()
    exhibits = [_league(index, league)]
    markets = markets_table(index, league.loss, league.benchmark)
    if markets:
        exhibits.append(_gains("by market" if index.one_target_a_market else "by target", markets))
    periods = periods_table(index, league)
    if periods and periods.rows:
        exhibits.append(_gains("by period", periods, left_out_by_period(index, league)))
    return exhibits
