"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The output folder; by default under reports/.")
]
Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where the study's relative paths start; by default its folder."),
]
Jobs = Annotated[int | None, typer.Option(metavar="N", min=1, help="Worker processes; by default all cores.")]
DateOrder = Annotated[str | None, typer.Option(help="dmy, mdy or ymd, where dates are ambiguous.")]
Decimal = Annotated[
    str | None, typer.Option(help='The decimal mark, "." or ",", where numbers are ambiguous.')
]
Duplicates = Annotated[str | None, typer.Option(help="first or last: which of two different values to keep.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Encoding = Annotated[str | None, typer.Option(help="The text encoding, such as cp1251.")]


def given(**flags: str | None) -> dict[str, str]:
    return {name: value for name, value in flags.items() if value is not None}
