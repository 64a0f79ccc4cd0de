"""Results in Python: `league`, `plot`, and what a notebook shows."""

from collections.abc import Mapping, Sequence
from textwrap import wrap
from typing import Any

import pandas as pd

from backtest import Estimates, InputError, Results
from backtest_plugins.reports.charts.catalogue import CHARTS
from backtest_plugins.reports.charts.style import TEMPLATE, text
from backtest_plugins.reports.fit_page import fit_figures
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.rendering import fragment, remarks
from backtest_plugins.reports.tables import league_table, markets_table, periods_table
from backtest_plugins.reports.verdict import make_verdict
from backtest_plugins.reports.wording import series

_TITLE_HEIGHT, _LINE_HEIGHT = 50, 15
_LINE_LENGTH = 110


def _figure(title: str, notes: Sequence[str], data: Any, layout: Mapping[str, Any]) -> Any:
    """A chart of the page, with the title and notes that the page sets around it."""
    from plotly.graph_objects import Figure  # slow to import

    lines = [text(line) for note in notes for line in wrap(note, _LINE_LENGTH)]
    top = _TITLE_HEIGHT + _LINE_HEIGHT * len(lines)
    place = {"x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 12}}
    figure = Figure({"data": data, "layout": {**layout, "template": TEMPLATE}})
    figure.update_layout(
        title={"text": text(title), "subtitle": {"text": "<br>".join(lines)}, "font": {"size": 15}} | place,
        margin={"t": top},
        legend={"y": 0, "yref": "container", "yanchor": "bottom"},
        height=layout.get("height", 380) + top,
    )
    return figure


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
        return str(fragment("notebook_results", *parts, *remarks(results)))
    for name in [kind] if kind else CHARTS:
        if chart := CHARTS[name].draw(index, chosen):
            notes = [chart.warning, CHARTS[name].note]
            return _figure(f"{CHARTS[name].title}: {chart.caption}", notes, chart.data, chart.layout)
    drawn = [name for name, other in CHARTS.items() if other.draw(index, chosen)]
    raise InputError(f"these results hold too little for the chart {kind!r}. There are {series(drawn, 20)}.")


def _explained(estimates: Estimates) -> pd.DataFrame:
    """The parameters, with what each means where its model says."""
    meanings = []
    for row in estimates.parameters.to_dict("records"):
        model = f"{row['market']}.{row['forecaster']}" if "market" in row else row["forecaster"]
        meanings.append(estimates.meanings.get(model, {}).get(row["parameter"], ""))
    return estimates.parameters.assign(meaning=meanings) if any(meanings) else estimates.parameters


def view_estimates(estimates: Estimates, kind: str | None, choices: Mapping[str, Any]) -> Any:
    if kind == "html":
        parts = (estimates.about, estimates.fits, _explained(estimates))
        return str(fragment("notebook_estimates", *parts, *remarks(estimates)))
    figures = fit_figures(estimates)
    if kind == "kinds":
        return list(figures)
    titles = [title for title in figures if (kind or "").lower() in title.lower()]
    if not titles:
        return None
    if strangers := [name for name in choices if name != "forecaster"]:
        raise InputError(f"there is no choice {strangers[0]!r}. A fit's only choice is forecaster.")
    if label := choices.get("forecaster"):
        own = [title for title in titles if f".{label}: " in f".{title}"]
        if not own:
            raise InputError(f"there is no chart of {label!r} among {series(titles, 12)}.")
        titles = own
    return _figure(titles[0], [], **figures[titles[0]])
