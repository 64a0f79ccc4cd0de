"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The output folder; by default under reports/.")
]
Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where the study's relative paths start; by default its folder."),
]
Jobs = Annotated[int | None, typer.Option(metavar="N", min=1, help="Worker processes; by default all cores.")]
Offline = Annotated[
    bool, typer.Option("--offline", help="Use the archive and saved copies, and ask no source or address.")
]
Open = Annotated[bool, typer.Option("--open", help="Open the report in the browser.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with status 1 if there is any caution.")]
DateOrder = Annotated[str | None, typer.Option(help="dmy, mdy or ymd, where dates are ambiguous.")]
Decimal = Annotated[
    str | None, typer.Option(help='The decimal mark, "." or ",", where numbers are ambiguous.')
]
Duplicates = Annotated[str | None, typer.Option(help="first or last: which of two different values to keep.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Encoding = Annotated[str | None, typer.Option(help="The text encoding, such as cp1251.")]
Where = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN=VALUE", help="Keep only the rows with this value. It may be repeated."),
]


def conditions(pairs: list[str] | None, flag: str = "--where") -> dict[str, str] | None:
    wanted = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals:
            raise typer.BadParameter("it should be COLUMN=VALUE, such as Market=CRUDE.", param_hint=flag)
        wanted[name.strip()] = value.strip()
    return wanted or None


def given(**flags: object) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
