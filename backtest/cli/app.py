"""The commands and their flags. Each imports its work when it runs, so that --help stays quick."""

import atexit
import gc
import os
import signal
import sys
import traceback
from pathlib import Path
from typing import Annotated

import typer

from backtest.cli import terminal
from backtest.cli.arguments import expanded, quoted
from backtest.cli.data_command import show_data
from backtest.cli.flags import (
    Data,
    DateOrder,
    Decimal,
    Duplicates,
    Encoding,
    Jobs,
    Offline,
    Open,
    Out,
    Sheet,
    Strict,
    Where,
    conditions,
    given,
)
from backtest.cli.outlook_command import make_outlook
from backtest.errors import InputError

app = typer.Typer(
    help="Backtest forecasts of commodity prices. Start with `backtest run`, which runs a demo.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        terminal.say(f"backtest {version('commodity-backtest')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Only declares the flags that need no command."""


@app.command()
def run(
    study: Annotated[str, typer.Argument(help="A study file; by default the packaged demo.")] = "demo",
    out: Out = None,
    jobs: Jobs = None,
    data: Data = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to work on.")
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Reuse no forecast, metric or test.")] = False,
    forecasts_only: Annotated[
        bool, typer.Option("--forecasts-only", help="Write the forecasts, without evaluation or report.")
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Run in this process, and stop at a forecaster's first exception.")
    ] = False,
    strict: Strict = False,
    offline: Offline = False,
    open_report: Open = False,
) -> None:
    """Forecast, evaluate and report."""
    out = out or Path("reports", Path(study).stem)
    try:
        from backtest.workflows import running

        results = running.run(
            study, out=out, jobs=jobs, data_dir=data, scheduler=scheduler, fresh=fresh,
            forecasts_only=forecasts_only, progress=True, debug=debug, offline=offline,
        )  # fmt: skip
    except KeyboardInterrupt:
        again = "the same command without --fresh" if fresh else "the same command again"
        terminal.warn(f"Stopped. Finished blocks are kept in {out}; run {again} to resume.")
        raise typer.Exit(130) from None
    except InputError:
        if debug:  # a forecaster may raise it too
            traceback.print_exc()
        raise
    description = results.description
    terminal.say(
        f"Origins: {description.origins_computed:,} computed, {description.origins_reused:,} reused."
    )
    if description.tracebacks:
        terminal.warn(f"Forecasters failed: see {out / 'tracebacks.txt'}, or stop at the first with --debug.")
    status = terminal.conclude(
        results.summary, results.description, results.failures, out / "report.html", strict
    )
    terminal.finish(status, out / "report.html", open_report)


@app.command()
def report(
    sources: Annotated[
        list[str],
        typer.Argument(help="Run folders and forecast files. NAME=PATH prefixes that one's labels."),
    ],
    out: Out = None,
    benchmark: Annotated[list[str] | None, typer.Option(metavar="NAME", help="May be repeated.")] = None,
    study: Annotated[
        str | None, typer.Option(metavar="FILE", help="A study with the evaluation settings.")
    ] = None,
    jobs: Jobs = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    duplicates: Duplicates = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    where: Where = None,
    strict: Strict = False,
    open_report: Open = False,
) -> None:
    """Evaluate and compare runs and forecast files."""
    from backtest.workflows import reporting

    out = out or Path("reports", "comparison")
    reading = given(
        date_order=date_order,
        decimal=decimal,
        duplicates=duplicates,
        sheet=sheet,
        encoding=encoding,
        where=conditions(where),
    )
    results = reporting.report(
        *sources,
        out=out,
        benchmarks=benchmark or (),
        study=study,
        reading=reading,
        jobs=jobs,
        progress=True,
    )
    status = terminal.conclude(
        results.summary, results.description, results.failures, out / "report.html", strict
    )
    terminal.finish(status, out / "report.html", open_report)


@app.command()
def fit(
    study: Annotated[str, typer.Argument(help="A study file.")],
    out: Out = None,
    data: Data = None,
    offline: Offline = False,
    open_report: Open = False,
) -> None:
    """Estimate each model once, and show what it found."""
    from backtest.api.exhibit import Exhibit
    from backtest.workflows import fitting

    out = out or Path("reports", f"{Path(study).stem}_fit")
    estimates = fitting.fit(study, out=out, data_dir=data, offline=offline)
    shown = ["forecaster", "market", "status", "parameters", "loglik", "aic", "bic"]
    summary = [Exhibit("Models", estimates.fits.filter(shown))]
    status = terminal.conclude(summary, estimates.description, estimates.failures, out / "report.html")
    terminal.finish(status, out / "report.html", open_report)


app.command("outlook")(make_outlook)
app.command("data")(show_data)


@app.command()
def init(file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("study.toml")) -> None:
    """Write a commented starter study."""
    from backtest.workflows.scaffolding import write_study

    write_study(file)
    terminal.say(f"Wrote {file}. Run it with: backtest run {quoted(file)}")


@app.command()
def plugins() -> None:
    """List the installed plugins and their options."""
    from backtest.cli.plugins import show

    show()


@app.command()
def new_plugin(
    name: Annotated[str, typer.Argument(help="The name of the folder and its forecaster.")],
) -> None:
    """Write an installable plugin package."""
    from backtest.workflows.scaffolding import write_plugin

    module = write_plugin(Path(name))
    terminal.say(f"Wrote {name}; the forecaster is in {module}. Next:")
    terminal.say(f"  pip install -e {quoted(Path(name).absolute())}\n  backtest check {Path(name).name}")


@app.command()
def check(
    name: Annotated[
        str, typer.Argument(help="An installed forecaster, FILE.py:NAME, or a label in the study.")
    ],
    study: Annotated[str | None, typer.Option(metavar="FILE", help="Check on this study's data.")] = None,
    offline: Offline = False,
) -> None:
    """Run the conformance checks on a forecaster."""
    from backtest.workflows.conformance import findings

    outcomes = findings(name, study, offline)
    for finding in outcomes:
        if not finding.problem:
            terminal.say(f"ok      {finding.check}")
        else:
            terminal.say(
                f"{'warning' if finding.is_warning else 'FAILED '} {finding.check}: {finding.problem}"
            )
    raise typer.Exit(int(any(finding.problem and not finding.is_warning for finding in outcomes)))


def main() -> None:
    gc.set_threshold(50_000)  # the default slows imports down
    atexit.register(gc.freeze)  # a last search for cycles frees nothing that the exit would not
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own keeps 100 MB that NumPy could use
    # A job that a shell started in the background has Ctrl-C switched off, and `kill` should tidy up too.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    arguments = sys.argv[1:]
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.default_int_handler)
        arguments = expanded(arguments)
    terminal.spell_out_unencodable()
    try:
        app(arguments, prog_name="backtest")
    except InputError as error:
        terminal.warn(f"Error: {error}")
        raise SystemExit(2) from None
