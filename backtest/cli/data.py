"""What `backtest data` prints."""

import sys

import pandas as pd

from backtest.api.exhibit import Exhibit
from backtest.cli import terminal
from backtest.store.tables import guarded
from backtest.workflows.inspecting import Inspection

_MOST_ROWS = 40


def show(found: Inspection, as_csv: bool) -> None:
    frame = found.frame
    if as_csv:
        for note in found.notes:
            terminal.warn(note)
        names = [guarded("".join(filter(str.isprintable, name))) for name in frame.columns]
        frame.set_axis(names, axis=1).to_csv(sys.stdout, lineterminator="\n")
        return
    rows: list[tuple[object, ...]] = []
    for name, column in frame.items():
        values = column.dropna()
        if len(values):
            first, last = f"{values.index[0]:%F}", f"{values.index[-1]:%F}"
            rows.append((name, len(values), first, last, values.iloc[-1], values.min(), values.max()))
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS - 10 : -9] = [("...", *[""] * 6)]
    title = (
        f"{found.kind}: {len(frame):,} {found.frequency} rows, {frame.index[0]:%F} to {frame.index[-1]:%F}"
    )
    terminal.table(
        Exhibit(title, pd.DataFrame(rows, columns=["series", "values", "from", "to", "latest", "min", "max"]))
    )
    for note in found.notes:
        terminal.say(note)
    for oddity in found.oddities:
        terminal.say(f"Check: {oddity}")
    if not found.oddities:
        terminal.say("No gaps, repeated rows, non-positive prices or jumps.")
