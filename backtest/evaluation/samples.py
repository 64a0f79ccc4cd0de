"""Decides on which origins forecasters are compared."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.api.evaluator import Sample
from backtest.api.history import QUANTILES, Floats
from backtest.evaluation.cells import Cell
from backtest.study.evaluation import EvaluationSettings


@dataclass(frozen=True)
class Context:
    """What evaluation knows besides the forecasts."""

    settings: EvaluationSettings
    benchmarks: tuple[str, ...]
    expanding: frozenset[str]
    scales: Mapping[str, Any]
    """As in `run.json`."""


def make_samples(cells: Sequence[Cell], context: Context) -> list[Sample]:
    groups = [(cell.target, [cell]) for cell in cells]
    if len({cell.target for cell in cells}) > 1:
        horizons = sorted({cell.horizon for cell in cells})
        groups += [("all", [cell for cell in cells if cell.horizon == horizon]) for horizon in horizons]
    return [sample for target, group in groups for sample in _samples(target, group, context)]


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _samples(target: str, cells: Sequence[Cell], context: Context) -> Iterator[Sample]:
    settings, first = context.settings, cells[0]
    origins = reduce(np.intersect1d, [cell.origins for cell in cells])
    places = [np.searchsorted(cell.origins, origins) for cell in cells]

    def scaled(arrays: Sequence[Floats]) -> Floats:
        values = np.stack([array[at] for array, at in zip(arrays, places)], axis=1)
        return np.log(np.where(values > 0, values, np.nan)) if settings.scale == "log" else values

    def scale(cell: Cell, name: str) -> float:
        return context.scales.get(cell.target, {}).get(settings.scale, {}).get(name) or np.nan

    dates = first.dates[places[0]]
    actual, last = scaled([cell.actual for cell in cells]), scaled([cell.last for cell in cells])
    forecasts = {label: scaled([cell.forecasts[label] for cell in cells]) for label in first.forecasts}
    quantiles = {label: scaled([cell.quantiles[label] for cell in cells]) for label in first.forecasts}
    has = {label: ~np.isnan(points + actual).any(axis=1) for label, points in forecasts.items()}
    fullest = max(has.values(), key=np.sum)
    present = [label for label in has if not np.isnan(forecasts[label]).all()]
    main = [label for label in present if 10 * (fullest & ~has[label]).sum() <= fullest.sum()]
    apart = [label for label in has if label not in main]
    pairs = [(label, benchmark) for benchmark in context.benchmarks for label in has if label != benchmark]

    def sample(extra: Sequence[str]) -> Sample:
        """The main forecasters' common origins, narrowed to those that the `extra` ones have too."""
        labels = [label for label in has if label in main or label in extra]
        rows = np.all([fullest, *(has[label] for label in labels)], axis=0)
        spanned = np.searchsorted(origins[rows], dates[rows]) - np.arange(rows.sum())
        return Sample(
            target=target,
            targets=tuple(cell.target for cell in cells),
            horizon=first.horizon,
            origins=_frozen(origins[rows]),
            span=int(spanned.max(initial=1)),
            actual=_frozen(actual[rows]),
            last=_frozen(last[rows]),
            forecasts=MappingProxyType({label: _frozen(forecasts[label][rows]) for label in labels}),
            quantiles=MappingProxyType({label: _frozen(quantiles[label][rows]) for label in labels}),
            levels=QUANTILES,
            forecasters=tuple((main, extra, ())[len(extra)]),
            pairs=tuple(pair for pair in pairs if set(pair) - set(main) == set(extra)),
            apart=bool(extra),
            expanding=context.expanding,
            scales={
                name: np.array([scale(cell, name) for cell in cells]) for name in ("change", "return_change")
            },
            scale=settings.scale,
            losses=settings.losses,
            seed=settings.seed,
        )

    yield sample(())
    yield from (sample([label]) for label in apart)
    yield from map(sample, dict.fromkeys(tuple(sorted(pair)) for pair in pairs if set(pair) <= set(apart)))
