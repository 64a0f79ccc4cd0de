"""The page of a backtest. It holds each panel ready-made for every choice that the panel depends on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from backtest import Results
from backtest_plugins.reports.answers import verdict_text
from backtest_plugins.reports.charts.catalogue import CHARTS, LEAGUE_CHOICES, ChartKind
from backtest_plugins.reports.charts.parameters import parameter_charts
from backtest_plugins.reports.charts.style import chart_text
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.latest import made_on
from backtest_plugins.reports.latest_tables import latest_by_target, latest_table
from backtest_plugins.reports.markup import ReportTable
from backtest_plugins.reports.p_values import every_test
from backtest_plugins.reports.rendering import fragment, render
from backtest_plugins.reports.tables import incomplete_tables, league_table, markets_table, periods_table
from backtest_plugins.reports.worth import worth_table

Content = dict[str, Any] | None
"""What run.js puts into a panel; None hides the panel."""


def _selections(index: RunIndex, depends: Sequence[str]) -> Iterator[tuple[str, Selection]]:
    """Each combination of these choices, under the key by which run.js finds it."""
    default = index.select({})
    targets = list(index.targets)
    for target in targets if "target" in depends else [default.target]:
        options: dict[str, Sequence[Any]] = {
            "target": targets,
            "loss": index.losses,
            "benchmark": index.benchmarks,
            "horizon": index.horizons(target),
            "forecaster": index.featured,
        }
        open_to_choose = options | {"target": [target]}
        for values in product(*(open_to_choose[name] for name in depends)):
            chosen: dict[str, Any] = dict(zip(depends, values))
            key = ",".join(str(options[name].index(value)) for name, value in chosen.items())
            yield key, replace(default, **chosen)


def _panel(index: RunIndex, depends: Sequence[str], make: Callable[[Selection], Content]) -> dict[str, Any]:
    contents = {}
    for key, chosen in _selections(index, depends):
        content = make(chosen)
        if content is not None:
            contents[key] = content
    return {"depends": depends, "contents": contents}


def _chart_content(index: RunIndex, kind: ChartKind, chosen: Selection) -> Content:
    chart = kind.draw(index, chosen)
    return None if chart is None else vars(chart)


def _table_content(index: RunIndex, *tables: ReportTable | None) -> Content:
    present = [table for table in tables if table is not None]
    if not present:
        return None
    if len(present) == 1:
        return {"caption": present[0].caption, "html": fragment("table", present[0], index.styles)}
    return {"html": fragment("captioned", present, index.styles)}


def _panels(index: RunIndex) -> dict[str, Any]:
    def verdict(chosen: Selection) -> Content:
        league = index.chosen_league(chosen)
        html = fragment("verdict", verdict_text(index, league))
        return {"html": html, "highlighted": index.featured.index(index.highlighted(league))}

    def league(chosen: Selection) -> Content:
        return _table_content(index, league_table(index, index.chosen_league(chosen)))

    def periods(chosen: Selection) -> Content:
        return _table_content(index, periods_table(index, index.chosen_league(chosen)))

    def incomplete(chosen: Selection) -> Content:
        return _table_content(index, *incomplete_tables(index, index.chosen_league(chosen)))

    def markets(chosen: Selection) -> Content:
        return _table_content(index, markets_table(index, chosen.loss, chosen.benchmark))

    def dealing(chosen: Selection) -> Content:
        return _table_content(index, worth_table(index, chosen))

    def latest(chosen: Selection) -> Content:
        if chosen.target == "all":
            return None
        return _table_content(index, latest_table(index, index.targets[chosen.target]))

    def everywhere(chosen: Selection) -> Content:
        if chosen.target != "all":
            return None
        return _table_content(index, *latest_by_target(index, chosen.forecaster))

    panels = {
        "verdict": _panel(index, LEAGUE_CHOICES, verdict),
        "league": _panel(index, LEAGUE_CHOICES, league),
        "periods": _panel(index, LEAGUE_CHOICES, periods),
        "incomplete": _panel(index, LEAGUE_CHOICES, incomplete),
        "markets": _panel(index, ("loss", "benchmark"), markets),
        "dealing": _panel(index, ("target", "horizon"), dealing),
        "latest": _panel(index, ("target",), latest),
        "everywhere": _panel(index, ("target", "forecaster"), everywhere),
    }
    for name, kind in CHARTS.items():
        panels[name] = _panel(index, kind.depends, partial(_chart_content, index, kind))
    return panels


def run_page(results: Results) -> str:
    if not results.samples:
        return render("base.html", results, data=None)
    index = RunIndex(results)
    horizon_names = []
    captions = []
    for target in index.targets:
        horizons = index.horizons(target)
        horizon_names.append([index.with_samples(target).ahead(horizon) for horizon in horizons])
        captions.append([index.caption(target, horizon) for horizon in horizons])
    data = {
        "names": [chart_text(label) for label in index.featured],
        "horizons": horizon_names,
        "panels": _panels(index),
        "parameters": [vars(chart) | {"market": market} for market, chart in parameter_charts(index)],
        "markets": [target.market for target in index.targets.values()],
        "tests": every_test(index),
        "captions": captions,
    }
    return render(
        "run.html",
        results,
        data=data,
        index=index,
        charts=CHARTS,
        newest=max(made_on(index, target) for target in index.single_targets),
        origins=np.unique(np.concatenate([track.origins for track in index.tracks.values()])),
    )
