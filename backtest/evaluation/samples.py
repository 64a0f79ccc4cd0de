"""Decides on which origins forecasters are compared."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.api.evaluator import Sample
from backtest.api.history import QUANTILES, Days, Floats
from backtest.api.judging import EvaluationSettings
from backtest.evaluation.cells import Cell

Record = Mapping[str, Any]
Mask = NDArray[np.bool_]
_NO_DAY = np.datetime64("NaT", "D")
_LONG_WEEKEND = np.timedelta64(3, "D")


def make_samples(cells: Sequence[Cell], settings: EvaluationSettings, record: Record) -> list[Sample]:
    """Those of each target and horizon, and then the pooled ones. `record` is as in `run.json`."""
    pools = _pools(cells, record)
    markets: dict[Cell, int] = {}
    for _, pool in pools:
        count = len({_about(cell, record).get("market") for cell in pool} - {None})
        markets |= dict.fromkeys(pool, max(count, 1))
    groups = [_Group(cell.target, [cell], settings, record) for cell in cells]
    groups += [_Group(name, pool, settings, record, bool(record.get("pooled"))) for name, pool in pools]
    if record.get("pooled"):
        _keep_apart(groups[: len(cells)], groups[len(cells) :], record)
    levels = shared_levels(cells) if "pinball" in settings.losses else ()
    return [sample for group in groups for sample in group.samples(markets.get(group.cells[0], 1), levels)]


def shared_levels(cells: Sequence[Cell]) -> tuple[float, ...]:
    """The levels that no forecast with quantiles leaves out."""
    shared = np.ones(len(QUANTILES), bool)
    for bands in (bands for cell in cells for bands in cell.quantiles.values()):
        given = ~np.isnan(bands)
        shared &= given[given.any(axis=1)].all(axis=0)
    return tuple(level for level, kept in zip(QUANTILES, shared) if kept)


def _keep_apart(singles: Sequence["_Group"], pools: Sequence["_Group"], record: Record) -> None:
    """One that is apart at any horizon of a target is apart at all, and costs the others no origin there.

    So is a series from outside that lacks even one of a run's origins.
    """
    outside = set(record.get("outside", ()))
    apart: dict[str, set[str]] = defaultdict(set)
    for group in singles:
        apart[group.name] |= set(group.has) - set(group.main)
        if set(group.main) - outside:
            apart[group.name] |= {
                one for one in outside & set(group.has) if (group.fullest > group.has[one]).any()
            }
    for group in (*singles, *pools):
        lacking = set().union(*(apart[cell.target] for cell in group.cells))
        group.main = [label for label in group.main if label not in lacking] or group.main


def _about(cell: Cell, record: Record) -> Record:
    about: Record = record.get("targets", {}).get(cell.target, {})
    return about


def _pools(cells: Sequence[Cell], record: Record) -> list[tuple[str, list[Cell]]]:
    """The cells of each horizon. One day ahead is never pooled with one quarter ahead."""
    by_step = defaultdict(list)
    for cell in cells:
        by_step[_about(cell, record).get("step") if record.get("pooled") else None].append(cell)
    pools = []
    for step, own in by_step.items():
        if len({cell.target for cell in own}) > 1:
            name = "all" if len(by_step) == 1 else f"all_{step or 'bar'}s"
            for horizon in sorted({cell.horizon for cell in own}):
                pools.append((name, [cell for cell in own if cell.horizon == horizon]))
    return pools


def _settled(cell: Cell, record: Record) -> Days:
    """When each actual is known. An origin on a period's last trading day already knows its average."""
    if _about(cell, record).get("kind") != "average":
        return cell.dates
    latest = cell.origins[np.searchsorted(cell.origins, cell.dates, side="right") - 1]
    return np.where(cell.dates - latest <= _LONG_WEEKEND, latest, cell.dates)


def _span(origins: Days, dates: Days) -> int:
    """The most origins that fall between one forecast's origin and the day before it is settled."""
    rows, columns = np.nonzero(~np.isnat(dates))
    return int((np.searchsorted(origins, dates[rows, columns]) - rows).max(initial=1))


class _Group:
    """Cells side by side. Arrays are (origins, targets)."""

    def __init__(
        self,
        name: str,
        cells: Sequence[Cell],
        settings: EvaluationSettings,
        record: Record,
        weighed: bool = False,
    ) -> None:
        self.name, self.cells, self.settings, self.record, self.weighed = (
            name,
            cells,
            settings,
            record,
            weighed,
        )
        self.origins = reduce(np.union1d if weighed else np.intersect1d, [cell.origins for cell in cells])
        self._places = [
            np.intersect1d(self.origins, cell.origins, assume_unique=True, return_indices=True)[1:]
            for cell in cells
        ]
        labels = cells[0].forecasts
        self.dates = self._side_by_side([_settled(cell, record) for cell in cells], _NO_DAY)
        self.actual = self._scaled([cell.actual for cell in cells])
        self.last = self._scaled([cell.last for cell in cells])
        self.contract = self._side_by_side([cell.contract for cell in cells], np.nan)
        self.forecasts = {label: self._scaled([cell.forecasts[label] for cell in cells]) for label in labels}
        self.quantiles = {label: self._scaled([cell.quantiles[label] for cell in cells]) for label in labels}
        self.has = {label: ~np.isnan(points + self.actual) for label, points in self.forecasts.items()}
        if not weighed:  # unweighed losses compare only over the same targets
            self.has = {label: has & has.all(axis=1, keepdims=True) for label, has in self.has.items()}
        self.fullest = max(self.has.values(), key=np.sum)
        self.main = [label for label in labels if self._is_main(label)]
        self.pairs = [(label, base) for base in settings.benchmarks for label in labels if label != base]

    def _side_by_side(self, arrays: Sequence[NDArray[Any]], gap: Any) -> NDArray[Any]:
        values = np.full((len(self.origins), len(arrays), *arrays[0].shape[1:]), gap)
        for column, (array, (rows, own_rows)) in enumerate(zip(arrays, self._places)):
            values[rows, column] = array[own_rows]
        return values

    def _scaled(self, arrays: Sequence[Floats]) -> Floats:
        values = self._side_by_side(arrays, np.nan)
        return np.log(np.where(values > 0, values, np.nan)) if self.settings.scale == "log" else values

    def _is_main(self, label: str) -> bool:
        """Whether it has nine tenths of the origins, of every target."""
        if np.isnan(self.forecasts[label]).all():
            return False
        lacking = (self.fullest & ~self.has[label]).sum(axis=0)
        return bool((10 * lacking <= self.fullest.sum(axis=0)).all())

    def _scales(self, cells: Sequence[Cell]) -> dict[str, Floats]:
        known = [self.record["scales"].get(cell.target, {}).get(self.settings.scale, {}) for cell in cells]
        names = ("change", "return_change")
        return {name: np.array([scales.get(name) or np.nan for scales in known]) for name in names}

    def _sample(
        self, extra: Sequence[str], scored: Sequence[str], markets: int, levels: tuple[float, ...]
    ) -> Sample:
        """The main forecasters' common origins, narrowed to those that the `extra` ones have too."""
        labels = [label for label in self.has if label in self.main or label in extra]
        common: Mask = np.all([self.fullest, *(self.has[label] for label in labels)], axis=0)
        rows = np.flatnonzero(common.any(axis=1))
        columns = np.flatnonzero(common.any(axis=0)) if len(rows) else np.arange(len(self.cells))
        place = np.ix_(rows, columns)

        def cut(array: NDArray[Any], gap: Any = np.nan) -> NDArray[Any]:
            values = array[place]
            values[~common[place]] = gap
            values.flags.writeable = False
            return values

        origins, dates = self.origins[rows], cut(self.dates, _NO_DAY)
        origins.flags.writeable = False
        cells = [self.cells[column] for column in columns.tolist()]
        forecasters = self.record["study"]["forecasters"]
        return Sample(
            target=self.name,
            targets=tuple(cell.target for cell in cells),
            horizon=cells[0].horizon,
            origins=origins,
            span=_span(origins, dates),
            actual=cut(self.actual),
            last=cut(self.last),
            contract=cut(self.contract),
            no_contract=next((cell.no_contract for cell in cells if cell.no_contract), ""),
            forecasts=MappingProxyType({label: cut(self.forecasts[label]) for label in labels}),
            quantiles=MappingProxyType({label: cut(self.quantiles[label]) for label in labels}),
            levels=QUANTILES,
            forecasters=tuple(scored),
            pairs=tuple(pair for pair in self.pairs if set(pair) - set(self.main) == set(extra)),
            apart=bool(extra),
            expanding=frozenset(
                name for name in forecasters if forecasters[name].get("window") == "expanding"
            ),
            scales=self._scales(cells),
            scale=self.settings.scale,
            losses=self.settings.losses,
            seed=self.settings.seed,
            dates=dates,
            weighed=self.weighed,
            markets=markets,
            pinball_levels=levels,
        )

    def samples(self, markets: int, levels: tuple[float, ...]) -> Iterator[Sample]:
        """The main sample, one for each forecaster apart, and one for each pair of which both are apart."""
        apart = [label for label in self.has if label not in self.main]
        yield self._sample((), self.main, markets, levels)
        for label in apart:
            yield self._sample([label], [label], markets, levels)
        for pair in dict.fromkeys(tuple(sorted(pair)) for pair in self.pairs if set(pair) <= set(apart)):
            yield self._sample(pair, (), markets, levels)
