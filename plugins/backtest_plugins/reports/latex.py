"""league.tex: tables to `\\input`, which need no package and fit the text of an A4 page.

A league is too wide for that, so its verdict stands above its ratios. A long one goes on in further tables.
"""

from collections.abc import Iterator, Sequence
from math import ceil

from backtest import Results
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.latex_text import MACROS, escaped, printed_length
from backtest_plugins.reports.markup import ReportTable, TableCell
from backtest_plugins.reports.tables import league_table

Row = Sequence[TableCell]

_LABEL = 0.24
"""The greatest width of the first column, as a share of the line."""
_VERDICT = (0.12, 0.17, 0.09, 0.14, 0.16)
"""Of gain, interval, p, finding and surely beaten by."""
_RATIO = 0.12
_MOST_RATIOS = 5
_LINE = 72
"""The characters that a line holds, with room for ragged ends."""
_MOST_LINES = 36
"""Of a table, so that it fits a page beside its caption and note in a document of 12 points."""
_MOST_FLOATS = 16
"""LaTeX holds only so many tables back while it looks for their places."""


def _words(cell: TableCell) -> str:
    return f"{cell.text} ({cell.small})" if cell.small else cell.text


def _cell(cell: TableCell, width: float, is_label: bool) -> str:
    words = escaped(_words(cell))
    if "sure" in cell.style:
        words = rf"\textbf{{{words}}}"
    if printed_length(_words(cell)) <= width * _LINE:
        return words
    ragged = r"\raggedright" if is_label else r"\raggedleft"
    return rf"\parbox[t]{{{width}\linewidth}}{{{ragged}\strut {words}\strut}}"


def _panels(columns: int) -> list[dict[int, float]]:
    """The widths of each panel's columns, by their place in the league."""
    panels = [{0: _LABEL} | dict(enumerate(_VERDICT, start=1))]
    ratios = range(1 + len(_VERDICT), columns)
    for start in range(0, len(ratios), _MOST_RATIOS):
        panels.append({0: _LABEL} | dict.fromkeys(ratios[start : start + _MOST_RATIOS], _RATIO))
    return panels


def _height(row: Row, widths: dict[int, float]) -> int:
    """In lines, as an estimate."""
    return max(
        ceil(printed_length(_words(row[column])) / (width * _LINE)) for column, width in widths.items()
    )


def _tabular(sections: Sequence[Sequence[Row]], widths: dict[int, float]) -> str:
    lines = [
        rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}l{'r' * (len(widths) - 1)}@{{}}}}",
        r"\hline",
    ]
    for rows in filter(None, sections):
        for row in rows:
            cells = [_cell(row[column], width, column == 0) for column, width in widths.items()]
            lines.append(" & ".join(cells) + r" \\")
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular*}\par\medskip"])


def _tabulars(table: ReportTable) -> Iterator[tuple[str, int]]:
    """Each with its height. None is higher than a page."""
    for widths in _panels(len(table.head)):
        foot = [row for row in table.foot if any(row[column].text for column in widths if column)]
        frame = 1 + sum(_height(row, widths) for row in [table.head, *foot])
        rows: list[Row] = []
        height = frame
        for row in table.rows + table.folded:
            if rows and height + _height(row, widths) > _MOST_LINES:
                yield _tabular([[table.head], rows], widths), height
                rows = []
                height = frame
            rows.append(row)
            height += _height(row, widths)
        yield _tabular([[table.head], rows, foot], widths), height


def _floats(table: ReportTable) -> Iterator[str]:
    pages: list[list[str]] = []
    room = 0
    for tabular, height in _tabulars(table):
        if height > room:
            pages.append([])
            room = _MOST_LINES
        pages[-1].append(tabular)
        room -= height
    if table.note:
        pages[-1].append(escaped(table.note))
    for number, page in enumerate(pages):
        caption = f"{table.caption} (continued)" if number else table.caption
        lines = [
            r"\begin{table}[htbp]",
            r"\raggedright\footnotesize\setlength{\tabcolsep}{0.008\linewidth}",
            # A list of tables is read before the macros are.
            rf"\caption[{escaped(caption, in_ascii=True)}]{{{escaped(caption)}}}\smallskip",
            *page,
            r"\end{table}",
        ]
        yield "\n".join(lines) + "\n"


def tables_tex(tables: Sequence[ReportTable]) -> str:
    parts = []
    floats = [text for table in tables for text in _floats(table)]
    for number, text in enumerate(floats):
        if number and number % _MOST_FLOATS == 0:
            parts.append("\\clearpage\n")
        parts.append(text)
    tex = "\n".join(parts)
    return tex if tex.isascii() else f"{MACROS}\n{tex}"


def league_tex(results: Results, loss: str | None, benchmark: str | None) -> str:
    """The league of each target."""
    if not results.samples:
        return "% No forecast was made.\n"
    index = RunIndex(results)
    chosen = index.select({"loss": loss, "benchmark": benchmark})
    leagues = [index.league(target, chosen.loss, chosen.benchmark) for target in index.targets]
    return tables_tex([league_table(index, league) for league in leagues])
