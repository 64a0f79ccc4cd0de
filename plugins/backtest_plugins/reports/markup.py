"""A table of the report, cell by cell. The page, notebooks, the terminal and LaTeX each render it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class TableCell:
    text: str = ""
    small: str = ""
    """Follows the text, in small print."""
    style: str = ""
    tip: str = ""
    forecaster: str = ""
    """Whose swatch goes in front."""
    target: str = ""
    """Which a click on it selects."""


@dataclass(frozen=True)
class ReportTable:
    caption: str
    head: list[TableCell]
    rows: list[list[TableCell]]
    foot: list[list[TableCell]] = field(default_factory=list)
    folded: list[list[TableCell]] = field(default_factory=list)
    """Further rows, shown on request."""
    note: str = ""


def plain_cells(*texts: str) -> list[TableCell]:
    return [TableCell(text) for text in texts]


def blank_cells(number: int) -> list[TableCell]:
    return [TableCell()] * number
