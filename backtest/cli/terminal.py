"""Printing. Whatever a label or message holds, it reaches the terminal as plain text."""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from backtest.api.exhibit import Exhibit


def _plain(text: str, stream: TextIO) -> str:
    """With control characters, and those that the stream cannot encode, spelt out."""
    visible = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)
    return visible.encode(stream.encoding or "utf-8", "backslashreplace").decode(stream.encoding or "utf-8")


def say(text: str = "") -> None:
    print(_plain(text, sys.stdout), flush=True)


def warn(text: str) -> None:
    print(_plain(text, sys.stderr), file=sys.stderr, flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.2f}" if abs(value) >= 10 else f"{value:.4g}"
    return str(value)


def table(exhibit: Exhibit) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    columns = dict(exhibit.columns.items())
    for number, name in enumerate(columns):
        grid.add_column(Text(_plain(str(name), sys.stdout)), justify="right" if number else "left")
    for row in zip(*columns.values()):
        grid.add_row(*(Text(_plain(_cell(value), sys.stdout)) for value in row))
    say(f"\n{exhibit.title}")
    Console(width=10_000).print(grid)  # a narrow terminal may wrap a figure, but must not cut it
    say(f"\n{exhibit.note}\n" if exhibit.note else "")


def conclude(summary: Sequence[Exhibit], cautions: Sequence[str], failures: Sequence[str], out: Path) -> int:
    """Print the end of a command, and return its exit status."""
    for caution in cautions:
        warn(f"Caution: {caution}")
    for exhibit in summary:
        table(exhibit)
    for failure in failures:
        warn(f"Failure: {failure}")
    page = out / "report.html"
    say(f"Report: {page}" if page.exists() else f"Written to {out}")
    return int(bool(failures))
