"""league.tex: tables to `\\input`, which need no package."""

from collections.abc import Sequence

from backtest import Results
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.markup import ReportTable, TableCell
from backtest_plugins.reports.tables import league_table

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the end of a row, these would be read as its options.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def _escaped(words: str) -> str:
    return " ".join(words.split()).translate(_ESCAPES)


def _cell(cell: TableCell) -> str:
    words = _escaped(f"{cell.text} ({cell.small})" if cell.small else cell.text)
    return rf"\textbf{{{words}}}" if "sure" in cell.style else words


def _rows(rows: Sequence[Sequence[TableCell]]) -> list[str]:
    return [" & ".join(map(_cell, row)) + r" \\" for row in rows] + [r"\hline"]


def _table(table: ReportTable) -> str:
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{_escaped(table.caption)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.head) - 1)}}}",
        r"\hline",
        *_rows([table.head]),
        *_rows(table.rows + table.folded),
        *(_rows(table.foot) if table.foot else []),
        r"\end{tabular}",
        *([rf"\par\smallskip {_escaped(table.note)}"] if table.note else []),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def league_tex(results: Results, loss: str | None, benchmark: str | None) -> str:
    """One table for each target."""
    if not results.samples:
        return "% No forecast was made.\n"
    index = RunIndex(results)
    chosen = index.select({"loss": loss, "benchmark": benchmark})
    leagues = [index.league(target, chosen.loss, chosen.benchmark) for target in index.targets]
    return "\n".join(_table(league_table(index, league)) for league in leagues)
