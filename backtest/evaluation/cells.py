"""The forecast table as arrays: one cell for each target and horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.api.history import QUANTILES, Days, Floats
from backtest.market.dating import latest_known
from backtest.market.schedule import Ints
from backtest.store.tables import stack, with_quantiles


class Volatility(NamedTuple):
    """The columns of the table `volatility` that intervals need; NaN where no run supplied them."""

    years: Floats
    """The wait, as expected at the origin."""
    known: Floats
    """The part of the target that was known at the origin."""
    deviation: Floats
    """The standard deviation of the rest."""
    relative: Floats
    """That of its log; NaN for a target that may cross zero."""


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
    volatility: Volatility
    contract: Floats
    """The origin's price of the contract that will be the target."""
    no_contract: str
    """Why there is no such price; empty where nobody would look for one."""
    other_quantiles: dict[str, dict[float, Floats]] = field(default_factory=dict)
    """By outside series and level: its quantiles at levels that are not ours."""

    def known(self, usable: NDArray[np.bool_]) -> tuple[Ints, Ints]:
        """The `usable` rows in the order in which their actuals came, and how many each origin has seen."""
        rows = np.flatnonzero(usable & ~np.isnan(self.actual))
        rows = rows[np.argsort(self.dates[rows], kind="stable")]
        return rows, latest_known(self.dates[rows], self.origins) + 1


def _on_origins(rows: pd.DataFrame, column: str, origins: Days) -> Floats:
    values = pd.Series(rows[column].to_numpy(), rows["origin"].to_numpy("M8[D]").astype(np.int64))
    return np.asarray(values.reindex(origins.astype(np.int64)), dtype=float)


def _other_quantiles(rows: pd.DataFrame, origins: Days) -> dict[str, dict[float, Floats]]:
    by_label: dict[str, dict[float, Floats]] = {}
    for (label, level), at_level in rows.groupby(["forecaster", "quantile"]) if len(rows) else ():
        by_label.setdefault(label, {})[float(level)] = _on_origins(at_level, "value", origins)
    return by_label


def _no_contract(volatility: pd.DataFrame) -> str:
    """The reason that holds for every target, if one does."""
    if volatility.empty:
        return "no source holds the prices of the contracts. Add a run of this release"
    if volatility["contract"].isna().all() and (volatility["no_contract"] == "").all():
        return "it needs an Fn target whose contract is quoted at the origin. Add one, such as F1"
    return ""


def _cell(
    rows: pd.DataFrame, quantiles: pd.DataFrame, volatility: pd.DataFrame, labels: pd.Index, no_contract: str
) -> Cell:
    """From the rows of one target and horizon in each table."""
    origins, first_rows, places = np.unique(
        rows["origin"].to_numpy("M8[D]"), return_index=True, return_inverse=True
    )
    points = np.full((len(labels), len(origins)), np.nan)
    points[_places(labels, rows["forecaster"]), places] = rows["forecast"]

    at_our_levels = quantiles["quantile"].isin(QUANTILES)
    other_quantiles = _other_quantiles(quantiles[~at_our_levels], origins)
    quantiles = quantiles[at_our_levels]
    places = np.searchsorted(origins, quantiles["origin"].to_numpy("M8[D]"))
    levels = np.searchsorted(QUANTILES, quantiles["quantile"])
    bands = np.full((*points.shape, len(QUANTILES)), np.nan)
    bands[_places(labels, quantiles["forecaster"]), places, levels] = quantiles["value"]
    return Cell(
        target=rows["target"].iloc[0],
        horizon=int(rows["horizon"].iloc[0]),
        origins=origins,
        dates=rows["date"].to_numpy("M8[D]")[first_rows],
        actual=rows["actual"].to_numpy()[first_rows],
        last=rows["last"].to_numpy()[first_rows],
        forecasts=dict(zip(labels, points)),
        quantiles=dict(zip(labels, bands)),
        volatility=Volatility(*(_on_origins(volatility, name, origins) for name in Volatility._fields)),
        contract=_on_origins(volatility, "contract", origins),
        no_contract=no_contract or next(iter(volatility["no_contract"]), ""),
        other_quantiles=other_quantiles,
    )


def to_cells(
    forecasts: pd.DataFrame, quantiles: pd.DataFrame, labels: Sequence[str], volatility: pd.DataFrame
) -> list[Cell]:
    """Targets in their order of appearance, horizons ascending. Every label is in every cell."""
    no_contract = _no_contract(volatility)
    forecast_rows = forecasts.groupby(["target", "horizon"]).indices
    quantile_rows = quantiles.groupby(["target", "horizon"]).indices
    volatility_rows = volatility.groupby(["target", "horizon"]).indices
    targets = list(forecasts["target"].unique())
    cells = []
    for key in sorted(forecast_rows, key=lambda key: (targets.index(key[0]), key[1])):
        cell = _cell(
            forecasts.take(forecast_rows[key]),
            quantiles.take(quantile_rows.get(key, [])),
            volatility.take(volatility_rows.get(key, [])),
            pd.Index(labels),
            no_contract,
        )
        cells.append(cell)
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
        name: np.concatenate([getattr(cell, attribute) for cell in cells])
        for name, attribute in fields.items()
    }
    columns["horizon"] = np.repeat([cell.horizon for cell in cells], sizes)
    order = np.lexsort((columns["horizon"], columns["origin"], target))
    common = pd.DataFrame(columns | {"target": targets.take(target)}).take(order)
    forecasts = []
    quantiles = []
    for label in labels:
        points = np.concatenate([cell.forecasts[label] for cell in cells])[order]
        made = ~np.isnan(points)
        forecasts.append(common[made].assign(forecaster=label, forecast=points[made]))
        bands = np.concatenate([cell.quantiles[label] for cell in cells])[order[made]]
        quantiles.append(with_quantiles(forecasts[-1], bands))
    return stack("forecasts", forecasts), stack("quantiles", quantiles)
