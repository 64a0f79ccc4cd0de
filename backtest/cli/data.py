"""What `backtest data` prints."""

import sys
from collections import Counter, defaultdict
from collections.abc import Sequence

import pandas as pd

from backtest.accounts import USED, AccountLine
from backtest.api.exhibit import Exhibit
from backtest.cli import terminal
from backtest.errors import listing
from backtest.notices import Notice
from backtest.reading.ledger import ANOTHER_SHEET
from backtest.store.tables import guarded
from backtest.workflows.inspecting import Inspection

_MOST_ROWS = 40
_MOST_FILES = 6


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
    terminal.use_utf8()
    pd.concat(frames, axis=1, sort=True).to_csv(sys.stdout, lineterminator="\n")


def _print_summary(inspection: Inspection) -> None:
    days = inspection.frame.index
    title = f"{inspection.title}: {len(days):,} {inspection.frequency} rows, {days[0]:%F} to {days[-1]:%F}"
    terminal.table(Exhibit(title, _spans(inspection.frame)))
    for sentence in _in_brief(inspection.accounts):
        terminal.say(sentence)
    for notice in inspection.notices:
        terminal.say(_worded(notice))
    for oddity in inspection.oddities:
        terminal.say(f"Check: {oddity}")
    if not inspection.oddities:
        terminal.say("No gaps, repeated rows, non-positive prices or jumps.")


def _added_up(accounts: Sequence[AccountLine]) -> dict[tuple[str, str], Counter[str]]:
    """The counts by fate, for each source and kind of item. A folder's many files count as one source."""
    files = [line.source for line in accounts if line.what == "columns" and line.fate == USED]
    files_in = Counter(source.rpartition(": ")[0] for source in files)  # by part of the market
    counts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for line in accounts:
        source = line.source.removesuffix(": prices")
        what = line.what if source == line.source else "prices"
        part = source.rpartition(": ")[0]
        if files_in[part] > _MOST_FILES:
            source = f"{part}: its files".removeprefix(": ")
        counts[source, what][line.fate] += line.count
    return counts


def _in_brief(accounts: Sequence[AccountLine]) -> list[str]:
    """A sentence for each source."""
    phrases: dict[str, list[str]] = defaultdict(list)
    other_sheets = []
    for (source, what), fates in _added_up(accounts).items():
        if list(fates) == [ANOTHER_SHEET]:
            other_sheets.append(source)
            continue
        unused = ", ".join(f"{count:,} {fate}" for fate, count in fates.items() if fate != USED and count)
        phrase = f"{fates[USED]:,} of {fates.total():,} {what}"
        phrases[source].append(f"{phrase} ({unused})" if unused else phrase)
    sentences = [f"{source}: used {' and '.join(parts)}." for source, parts in phrases.items()]
    return [*sentences, f"Not read: {listing(other_sheets, 3)}."] if other_sheets else sentences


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
