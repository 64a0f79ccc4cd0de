"""`backtest outlook` and its flags."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli import terminal
from backtest.cli.flags import Data, Jobs, Offline, Open, Out, Strict


def make_outlook(
    study: Annotated[str | None, typer.Argument(help="A study file; by default the bundled prices.")] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="Use the prices up to this day; by default all.")
    ] = None,
    publish: Annotated[bool, typer.Option("--publish", help="Append the round to the record.")] = False,
    out: Out = None,
    jobs: Jobs = None,
    data: Data = None,
    strict: Strict = False,
    offline: Offline = False,
    open_report: Open = False,
) -> None:
    """Make a forecasting round: one page from the latest prices."""
    from backtest.workflows.outlooking import outlook

    out = out or Path("reports", f"{Path(study).stem}_outlook" if study else "outlook")
    made = outlook(
        study or "outlook", as_of, publish, out, strict=strict, jobs=jobs, data_dir=data, offline=offline,
        progress=True,
    )  # fmt: skip
    page = out / "outlook.html"
    status = terminal.conclude(made.summary, made.description, made.failures, page, strict)
    if made.publication:
        terminal.say(made.publication)
    terminal.finish(status, page, open_report)
