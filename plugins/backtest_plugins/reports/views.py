"""Results in Python: `league`, `plot`, and what a notebook shows."""

from collections.abc import Mapping
from typing import Any

from backtest import Estimates, InputError, Results
from backtest_plugins.reports.charts.catalogue import CHARTS
from backtest_plugins.reports.charts.style import TEMPLATE, text
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.rendering import fragment
from backtest_plugins.reports.tables import league_table, markets_table, periods_table
from backtest_plugins.reports.verdict import make_verdict
from backtest_plugins.reports.wording import series

_TITLE_HEIGHT = 70


def _figure(title: str, subtitle: str, data: Any, layout: Mapping[str, Any]) -> Any:
    """A chart of the page, with the title that the page sets above it."""
    from plotly.graph_objects import Figure  # slow to import

    figure = Figure({"data": data, "layout": {**layout, "template": TEMPLATE}})
    figure.update_layout(
        title={"text": text(title), "subtitle": {"text": text(subtitle)}, "x": 0.01, "font": {"size": 15}},
        margin={"t": _TITLE_HEIGHT},
        legend={"y": 0, "yref": "container", "yanchor": "bottom"},
        height=layout.get("height", 380) + _TITLE_HEIGHT,
    )
    return figure


def _cautions(results: Results | Estimates) -> tuple[list[str], list[str]]:
    """Those that need attention, and the notes."""
    notes = list(results.record.get("notes", []))
    cautions = [*results.failures, *results.record.get("cautions", [])]
    return [caution for caution in cautions if caution not in notes], notes


def view_results(results: Results, kind: str | None, choices: Mapping[str, Any]) -> Any:
    if kind == "kinds":
        return list(CHARTS)
    if kind not in (None, "league", "html", *CHARTS):
        return None
    if not results.samples:
        if kind == "html":
            return None
        raise InputError("these results hold no evaluation. Run without forecasts_only, or see the failures.")
    index = RunIndex(results)
    chosen = index.select(choices)
    league = index.league(chosen.target, chosen.loss, chosen.benchmark)
    if kind == "league":
        return league.frame()
    if kind == "html":
        further = [markets_table(index, league.loss, league.benchmark), periods_table(index, league)]
        tables = [league_table(index, league), *filter(None, further)]
        parts = (make_verdict(index, league), tables, index.styles)
        return str(fragment("notebook_results", *parts, *_cautions(results)))
    for name in [kind] if kind else CHARTS:
        if chart := CHARTS[name].draw(index, chosen):
            return _figure(f"{CHARTS[name].title}: {chart.caption}", chart.warning, chart.data, chart.layout)
    drawn = [name for name, other in CHARTS.items() if other.draw(index, chosen)]
    raise InputError(f"these results hold too little for the chart {kind!r}. There are {series(drawn, 20)}.")


def view_estimates(estimates: Estimates, kind: str | None, choices: Mapping[str, Any]) -> Any:
    if kind == "html":
        return str(
            fragment(
                "notebook_estimates",
                estimates.about,
                estimates.fits,
                estimates.parameters,
                *_cautions(estimates),
            )
        )
    return None
