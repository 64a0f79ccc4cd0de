"""Printing. Whatever a label or message holds, it reaches the terminal as plain text."""

from __future__ import annotations

import io
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, TextIO

import typer

from backtest.errors import counted

if TYPE_CHECKING:
    from backtest.api.description import RunDescription
    from backtest.api.exhibit import Exhibit

_WIDEST_PROSE = 110


def _plain(text: str, stream: TextIO) -> str:
    """With control characters, and those that the stream cannot encode, spelt out."""
    visible = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)
    return visible.encode(stream.encoding or "utf-8", "backslashreplace").decode(stream.encoding or "utf-8")


def spell_out_unencodable() -> None:
    """Also in what others print, such as a forecaster in this process. Windows gives a pipe a code page."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def use_utf8() -> None:
    """For output that is a file's content: the same bytes on every system."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")


def say(text: str = "") -> None:
    print(_plain(text, sys.stdout), flush=True)


def warn(text: str) -> None:
    print(_plain(text, sys.stderr), file=sys.stderr, flush=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if isnan(value):
        return ""
    return f"{value:.2f}" if abs(value) >= 10 else f"{value:.4g}"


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
    if exhibit.note:
        say(f"\n{_wrapped(exhibit.note)}")


def _wrapped(paragraphs: str) -> str:
    """Folded at the terminal's width. A file or pipe gets whole lines."""
    if not sys.stdout.isatty():
        return paragraphs
    width = min(shutil.get_terminal_size().columns, _WIDEST_PROSE)
    folded = (
        textwrap.fill(line, width, subsequent_indent="  ", break_on_hyphens=False)
        for line in paragraphs.splitlines()
    )
    return "\n".join(folded)


def conclude(
    summary: Sequence[Exhibit], run: RunDescription, failures: Sequence[str], page: Path, strict: bool = False
) -> int:
    """Print the end of a command, and return its exit status."""
    if summary and summary[0].note:  # the verdict, which leads
        say(f"\n{_wrapped(summary[0].note)}")
        summary = [replace(summary[0], note=""), *summary[1:]]
    for exhibit in summary:
        if exhibit.title or len(exhibit.columns):
            table(exhibit)
    if summary:
        say()
    for caution in run.cautions:
        warn(f"Caution: {caution}")
    for failure in failures:
        warn(f"Failure: {failure}")
    if run.notes:
        holder = "The report" if page.exists() and run.kind != "outlook" else "run.json"
        say(f"{holder} also has {counted(len(run.notes), 'note')}, needing no action.")
    say(f"Report: {page}" if page.exists() else f"Written to {page.parent}")
    if strict and run.cautions:
        warn(f"The exit status is 1, because of --strict and {counted(len(run.cautions), 'caution')}.")
        return 1
    return int(bool(failures))


def finish(status: int, page: Path, open_page: bool) -> NoReturn:
    if open_page:
        import webbrowser

        if not page.exists():
            warn("There is no page to open: the html report was left out.")
        elif not webbrowser.open(page.resolve().as_uri()):
            warn(f"No browser was found. Open {page} yourself.")
    raise typer.Exit(status)
