"""A target's forecasts as arrays, for the charts and tables that show prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from backtest import Floats, Results
from backtest_plugins.verdict.pooling import Days


@dataclass(frozen=True, eq=False)
class Track:
    """Arrays are (origins, horizons), with NaN or NaT in the gaps."""

    origins: Days
    horizons: list[int]
    dates: Days
    actual: Floats
    last: Floats
    forecasts: dict[str, Floats]
    """Of the forecasters that made any."""
    latest_quantiles: dict[str, dict[int, Floats]]
    """At the last origin, by forecaster and then percent: (horizons,)."""

    @cached_property
    def start(self) -> Floats:
        """(origins,): the target's price at each origin."""
        return np.asarray(pd.DataFrame(self.last).bfill(axis=1).to_numpy()[:, 0])

    def latest(self, label: str) -> Floats:
        """(horizons,): the forecasts at the last origin."""
        if label not in self.forecasts:
            return np.full(len(self.horizons), np.nan)
        return np.asarray(self.forecasts[label][-1])

    def has_latest(self, label: str) -> bool:
        return not np.isnan(self.latest(label)).all()

    def quantile(self, label: str, percent: int) -> Floats:
        """(horizons,): at the last origin."""
        return self.latest_quantiles.get(label, {}).get(percent, np.full(len(self.horizons), np.nan))

    def outcomes(self, with_origins: bool) -> tuple[Days, Floats]:
        """The target's own history: its actuals, and if asked its prices at the origins."""
        dates, prices = self.dates.ravel(), self.actual.ravel()
        if with_origins:
            dates, prices = np.concatenate([self.origins, dates]), np.concatenate([self.start, prices])
        known = ~np.isnan(prices)
        dates, first = np.unique(dates[known], return_index=True)
        return dates, prices[known][first]


def _track(rows: pd.DataFrame, quantiles: pd.DataFrame) -> Track:
    origins, row = np.unique(rows["origin"].to_numpy("M8[D]"), return_inverse=True)
    horizons, column = np.unique(rows["horizon"].to_numpy(), return_inverse=True)
    layer, labels = pd.factorize(rows["forecaster"])
    shape = (len(origins), len(horizons))
    dates, actual, last = np.full(shape, "NaT", "M8[D]"), np.full(shape, np.nan), np.full(shape, np.nan)
    dates[row, column] = rows["date"].to_numpy("M8[D]")
    actual[row, column], last[row, column] = rows["actual"], rows["last"]
    forecasts = np.full((len(labels), *shape), np.nan)
    forecasts[layer, row, column] = rows["forecast"]
    latest: dict[str, dict[int, Floats]] = {}
    newest = quantiles.loc[quantiles["origin"] == origins[-1], ["forecaster", "horizon", "quantile", "value"]]
    for label, horizon, level, value in newest.itertuples(index=False):
        values = latest.setdefault(label, {}).setdefault(round(100 * level), np.full(len(horizons), np.nan))
        values[np.searchsorted(horizons, horizon)] = value
    return Track(origins, horizons.tolist(), dates, actual, last, dict(zip(labels, forecasts)), latest)


def make_tracks(results: Results) -> dict[str, Track]:
    """By target."""
    by_target = results.forecasts.groupby("target", sort=False)
    newest = results.quantiles[results.quantiles["origin"].isin(by_target["origin"].max())]
    return {str(target): _track(rows, newest[newest["target"] == target]) for target, rows in by_target}
