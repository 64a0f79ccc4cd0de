"""From cells to samples: each cell alone, and the cells of each horizon as a pool."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.api.description import RunDescription
from backtest.api.evaluator import Sample
from backtest.api.figures import logs
from backtest.api.history import QUANTILES, Days, Floats, FrozenMapping
from backtest.evaluation.cells import Cell
from backtest.evaluation.completeness import (
    Mask,
    Presence,
    compared_together,
    fullest_mask,
    incomplete_forecasters,
)
from backtest.market.dating import NO_DAY, latest_known

_LONG_WEEKEND = np.timedelta64(3, "D")


def make_samples(cells: Sequence[Cell], run: RunDescription) -> tuple[list[Sample], RunDescription]:
    """The samples of each cell and then of each pool; and the description, saying who is incomplete."""
    pinball_levels = shared_levels(cells) if "pinball" in run.evaluation.losses else ()
    singles = [_Panel(cell.target, [cell], run, weighted=False) for cell in cells]
    pools = [_Panel(name, pooled, run, run.weighted) for name, pooled in _pools(cells, run)]
    incomplete = incomplete_forecasters([panel.presence for panel in singles], run)

    markets_in_pool: dict[Cell, int] = {}
    for pool in pools:
        markets = {run.targets[cell.target].market for cell in pool.cells} - {""}
        markets_in_pool |= dict.fromkeys(pool.cells, max(len(markets), 1))
    samples = []
    for panel in (*singles, *pools):
        together = compared_together(panel.presence, incomplete)
        samples += panel.samples(together, markets_in_pool.get(panel.cells[0], 1), pinball_levels)

    forecasters = {}
    for label, forecaster in run.forecasters.items():
        targets = tuple(target for target in incomplete if label in incomplete[target])
        forecasters[label] = replace(forecaster, incomplete=targets)
    return samples, replace(run, forecasters=forecasters)


def shared_levels(cells: Sequence[Cell]) -> tuple[float, ...]:
    """The levels that no forecast with quantiles leaves out."""
    shared = np.ones(len(QUANTILES), bool)
    for cell in cells:
        for quantiles in cell.quantiles.values():
            given = ~np.isnan(quantiles)
            shared &= given[given.any(axis=1)].all(axis=0)
    return tuple(level for level, is_shared in zip(QUANTILES, shared) if is_shared)


def _pools(cells: Sequence[Cell], run: RunDescription) -> Iterator[tuple[str, list[Cell]]]:
    """The name and the cells of each. One day ahead is never pooled with one quarter ahead."""
    by_step = defaultdict(list)
    for cell in cells:
        step = run.targets[cell.target].step if run.weighted else ""
        by_step[step].append(cell)
    for step, step_cells in by_step.items():
        if len({cell.target for cell in step_cells}) < 2:
            continue
        name = "all" if len(by_step) == 1 else f"all_{step or 'bar'}s"
        for horizon in sorted({cell.horizon for cell in step_cells}):
            yield name, [cell for cell in step_cells if cell.horizon == horizon]


def _settlement_days(cell: Cell, run: RunDescription) -> Days:
    """When each actual is known. An origin on a period's last trading day already knows its average."""
    if run.targets[cell.target].kind != "average":
        return cell.dates
    latest_origins = cell.origins[latest_known(cell.origins, cell.dates)]
    return np.where(cell.dates - latest_origins <= _LONG_WEEKEND, latest_origins, cell.dates)


def _span(origins: Days, dates: Days) -> int:
    """The most origins that fall between one forecast's origin and the day before it is settled."""
    rows, columns = np.nonzero(~np.isnat(dates))
    return int((np.searchsorted(origins, dates[rows, columns]) - rows).max(initial=1))


class _Panel:
    """One cell, or a pool's cells side by side. Arrays are (origins, targets), on the study's scale.

    A weighted pool has every origin that any of its cells has. Any other has those that they all have.
    """

    def __init__(self, name: str, cells: Sequence[Cell], run: RunDescription, weighted: bool) -> None:
        self.name = name
        self.cells = cells
        self.run = run
        self.weighted = weighted
        self.origins = reduce(np.union1d if weighted else np.intersect1d, [cell.origins for cell in cells])
        self._rows = [
            np.intersect1d(self.origins, cell.origins, assume_unique=True, return_indices=True)[1:]
            for cell in cells
        ]
        self.dates = self._side_by_side([_settlement_days(cell, run) for cell in cells], NO_DAY)
        self.contract = self._side_by_side([cell.contract for cell in cells], np.nan)
        self.actual = self._on_scale([cell.actual for cell in cells])
        self.last = self._on_scale([cell.last for cell in cells])
        self.forecasts = {}
        self.quantiles = {}
        for label in run.labels:
            self.forecasts[label] = self._on_scale([cell.forecasts[label] for cell in cells])
            self.quantiles[label] = self._on_scale([cell.quantiles[label] for cell in cells])
        self.other_quantiles = {label: self._other_quantiles(label) for label in run.labels}
        self.presence = self._presence()
        self.pairs = [
            (label, benchmark)
            for benchmark in run.evaluation.benchmarks
            for label in run.labels
            if label != benchmark
        ]

    def _side_by_side(self, arrays: Sequence[NDArray[Any]], gap: Any) -> NDArray[Any]:
        values = np.full((len(self.origins), len(arrays), *arrays[0].shape[1:]), gap)
        for column, (rows, cell_rows) in enumerate(self._rows):
            values[rows, column] = arrays[column][cell_rows]
        return values

    def _on_scale(self, arrays: Sequence[Floats]) -> Floats:
        values = self._side_by_side(arrays, np.nan)
        if self.run.evaluation.scale == "log":
            return logs(values)
        return values

    def _other_quantiles(self, label: str) -> dict[float, Floats]:
        by_cell = [cell.other_quantiles.get(label, {}) for cell in self.cells]
        by_level = {}
        for level in sorted(set().union(*by_cell)):
            gaps = (np.full(len(cell.origins), np.nan) for cell in self.cells)
            by_level[level] = self._on_scale([given.get(level, gap) for given, gap in zip(by_cell, gaps)])
        return by_level

    def _presence(self) -> Presence:
        judged = {}
        for label, forecasts in self.forecasts.items():
            judged[label] = ~np.isnan(forecasts + self.actual)
            if not self.weighted:  # unweighted losses compare only over the same targets
                judged[label] &= judged[label].all(axis=1, keepdims=True)
        return Presence(
            targets=tuple(cell.target for cell in self.cells),
            judged=judged,
            absent=frozenset(label for label in judged if np.isnan(self.forecasts[label]).all()),
            fullest=fullest_mask(judged, self.run.evaluation.benchmarks),
        )

    def _mase_scales(self, cells: Sequence[Cell]) -> dict[str, Floats]:
        by_target = [
            self.run.targets[cell.target].scales.get(self.run.evaluation.scale, {}) for cell in cells
        ]
        return {
            name: np.array([scales.get(name) or np.nan for scales in by_target])
            for name in ("change", "return_change")
        }

    def _sample(self, together: Sequence[str], others: Sequence[str]) -> Sample:
        """On the origins that those compared `together` share, narrowed to those that the `others` have."""
        labels = [label for label in self.run.labels if label in together or label in others]
        masks = [self.presence.judged[label] for label in labels]
        shared: Mask = np.all([self.presence.fullest, *masks], axis=0)
        rows = np.flatnonzero(shared.any(axis=1))
        columns = np.flatnonzero(shared.any(axis=0)) if len(rows) else np.arange(len(self.cells))
        place = np.ix_(rows, columns)

        def cut(array: NDArray[Any], gap: Any = np.nan) -> NDArray[Any]:
            values = array[place]
            values[~shared[place]] = gap
            values.flags.writeable = False
            return values

        origins = self.origins[rows]
        origins.flags.writeable = False
        dates = cut(self.dates, NO_DAY)
        cells = [self.cells[column] for column in columns.tolist()]
        described = self.run.forecasters
        other_quantiles = {}
        for label in labels:
            by_level = {level: cut(values) for level, values in self.other_quantiles[label].items()}
            if by_level:
                other_quantiles[label] = by_level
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
            forecasts=FrozenMapping({label: cut(self.forecasts[label]) for label in labels}),
            quantiles=FrozenMapping({label: cut(self.quantiles[label]) for label in labels}),
            levels=QUANTILES,
            other_quantiles=FrozenMapping(other_quantiles),
            forecasters=tuple(others or together),
            pairs=tuple(pair for pair in self.pairs if set(pair) - set(together) == set(others)),
            apart=bool(others),
            expanding=frozenset(label for label in described if described[label].expanding),
            roles=FrozenMapping({label: described[label].role for label in labels}),
            scales=self._mase_scales(cells),
            scale=self.run.evaluation.scale,
            losses=self.run.evaluation.losses,
            seed=self.run.evaluation.seed,
            dates=dates,
            weighed=self.weighted,
        )

    def samples(
        self, together: Sequence[str], markets: int, pinball_levels: tuple[float, ...]
    ) -> list[Sample]:
        """The main sample; one for each other forecaster; and one for each pair of two such."""
        others = [label for label in self.run.labels if label not in together]
        samples = [self._sample(together, ())]
        samples += [self._sample(together, [label]) for label in others]
        other_pairs = [frozenset(pair) for pair in self.pairs if set(pair) <= set(others)]
        for pair in dict.fromkeys(other_pairs):
            samples.append(replace(self._sample(together, list(pair)), forecasters=()))
        return [replace(sample, markets=markets, pinball_levels=pinball_levels) for sample in samples]
