"""The report plugins. Each imports its work when it runs, as every command and worker loads this module."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from backtest import Estimates, Exhibit, Outlook, Report, Results, hookimpl, write_csv


class Csv(Report):
    """The verdict and the tables of metrics and tests, or those of a fit or an outlook, as CSV files."""

    def write(self, results: Results, folder: Path) -> None:
        for name in ("metrics", "tests"):
            write_csv(getattr(results, name), folder / f"{name}.csv")
        if len(results.verdict.columns):
            write_csv(results.verdict, folder / "verdict.csv")

    def write_fit(self, estimates: Estimates, folder: Path) -> None:
        for name in ("fits", "parameters", "states", "pricing_errors"):
            write_csv(getattr(estimates, name), folder / f"{name}.csv")

    def write_outlook(self, outlook: Outlook, folder: Path) -> None:
        write_csv(outlook.forecasts, folder / "outlook.csv")
        write_csv(outlook.probabilities, folder / "probabilities.csv")
        write_csv(outlook.revisions, folder / "revisions.csv")


class Html(Report):
    """report.html or outlook.html: one page that works offline."""

    def write(self, results: Results, folder: Path) -> None:
        from backtest_plugins.reports.run_page import run_page

        (folder / "report.html").write_bytes(run_page(results).encode(errors="replace"))

    def write_fit(self, estimates: Estimates, folder: Path) -> None:
        from backtest_plugins.reports.fit_page import fit_page

        (folder / "report.html").write_bytes(fit_page(estimates).encode(errors="replace"))

    def write_outlook(self, outlook: Outlook, folder: Path) -> None:
        from backtest_plugins.reports.outlook.output import outlook_html

        (folder / "outlook.html").write_bytes(outlook_html(outlook, whole_page=True).encode(errors="replace"))


class LeagueSummary(Report):
    """The verdict and league table that a run ends with."""

    def summarise(self, results: Results) -> list[Exhibit]:
        from backtest_plugins.reports.summary import summarise

        return summarise(results)


class Excel(Report):
    """report.xlsx: the verdict, league tables and latest forecasts; or outlook.xlsx. Only when named."""

    __backtest_on_request__ = True

    def write(self, results: Results, folder: Path) -> None:
        from backtest_plugins.reports.excel import run_sheets, write_workbook

        write_workbook(run_sheets(results), folder / "report.xlsx")

    def write_outlook(self, outlook: Outlook, folder: Path) -> None:
        from backtest_plugins.reports.excel import write_workbook
        from backtest_plugins.reports.outlook.output import outlook_sheets

        write_workbook(outlook_sheets(outlook), folder / "outlook.xlsx")


class Latex(Report):
    """league.tex: the league table of each target. Written only when named."""

    __backtest_on_request__ = True

    loss: str | None = None
    """By default the study's first."""
    benchmark: str | None = None
    """By default the one that the report opens with."""

    def write(self, results: Results, folder: Path) -> None:
        from backtest_plugins.reports.latex import league_tex

        tables = league_tex(results, self.loss, self.benchmark)
        (folder / "league.tex").write_bytes(tables.encode(errors="replace"))


@hookimpl
def backtest_reports() -> dict[str, type[Report]]:
    return {"csv": Csv, "html": Html, "league": LeagueSummary, "excel": Excel, "latex": Latex}


@hookimpl(trylast=True)
def backtest_view(results: object, kind: str | None, choices: Mapping[str, Any]) -> Any:
    if isinstance(results, Outlook):
        from backtest_plugins.reports.outlook.output import view_outlook

        return view_outlook(results, kind)

    from backtest_plugins.reports.views import view_estimates, view_results

    if isinstance(results, Results):
        return view_results(results, kind, choices)
    if isinstance(results, Estimates):
        return view_estimates(results, kind, choices)
    return None
