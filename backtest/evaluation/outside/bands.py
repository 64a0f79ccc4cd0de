"""A file's own quantiles: put in order, and never replaced."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from backtest.api.history import QUANTILES
from backtest.api.quantiles import crossing, in_order, quantile_name
from backtest.errors import counted, listing
from backtest.notices import Notice, caution, note
from backtest.reading.table import DataTable

_SLIGHT = 0.05
"""The share of a band's upper end by which sorting may move a quantile without raising a doubt."""


def sorted_quantiles(quantiles: pd.DataFrame, rows: pd.DataFrame, table: DataTable) -> pd.DataFrame:
    """Each row in rising order, with its gaps where they were. Tells the table of those that crossed."""
    quantiles = quantiles.sort_index(axis=1)
    given = quantiles.to_numpy(float)
    values = in_order(given)
    crossed = crossing(given)
    if crossed.any():
        moves = np.nanmax(np.abs(values - given), axis=1, initial=0)
        gross = moves > _SLIGHT * np.abs(np.nan_to_num(values)).max(axis=1)
        line = rows["line"][gross if gross.any() else crossed].iloc[0]
        cause = f"Sorted the quantiles of {counted(crossed.sum(), 'forecast')}, which crossed"
        where = f"as on {table.dialect.unit} {line}"
        if gross.any():
            mend = "Check the names of the columns: q10 is the low end, with 10% of outcomes below it."
            table.notices.append(caution(f"{cause}: {gross.sum():,} widely, {where}.", mend))
        else:
            table.notices.append(note(f"{cause} slightly, {where}."))
    return pd.DataFrame(values, quantiles.index, quantiles.columns)


def _what_is_judged(levels: Collection[float]) -> str:
    bands = [f"{100 - 200 * level:g}%" for level in levels if level < 0.5 and round(1 - level, 9) in levels]
    pinball = f"the pinball loss of {listing(map(quantile_name, levels))}"
    return f"the coverage of the {listing(reversed(bands))} band, and {pinball}" if bands else pinball


def about_bands(rows: pd.DataFrame, quantiles: pd.DataFrame) -> Iterator[Notice]:
    """Of the forecasts that are judged, and their quantiles."""
    labels_by_levels = defaultdict(list)
    for label, given in quantiles.notna().groupby(rows["forecaster"], sort=False):
        levels = tuple(given.columns[given.any()])
        if levels and levels != QUANTILES:
            labels_by_levels[levels].append(label)
        with_quantiles = given.any(axis=1).sum()
        if 0 < with_quantiles < len(given):
            yield note(
                f"{label} has quantiles for {with_quantiles:,} of {counted(len(given), 'forecast')}. The "
                "others get none, and intervals are compared on the origins that have them."
            )
    for levels, labels in labels_by_levels.items():
        yield note(
            f"The quantiles of {listing(labels)} are judged as given, by {_what_is_judged(levels)}. "
            "No other levels are filled in."
        )
    outside = (quantiles.max(axis=1) < rows["forecast"]) | (quantiles.min(axis=1) > rows["forecast"])
    has_band = quantiles.count(axis=1) > 1
    if 2 * (outside & has_band).sum() > has_band.sum():
        yield caution(
            "Most forecasts lie outside their own quantiles.", "Give those as prices, not as differences."
        )
