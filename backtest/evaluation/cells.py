"""The forecast table as arrays: one cell for each target and horizon."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.api.history import QUANTILES, Days, Floats
from backtest.market.calendar import Ints
from backtest.store.tables import stack, with_quantiles


@dataclass(frozen=True, eq=False)
class Cell:
    """Arrays run over the origins that any forecaster has; a gap is NaN."""

    target: str
    horizon: int
    origins: Days
    dates: Days
    actual: Floats
    last: Floats
    forecasts: dict[str, Floats]
    quantiles: dict[str, Floats]
    """(origins, levels)"""

    def known(self, usable: NDArray[np.bool_]) -> tuple[Ints, Ints]:
        """The `usable` rows in the order in which their actuals came, and how many each origin has seen."""
        rows = np.flatnonzero(usable & ~np.isnan(self.actual))
        rows = rows[np.argsort(self.dates[rows], kind="stable")]
        return rows, np.searchsorted(self.dates[rows], self.origins, side="right")


def to_cells(forecasts: pd.DataFrame, quantiles: pd.DataFrame, labels: Sequence[str]) -> list[Cell]:
    """Targets in their order of appearance, horizons ascending. Every label is in every cell."""
    keys, index, cells = ["target", "horizon"], pd.Index(labels), []
    by_cell, quantiles_by_cell = forecasts.groupby(keys).indices, quantiles.groupby(keys).indices
    order = list(forecasts["target"].unique())
    for target, horizon in sorted(by_cell, key=lambda key: (order.index(key[0]), key[1])):
        rows = forecasts.take(by_cell[target, horizon])
        origins, first, at = np.unique(
            rows["origin"].to_numpy("M8[D]"), return_index=True, return_inverse=True
        )
        points = np.full((len(labels), len(origins)), np.nan)
        points[_places(index, rows["forecaster"]), at] = rows["forecast"]
        bands, own = (
            np.full((*points.shape, len(QUANTILES)), np.nan),
            quantiles.take(quantiles_by_cell.get((target, horizon), [])),
        )
        at = np.searchsorted(origins, own["origin"].to_numpy("M8[D]"))
        bands[_places(index, own["forecaster"]), at, np.searchsorted(QUANTILES, own["quantile"])] = own[
            "value"
        ]
        dates, actual, last = (
            rows["date"].to_numpy("M8[D]"),
            rows["actual"].to_numpy(),
            rows["last"].to_numpy(),
        )
        common = (origins, dates[first], actual[first], last[first])
        cells.append(Cell(target, int(horizon), *common, dict(zip(labels, points)), dict(zip(labels, bands))))
    return cells


def _places(index: pd.Index, names: pd.Series) -> Ints:
    codes, distinct = pd.factorize(names)
    return np.asarray(index.get_indexer(distinct)[codes])


def to_tables(cells: Sequence[Cell], labels: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The forecasts and their quantiles, by forecaster, target, origin and horizon."""
    if not cells:
        return stack("forecasts", []), stack("quantiles", [])
    targets = pd.Index(dict.fromkeys(cell.target for cell in cells))
    sizes = [len(cell.origins) for cell in cells]
    target = np.repeat(targets.get_indexer([cell.target for cell in cells]), sizes)
    fields = {"origin": "origins", "date": "dates", "actual": "actual", "last": "last"}
    columns = {
        name: np.concatenate([getattr(cell, field) for cell in cells]) for name, field in fields.items()
    }
    columns["horizon"] = np.repeat([cell.horizon for cell in cells], sizes)
    order = np.lexsort((columns["horizon"], columns["origin"], target))
    common = pd.DataFrame(columns | {"target": targets.take(target)}).take(order)
    forecasts, quantiles = [], []
    for label in labels:
        points = np.concatenate([cell.forecasts[label] for cell in cells])[order]
        made = ~np.isnan(points)
        forecasts.append(common[made].assign(forecaster=label, forecast=points[made]))
        bands = np.concatenate([cell.quantiles[label] for cell in cells])[order[made]]
        quantiles.append(with_quantiles(forecasts[-1], bands))
    return stack("forecasts", forecasts), stack("quantiles", quantiles)
