"""The page of a backtest: its verdicts and tables, and the data behind its charts."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from backtest import Results, Sample
from backtest_plugins.reports.league import LOSS_NAMES, choices, make_league, trusted_p_value
from backtest_plugins.reports.rendering import packed, render, rounded
from backtest_plugins.reports.verdict import latest_forecasts, make_verdict

# Paul Tol's "muted" colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#332288", "#CC6677", "#117733", "#88CCEE", "#882255", "#DDCC77", "#44AA99", "#AA4499", "#999933")
_GREY = "#777777"
_MOST_POINTS = 400
"""Of a parameter's path."""


def _styles(labels: Sequence[str], benchmark: str) -> dict[str, dict[str, str]]:
    """Once the colours run out, they return with another dash."""
    styles = {benchmark: {"color": _GREY, "dash": "solid"}}
    for n, label in enumerate(label for label in labels if label != benchmark):
        turn, place = divmod(n, len(PALETTE))
        styles[label] = {"color": PALETTE[place], "dash": ("solid", "dash", "dot", "dashdot")[turn % 4]}
    return styles


def _pairwise(sample: Sample, loss: str) -> list[list[float | None]]:
    """The p-value of each row against each column, negative where the row has the lower loss."""
    names = sample.forecasters
    signed = np.full((len(names), len(names)), np.nan)
    for i, j in combinations(range(len(names)), 2) if len(sample) else ():
        sign = np.sign(sample.loss(names[i], loss).mean() - sample.loss(names[j], loss).mean()) or 1
        signed[i, j] = sign * trusted_p_value(sample, names[i], names[j], loss)
        signed[j, i] = -signed[i, j]
    return [list(map(rounded, row)) for row in signed]


def _paths(rows: pd.DataFrame, sample: Sample, labels: Sequence[str]) -> dict[str, Any]:
    wide = rows.pivot(index="origin", columns="forecaster", values="forecast").reindex(columns=labels)
    common = rows.groupby("origin")[["date", "actual"]].first()
    return {
        "origins": packed(wide.index),
        "dates": packed(common["date"]),
        "actual": packed(common["actual"]),
        "judged": packed(np.isin(wide.index.to_numpy("M8[D]"), sample.origins)),
        "forecasts": [packed(wide[label]) for label in labels],
    }


def _cells(results: Results, losses: Sequence[str], notes: list[str]) -> list[dict[str, Any]]:
    """For each target and horizon. Forecasters, tests and notes are given by number."""
    labels, keys = results.record["labels"], ["target", "horizon"]
    place = defaultdict(lambda: -1, {label: n for n, label in enumerate(labels)})
    tests = results.tests.fillna({"loss": "", "note": ""})
    tests = tests.assign(test=pd.factorize(tests["test"])[0], note=pd.Index(notes).get_indexer(tests["note"]))
    coverage = results.metrics[(results.metrics["metric"] == "coverage") & results.metrics["value"].notna()]
    forecasts, tests, coverage = (
        dict(iter(table.groupby(keys))) for table in (results.forecasts, tests, coverage)
    )
    cells, kinds = [], [*losses, "", *results.tests["loss"].dropna().unique()]
    for sample in (sample for sample in results.samples if not sample.apart):
        key = (sample.target, sample.horizon)
        cell: dict[str, Any] = {
            "target": sample.target,
            "horizon": sample.horizon,
            "span": sample.span,
            "ranked": [place[name] for name in sample.forecasters],
            "pairwise": {loss: _pairwise(sample, loss) for loss in losses},
            "tests": [
                [row.test, place[row.forecaster], place[row.benchmark], kinds.index(row.loss),
                 rounded(row.p_value), rounded(row.statistic) if np.isnan(row.p_value) else None, row.note]
                for row in (tests[key].itertuples() if key in tests else ())
            ],
            "coverage": [
                [place[row.forecaster], row.level, rounded(row.value)]
                for row in (coverage[key].itertuples() if key in coverage else ())
            ],
        }  # fmt: skip
        cells.append(cell | (_paths(forecasts[key], sample, labels) if key in forecasts else {}))
    return cells


def _outlook(results: Results, target: str, latest: pd.DataFrame) -> dict[str, Any]:
    rows = results.forecasts[results.forecasts["target"] == target]
    known = pd.concat(
        [rows.groupby("origin")["last"].first(), rows.groupby("date")["actual"].first()]
    ).dropna()
    known = known[~known.index.duplicated()].sort_index()
    origin = latest["origin"].iloc[0]
    known = known[known.index >= origin - max(2 * (latest["date"].max() - origin), pd.Timedelta(days=45))]
    columns = ["date", "forecast", *latest.filter(regex=r"^q\d")]
    own = [latest[latest["forecaster"] == label].sort_values("horizon") for label in results.record["labels"]]
    return {
        "dates": packed(known.index),
        "prices": packed(known),
        "origin": packed([origin.to_datetime64()]),
        "last": packed(latest["last"].iloc[:1]),
        "forecasts": [{column: packed(rows[column]) for column in columns} for rows in own],
    }


def _parameters(results: Results) -> list[dict[str, Any]]:
    found = []
    for label, rows in results.parameters.groupby("forecaster", sort=False):
        wide = rows.pivot(index="origin", columns="parameter", values="estimate")
        wide = wide.iloc[:: -(-len(wide) // _MOST_POINTS)]
        values = [[name, packed(wide[name])] for name in rows["parameter"].unique()]
        found.append(
            {
                "forecaster": results.record["labels"].index(label),
                "origins": packed(wide.index),
                "values": values,
            }
        )
    return found


def run_page(results: Results) -> str:
    record, labels = results.record, results.record["labels"]
    if not results.samples:
        return render(
            "base.html", record=record, cautions=[*results.failures, *record["cautions"]], data=None
        )
    (targets, losses, benchmarks), latest = choices(results), latest_forecasts(results)
    leagues = [make_league(results, *view) for view in product(targets, losses, benchmarks)]
    styles, notes = _styles(labels, benchmarks[0]), list(results.tests["note"].fillna("").unique())
    data = {
        "labels": labels,
        "styles": [styles[label] for label in labels],
        "targets": targets,
        "losses": losses,
        "unit": leagues[0].unit,
        "log": results.samples[0].scale == "log",
        "views": [
            {
                "target": league.target,
                "loss": league.loss,
                "benchmark": labels.index(league.benchmark),
                "horizons": league.horizons,
                "rows": [
                    [labels.index(row.name), [rounded(cell.ratio) for cell in row.cells]]
                    for row in league.rows
                ],
            }
            for league in leagues
        ],
        "tests": list(results.tests["test"].unique()),
        "notes": notes,
        "cells": _cells(results, losses, notes),
        "outlooks": [{"target": target} | _outlook(results, target, rows) for target, rows in latest.items()],
        "parameters": _parameters(results),
    }
    return render(
        "run.html",
        record=record,
        cautions=[*results.failures, *record["cautions"]],
        data=data,
        styles=styles,
        targets=targets,
        losses={loss: LOSS_NAMES[loss] for loss in losses},
        benchmarks=benchmarks,
        horizons=sorted({sample.horizon for sample in results.samples}),
        views=[(league, make_verdict(league, latest)) for league in leagues],
        latest={target: rows.to_dict("records") for target, rows in latest.items()},
        origins=results.forecasts["origin"].drop_duplicates().sort_values().tolist(),
    )
