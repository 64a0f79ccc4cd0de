"""`backtest data` and its flags."""

from typing import Annotated

import typer

from backtest.cli.flags import (
    Data,
    DateOrder,
    Decimal,
    Duplicates,
    Encoding,
    Offline,
    Sheet,
    Where,
    conditions,
    given,
)


def show_data(
    path: Annotated[
        str,
        typer.Argument(help="A data file, a folder or quoted pattern of files, a web address, or a study."),
    ],
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column that holds the price.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print the data as CSV.")] = False,
    where: Where = None,
    vintages: Annotated[bool, typer.Option("--vintages", help="The file holds every release.")] = False,
    data: Data = None,
    offline: Offline = False,
    calendar: Annotated[
        str | None, typer.Option(help="Such as nymex-cl; `backtest plugins` lists them.")
    ] = None,
    months: Annotated[str | None, typer.Option(help="The delivery months, such as Mar,May,Jul.")] = None,
    expiries: Annotated[str | None, typer.Option(metavar="FILE", help="A table of expiries.")] = None,
    expiries_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Its column of expiries.")
    ] = None,
    expiries_where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="The rows of its one product.")
    ] = None,
    date_column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of dates.")] = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    duplicates: Duplicates = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    timezone: Annotated[str | None, typer.Option(help="The zone in which timestamps become dates.")] = None,
    root: Annotated[
        str | None, typer.Option(help="The curve to read, such as CL, if there are several.")
    ] = None,
    layout: Annotated[
        str | None, typer.Option(help="position or contract: what names like CLZ1 mean.")
    ] = None,
) -> None:
    """Show how a data file or a study's market is read, and what its sources answer."""
    from backtest.cli.answers import show_answers
    from backtest.cli.data import show
    from backtest.workflows.inspecting import inspect

    table = given(path=expiries, column=expiries_column, where=conditions(expiries_where, "--expiries-where"))
    if table and not expiries:
        raise typer.BadParameter("name the table that its other flags are about.", param_hint="--expiries")
    settings = given(
        column=column, where=conditions(where), calendar=calendar, months=months, expiries=table or None,
        date_column=date_column, date_order=date_order, decimal=decimal, duplicates=duplicates, sheet=sheet,
        encoding=encoding, timezone=timezone, root=root, layout=layout,
    )  # fmt: skip
    show(inspect(path, settings, data, vintages, offline, None if csv else show_answers), csv)
