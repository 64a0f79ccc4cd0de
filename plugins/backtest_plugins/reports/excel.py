"""The sheets of report.xlsx, and how any workbook is written."""

from pathlib import Path
from typing import Any

import pandas as pd

from backtest import Results
from backtest_plugins.reports.answers import verdict_text
from backtest_plugins.reports.beaten import beaten_by
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.latest_tables import latest_frame
from backtest_plugins.reports.league import League
from backtest_plugins.reports.worth import worth_frame

_FORMATS = {
    "gain": "0.0%",
    "low": "0.0%",
    "high": "0.0%",
    "p_value": "0.000",
    "hit_rate": "0%",
    "above": "0%",
    "worst_run": "0.0%",
}
_WIDEST = 100


def _summary(index: RunIndex) -> pd.DataFrame:
    rows = []
    for target in index.targets.values():
        verdict = verdict_text(index, index.first_league(target.name))
        answers = {"Verdict": verdict.headline} | verdict.answers | {"Caution": verdict.warning}
        rows += [(target.name, question, answer) for question, answer in answers.items() if answer]
    return pd.DataFrame(rows, columns=["target", "question", "answer"])


def _league_frame(index: RunIndex, league: League) -> pd.DataFrame:
    winners = beaten_by(index, league)
    scopes = [index.scope(league, row.label if row.incomplete else None) for row in league.rows]
    return league.frame().assign(
        beaten_by=["; ".join(winners.get(row.label, ())) or None for row in league.rows],
        left_out=[scope.left_out if scope and scope.omissions else None for scope in scopes],
    )


def _leagues(index: RunIndex) -> pd.DataFrame:
    keys = ["target", "step", "loss", "benchmark"]
    frames = {
        (league.target.name, league.target.step, league.loss, league.benchmark): _league_frame(index, league)
        for league in index.leagues()
    }
    table = pd.concat(frames, names=keys).reset_index()
    ratios = sorted(table.filter(regex="^h="), key=lambda name: int(name.removeprefix("h=")))
    last = [*ratios, "beaten_by", "left_out"]
    return table[[*table.columns.drop(last), *last]]


def _cautions(results: Results) -> pd.DataFrame:
    rows: list[tuple[str, str, str | None]] = [("failure", failure, None) for failure in results.failures]
    rows += [(notice.kind, str(notice), notice.mend or None) for notice in results.description.notices]
    return pd.DataFrame(rows, columns=["kind", "text", "mend"])


def run_sheets(results: Results) -> dict[str, pd.DataFrame]:
    if not results.samples:
        return {"Cautions": _cautions(results), "Inputs": results.inputs}
    index = RunIndex(results)
    sheets = {
        "Summary": _summary(index),
        "Verdict": results.verdict,
        "League tables": _leagues(index),
        "Latest forecasts": latest_frame(index),
        "Cautions": _cautions(results),
    }
    worth = worth_frame(index)
    if not worth.empty:
        sheets["Worth"] = worth
    return sheets | {"Inputs": results.inputs}


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font

    for column, (name, values) in enumerate(table.items(), 1):
        head = sheet.cell(1, column, name)
        head.font = Font(bold=True)
        longest = max(len(value) if isinstance(value, str) else 10 for value in [name, *values])
        sheet.column_dimensions[head.column_letter].width = min(longest, _WIDEST) + 2
        number_format = "0.000" if str(name).startswith("h=") else _FORMATS.get(str(name), "General")
        for row, value in enumerate(values.tolist(), 2):
            if pd.isna(value):
                continue
            cell = sheet.cell(row, column)
            if isinstance(value, str):
                cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
                cell.data_type = "s"
                cell.quotePrefix = True  # never a formula, even once edited
                if longest > _WIDEST:
                    cell.alignment = Alignment(wrap_text=True, vertical="top")
            elif isinstance(value, pd.Timestamp):
                cell.value = value.date()
            else:
                cell.value = value
                cell.number_format = number_format
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = sheet.dimensions


def write_workbook(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook  # slow to import

    workbook = Workbook()
    workbook.remove(workbook.active)
    for title, table in sheets.items():
        _fill(workbook.create_sheet(title), table)
    workbook.save(path)
