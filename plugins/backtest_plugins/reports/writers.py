"""The report plugins."""

from pathlib import Path

from backtest import Estimates, Exhibit, Report, Results, hookimpl, write_csv
from backtest_plugins.reports.fit_page import fit_page
from backtest_plugins.reports.league import choices, make_league
from backtest_plugins.reports.run_page import run_page
from backtest_plugins.reports.verdict import latest_forecasts, make_verdict


class Csv(Report):
    """The tables of metrics and tests, or of a fit, as CSV files."""

    def write(self, results: Results, folder: Path) -> None:
        for name in ("metrics", "tests"):
            write_csv(getattr(results, name), folder / f"{name}.csv")

    def write_fit(self, estimates: Estimates, folder: Path) -> None:
        for name in ("fits", "parameters", "states", "pricing_errors"):
            write_csv(getattr(estimates, name), folder / f"{name}.csv")


class Html(Report):
    """report.html: one page that works offline."""

    def write(self, results: Results, folder: Path) -> None:
        (folder / "report.html").write_bytes(run_page(results).encode(errors="replace"))

    def write_fit(self, estimates: Estimates, folder: Path) -> None:
        (folder / "report.html").write_bytes(fit_page(estimates).encode(errors="replace"))


class League(Report):
    """The league table and verdict that a run ends with."""

    def summarise(self, results: Results) -> list[Exhibit]:
        if not results.samples:
            return []
        league = make_league(results, *(options[0] for options in choices(results)))
        verdict = make_verdict(league, latest_forecasts(results))
        columns = {"forecaster": [row.name + " (apart)" * row.apart for row in league.rows]} | {
            f"h={horizon}": [f"{row.cells[n].text}{row.cells[n].mark or ' '}" for row in league.rows]
            for n, horizon in enumerate(league.horizons)
        }
        marked = any(cell.mark for row in league.rows for cell in row.cells)
        note = "* better, ! worse than the benchmark, beyond luck.\n" * marked
        return [
            Exhibit(league.title, columns, f"{note}{verdict.headline}. {verdict.best} {verdict.real}".strip())
        ]


@hookimpl
def backtest_reports() -> dict[str, type[Report]]:
    return {"csv": Csv, "html": Html, "league": League}
