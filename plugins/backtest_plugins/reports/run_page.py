"""The page of a backtest. It holds each panel ready-made for every choice that the panel depends on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from backtest import Results
from backtest_plugins.reports import tables
from backtest_plugins.reports.charts.catalogue import CHARTS, LEAGUE_CHOICES, Kind
from backtest_plugins.reports.charts.parameters import parameter_charts
from backtest_plugins.reports.charts.style import text
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.league import League
from backtest_plugins.reports.outlook import made_on
from backtest_plugins.reports.p_values import every_test
from backtest_plugins.reports.rendering import fragment, render
from backtest_plugins.reports.tables import Table
from backtest_plugins.reports.verdict import make_verdict
from backtest_plugins.reports.worth import worth_table


def _selections(index: RunIndex, depends: Sequence[str]) -> Iterator[tuple[str, Selection]]:
    """Each combination of these choices, under the key by which run.js finds it."""
    first = index.select({})
    for target in index.targets if "target" in depends else [first.target]:
        options: dict[str, Sequence[Any]] = {
            "target": [target],
            "loss": index.losses,
            "benchmark": index.benchmarks,
            "horizon": index.horizons(target),
            "forecaster": index.featured,
        }
        for values in product(*(options[name] for name in depends)):
            chosen = dict(zip(depends, values))
            places = [
                list(index.targets).index(value) if name == "target" else options[name].index(value)
                for name, value in chosen.items()
            ]
            yield ",".join(map(str, places)), replace(first, **chosen)


def _panel(index: RunIndex, depends: Sequence[str], make: Callable[[Selection], Any]) -> dict[str, Any]:
    contents = {key: make(chosen) for key, chosen in _selections(index, depends)}
    return {"depends": depends, "contents": {key: one for key, one in contents.items() if one is not None}}


def _drawn(index: RunIndex, kind: Kind, chosen: Selection) -> dict[str, Any] | None:
    chart = kind.draw(index, chosen)
    return None if chart is None else vars(chart)


def _panels(index: RunIndex) -> dict[str, Any]:
    def league(chosen: Selection) -> League:
        return index.league(chosen.target, chosen.loss, chosen.benchmark)

    def html(*found: Table | None) -> dict[str, str] | None:
        present = [table for table in found if table is not None]
        if not present:
            return None
        if len(present) == 1:
            return {"caption": present[0].caption, "html": fragment("table", present[0], index.styles)}
        return {"html": fragment("captioned", present, index.styles)}

    def verdict(chosen: Selection) -> dict[str, Any]:
        leader = index.featured.index(index.leader(league(chosen)))
        return {"html": fragment("verdict", make_verdict(index, league(chosen))), "leader": leader}

    def latest(chosen: Selection) -> dict[str, str] | None:
        if chosen.target == "all":
            return None
        return html(tables.latest_table(index, index.targets[chosen.target]))

    def everywhere(chosen: Selection) -> dict[str, str] | None:
        return html(*tables.latest_by_target(index, chosen.forecaster)) if chosen.target == "all" else None

    makers: dict[str, tuple[Sequence[str], Callable[[Selection], Any]]] = {
        "verdict": (LEAGUE_CHOICES, verdict),
        "league": (LEAGUE_CHOICES, lambda chosen: html(tables.league_table(index, league(chosen)))),
        "periods": (LEAGUE_CHOICES, lambda chosen: html(tables.periods_table(index, league(chosen)))),
        "apart": (LEAGUE_CHOICES, lambda chosen: html(*tables.apart_tables(index, league(chosen)))),
        "markets": (
            ("loss", "benchmark"),
            lambda chosen: html(tables.markets_table(index, chosen.loss, chosen.benchmark)),
        ),
        "dealing": (("target", "horizon"), lambda chosen: html(worth_table(index, chosen))),
        "latest": (("target",), latest),
        "everywhere": (("target", "forecaster"), everywhere),
    }
    panels = {name: _panel(index, *maker) for name, maker in makers.items()}
    for name, kind in CHARTS.items():
        panels[name] = _panel(index, kind.depends, partial(_drawn, index, kind))
    return panels


def run_page(results: Results) -> str:
    if not results.samples:
        return render("base.html", results, data=None)
    index = RunIndex(results)
    data = {
        "names": [text(label) for label in index.featured],
        "horizons": [
            [index.sampled(target).ahead(horizon) for horizon in index.horizons(target)]
            for target in index.targets
        ],
        "panels": _panels(index),
        "parameters": [vars(chart) | {"market": market} for market, chart in parameter_charts(index)],
        "markets": [target.market for target in index.targets.values()],
        "tests": every_test(index),
        "about": [[index.about(target, h) for h in index.horizons(target)] for target in index.targets],
    }
    return render(
        "run.html",
        results,
        data=data,
        index=index,
        charts=CHARTS,
        newest=max(made_on(index, target) for target in index.singles),
        origins=np.unique(np.concatenate([track.origins for track in index.tracks.values()])),
    )
