"""A target's forecasts as arrays, for the charts and tables that show prices."""

from collections import defaultdict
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
    latest_quantiles: dict[tuple[str, float], Floats]
    """At the last origin, by forecaster and percent: (horizons,)."""

    @cached_property
    def start(self) -> Floats:
        """(origins,): the target's price at each origin."""
        return np.asarray(pd.DataFrame(self.last).bfill(axis=1).to_numpy()[:, 0])

    def latest(self, label: str) -> Floats:
        """(horizons,): the forecasts at the last origin."""
        if label not in self.forecasts:
            return np.full(len(self.horizons), np.nan)
        return np.asarray(self.forecasts[label][-1])

    def latest_columns(self, label: str) -> list[int]:
        """Those of the horizons that the forecaster has at the last origin."""
        columns: list[int] = np.flatnonzero(~np.isnan(self.latest(label))).tolist()
        return columns

    def has_latest(self, label: str) -> bool:
        return bool(self.latest_columns(label))

    def quantile(self, label: str, percent: float) -> Floats:
        """(horizons,): at the last origin."""
        return self.latest_quantiles.get((label, percent), np.full(len(self.horizons), np.nan))

    def band(self, label: str, percent: int) -> tuple[Floats, Floats]:
        """(horizons,): the ends of a central band at the last origin, both NaN wherever either is."""
        low = self.quantile(label, 50 - percent / 2)
        high = self.quantile(label, 50 + percent / 2)
        lacking = np.isnan(low + high)
        return np.where(lacking, np.nan, low), np.where(lacking, np.nan, high)

    def bands(self, label: str) -> list[int]:
        """The percents of those that the forecaster has at the last origin, the widest first."""
        lower_ends = sorted(end for owner, end in self.latest_quantiles if owner == label and end < 50)
        percents = [round(100 - 2 * end) for end in lower_ends]
        return [percent for percent in percents if not np.isnan(self.band(label, percent)).all()]

    def quoted_band(self, label: str) -> int:
        """The percent of the band to quote: 80, or the nearest to it that the forecaster has."""
        return min(self.bands(label), key=lambda percent: abs(percent - 80), default=80)

    def outcomes(self, with_origins: bool) -> tuple[Days, Floats]:
        """The target's history: its actuals, and if asked its prices at the origins."""
        dates = self.dates.ravel()
        prices = self.actual.ravel()
        if with_origins:
            dates = np.concatenate([self.origins, dates])
            prices = np.concatenate([self.start, prices])
        known = ~np.isnan(prices)
        dates, first = np.unique(dates[known], return_index=True)
        return dates, prices[known][first]


def _by_forecaster_and_percent(
    quantiles: pd.DataFrame, horizons: list[int]
) -> dict[tuple[str, float], Floats]:
    arrays: dict[tuple[str, float], Floats] = defaultdict(lambda: np.full(len(horizons), np.nan))
    for row in quantiles.itertuples(index=False):
        percent = round(100 * row.quantile, 6)
        arrays[row.forecaster, percent][horizons.index(row.horizon)] = row.value
    return dict(arrays)


def _track(table: pd.DataFrame, quantiles: pd.DataFrame) -> Track:
    origins, row = np.unique(table["origin"].to_numpy("M8[D]"), return_inverse=True)
    horizons, column = np.unique(table["horizon"].to_numpy(), return_inverse=True)
    layer, labels = pd.factorize(table["forecaster"])
    shape = (len(origins), len(horizons))

    def spread(name: str) -> Floats:
        values = np.full(shape, np.nan)
        values[row, column] = table[name]
        return values

    dates = np.full(shape, "NaT", "M8[D]")
    dates[row, column] = table["date"].to_numpy("M8[D]")
    forecasts = np.full((len(labels), *shape), np.nan)
    forecasts[layer, row, column] = table["forecast"]
    latest = quantiles[quantiles["origin"] == origins[-1]]
    return Track(
        origins=origins,
        horizons=horizons.tolist(),
        dates=dates,
        actual=spread("actual"),
        last=spread("last"),
        forecasts=dict(zip(labels, forecasts)),
        latest_quantiles=_by_forecaster_and_percent(latest, horizons.tolist()),
    )


def make_tracks(results: Results) -> dict[str, Track]:
    """By target."""
    by_target = results.forecasts.groupby("target", sort=False)
    newest = results.quantiles[results.quantiles["origin"].isin(by_target["origin"].max())]
    return {str(target): _track(table, newest[newest["target"] == target]) for target, table in by_target}
