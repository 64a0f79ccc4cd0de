"""What `backtest data` prints."""

import sys
from collections.abc import Sequence

import pandas as pd

from backtest.api.exhibit import Exhibit
from backtest.cli import terminal
from backtest.notices import Notice
from backtest.store.tables import guarded
from backtest.workflows.inspecting import Inspection

_MOST_ROWS = 40


def show(inspections: Sequence[Inspection], as_csv: bool) -> None:
    if as_csv:
        _print_csv(inspections)
        return
    for inspection in inspections:
        _print_summary(inspection)


def _print_csv(inspections: Sequence[Inspection]) -> None:
    """Several markets stand side by side, with columns such as `brent.F1`, as a run names their targets."""
    frames = []
    for inspection in inspections:
        for notice in inspection.notices:
            terminal.warn(_worded(notice.at(inspection.market)))
        prefix = f"{inspection.market}." if len(inspections) > 1 else ""
        names = [guarded("".join(filter(str.isprintable, prefix + name))) for name in inspection.frame]
        frames.append(inspection.frame.set_axis(names, axis=1))
    pd.concat(frames, axis=1, sort=True).to_csv(sys.stdout, lineterminator="\n")


def _print_summary(inspection: Inspection) -> None:
    days = inspection.frame.index
    title = f"{inspection.title}: {len(days):,} {inspection.frequency} rows, {days[0]:%F} to {days[-1]:%F}"
    terminal.table(Exhibit(title, _spans(inspection.frame)))
    for notice in inspection.notices:
        terminal.say(_worded(notice))
    for oddity in inspection.oddities:
        terminal.say(f"Check: {oddity}")
    if not inspection.oddities:
        terminal.say("No gaps, repeated rows, non-positive prices or jumps.")


def _worded(notice: Notice) -> str:
    return f"Caution: {notice}" if notice.needs_action else str(notice)


def _spans(frame: pd.DataFrame) -> pd.DataFrame:
    rows: list[tuple[object, ...]] = []
    for name, column in frame.items():
        values = column.dropna()
        if len(values):
            days = values.index.strftime("%Y-%m-%d")
            rows.append((name, len(values), days[0], days[-1], values.iloc[-1], values.min(), values.max()))
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS - 10 : -9] = [("...", *[""] * 6)]
    return pd.DataFrame(rows, columns=["series", "values", "from", "to", "latest", "min", "max"])
