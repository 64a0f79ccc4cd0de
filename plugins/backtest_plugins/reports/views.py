"""Results in Python: `league`, `plot`, and what a notebook shows."""

from collections.abc import Mapping, Sequence
from textwrap import wrap
from typing import Any

import pandas as pd

from backtest import Estimates, InputError, Results
from backtest_plugins.reports.answers import verdict_text
from backtest_plugins.reports.charts.catalogue import CHARTS
from backtest_plugins.reports.charts.style import TEMPLATE, chart_text
from backtest_plugins.reports.fit_page import FittedModel, fit_figures
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.rendering import fragment
from backtest_plugins.reports.tables import league_table, markets_table, periods_table
from backtest_plugins.reports.wording import listed

_TITLE_HEIGHT = 50
_LINE_HEIGHT = 15
_LINE_LENGTH = 110


def _figure(title: str, notes: Sequence[str], data: Any, layout: Mapping[str, Any]) -> Any:
    """A chart of the page, with the title and notes that the page sets around it."""
    from plotly.graph_objects import Figure  # slow to import

    lines = [chart_text(line) for note in notes for line in wrap(note, _LINE_LENGTH)]
    top = _TITLE_HEIGHT + _LINE_HEIGHT * len(lines)
    place = {"x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 12}}
    figure = Figure({"data": data, "layout": {**layout, "template": TEMPLATE}})
    figure.update_layout(
        title={"text": chart_text(title), "subtitle": {"text": "<br>".join(lines)}, "font": {"size": 15}}
        | place,
        margin={"t": top},
        legend={"y": 0, "yref": "container", "yanchor": "bottom"},
        height=layout.get("height", 380) + top,
    )
    return figure


def _plot(index: RunIndex, kind: str | None, chosen: Selection) -> Any:
    """Without a kind, the first chart that can be drawn."""
    for name in [kind] if kind else CHARTS:
        chart = CHARTS[name].draw(index, chosen)
        if chart:
            notes = [chart.warning, CHARTS[name].note]
            return _figure(f"{CHARTS[name].title}: {chart.caption}", notes, chart.data, chart.layout)
    drawable = [name for name, other in CHARTS.items() if other.draw(index, chosen)]
    raise InputError(
        f"these results hold too little for the chart {kind!r}. There are {listed(drawable, 20)}."
    )


def _notebook_html(index: RunIndex, chosen: Selection) -> str:
    league = index.chosen_league(chosen)
    tables = [
        league_table(index, league),
        markets_table(index, league.loss, league.benchmark),
        periods_table(index, league),
    ]
    present = [table for table in tables if table]
    verdict = verdict_text(index, league)
    return str(
        fragment("notebook_results", verdict, present, index.styles, index.run, index.results.failures)
    )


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
    if kind == "league":
        return index.chosen_league(chosen).frame()
    if kind == "html":
        return _notebook_html(index, chosen)
    return _plot(index, kind, chosen)


def _with_meanings(estimates: Estimates) -> pd.DataFrame:
    """The parameters, with what each means where its model says."""
    meanings = []
    for row in estimates.parameters.to_dict("records"):
        model = FittedModel.of(row)
        meanings.append(estimates.meanings.get(model.key, {}).get(row["parameter"], ""))
    return estimates.parameters.assign(meaning=meanings) if any(meanings) else estimates.parameters


def view_estimates(estimates: Estimates, kind: str | None, choices: Mapping[str, Any]) -> Any:
    if kind == "html":
        tables = (estimates.about, estimates.fits, _with_meanings(estimates))
        return str(fragment("notebook_estimates", *tables, estimates.description, estimates.failures))
    figures = fit_figures(estimates)
    if kind == "kinds":
        return list(figures)
    titles = [title for title in figures if (kind or "").lower() in title.lower()]
    if not titles:
        return None
    for name in choices:
        if name != "forecaster":
            raise InputError(f"there is no choice {name!r}. A fit's only choice is forecaster.")
    label = choices.get("forecaster")
    chosen = [title for title in titles if not label or f".{label}: " in f".{title}"]
    if not chosen:
        raise InputError(f"there is no chart of {label!r} among {listed(titles, 12)}.")
    return _figure(chosen[0], [], **figures[chosen[0]])
