"""The table of sources with which `backtest data` begins."""

from collections.abc import Sequence

import pandas as pd

from backtest.api.exhibit import Exhibit
from backtest.cli import terminal
from backtest.sources.answers import SourceAnswer
from backtest.sources.figures import is_by_position

_COLUMNS = ["source", "answer", "sent", "new", "revised", "archived", "from", "to", "latest"]


def show_answers(answers: Sequence[SourceAnswer]) -> None:
    if not answers:
        return
    archives = dict.fromkeys(str(answer.folder.absolute().parents[1]) for answer in answers)
    rows = pd.DataFrame(map(_row, answers), columns=_COLUMNS)
    terminal.table(Exhibit(f"Sources, archived in {', '.join(archives)}", rows))


def _row(answer: SourceAnswer) -> list[str]:
    counts = ["", "", ""]
    if answer.reply:
        compared = answer.reply.compared
        counts = [
            f"{count:,}" for count in (len(compared), compared["is_new"].sum(), compared["differs"].sum())
        ]
    figures = answer.figures
    held = ["", "", ""]
    if len(figures):
        days = figures["date" if "date" in figures else "expiry"]
        held = [f"{days.min():%Y-%m-%d}", f"{days.max():%Y-%m-%d}", _latest(figures[days == days.max()])]
    return [answer.name, answer.outcome, *counts, f"{len(figures):,}", *held]


def _latest(figures: pd.DataFrame) -> str:
    """Of the figures of one date: the last release, or the nearest contract's price."""
    if "value" not in figures:
        return str(figures["contract"].iloc[-1])
    if "contract" not in figures:
        return f"{figures['value'].iloc[-1]:.10g}"
    if is_by_position(figures):
        figures = figures.sort_values("contract", key=lambda names: names.str.len(), kind="stable")
    nearest = figures.iloc[0]
    return f"{nearest['value']:.10g} for {nearest['contract']}, and {len(figures) - 1} more"
