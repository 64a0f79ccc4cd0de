"""Signs that a forecaster's figures are no forecasts of the price, whoever made them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.api.description import RunDescription
from backtest.errors import counted, listing
from backtest.evaluation.merge import same_figures
from backtest.notices import Notice, caution

Columns = Mapping[str, NDArray[Any]]
"""Columns of the forecasts as arrays, which are far quicker than a frame for each of many targets."""

_FAR = 1.5
"""A ratio to the price at the origin that no sound forecaster keeps up at its shortest horizon."""
_FAR_FOR_A_MODEL = 2.0
"""It was handed prices in the right unit, and may be as slow as a long mean."""
_SLIP = 8
"""A ratio to the price at the origin that marks a blank written as 0 or -999, or a misplaced point."""
_FEWEST = 5
_ROUNDED = 1e-3
"""The share by which an outcome may be off once it is rounded to three or four digits."""
_OPEN = pd.Timedelta(days=10)
"""Of a period that holds the origin: so much of it leaves its average in doubt."""
_NEARLY_ALL = 0.8


def _about_level(label: str, target: str, rows: Columns, far: float) -> Iterator[Notice]:
    priced = rows["last"] > 0
    if not priced.any():
        return
    nearest = priced & (rows["horizon"] == rows["horizon"][priced].min())
    typical = np.median(rows["forecast"][nearest] / rows["last"][nearest])
    if typical > far or typical < 1 / far:
        yield caution(
            f"The nearest forecasts of {label} are typically {typical:.3g} times the price of {target} at "
            "the origin.",
            "Check their unit and currency, and that they are not logs or changes.",
        )


def _about_slips(label: str, target: str, rows: pd.DataFrame) -> Iterator[Notice]:
    rows = rows[rows["last"] > 0]
    is_near_last = (rows["forecast"] / rows["last"]).between(1 / _SLIP, _SLIP)
    foresaw_a_leap = (rows["forecast"] / rows["actual"]).between(1 / _SLIP, _SLIP)
    slips = rows[~is_near_last & ~foresaw_a_leap]
    if len(slips):
        first = slips.iloc[0]
        yield caution(
            f"{label} has {counted(len(slips), 'forecast')} of {target} far from any price, such as "
            f"{first['forecast']:.6g} from {first['origin']:%F}, when the price was {first['last']:.6g}.",
            "Mend them. If such a figure stands for no forecast, empty its cell.",
        )


def _about_sign(label: str, target: str, rows: pd.DataFrame) -> Iterator[Notice]:
    nearest = rows[rows["horizon"] == rows["horizon"].min()]
    is_opposite = nearest["forecast"] * nearest["last"] < 0
    if len(nearest) >= _FEWEST and is_opposite.mean() > _NEARLY_ALL:
        yield caution(
            f"Most of the nearest forecasts of {label} have the opposite sign to {target} at the origin.",
            "Check which leg is taken from which.",
        )


def _repeats_actuals(rows: pd.DataFrame) -> bool:
    """Whether most forecasts are the outcome itself, or nearly all at one horizon are but for rounding."""
    is_open = (rows["horizon"] > 0) | (rows["date"] - rows["origin"] >= _OPEN)
    unknown = rows[is_open & (rows["actual"] != rows["last"])].dropna(subset="actual")
    exact = same_figures(unknown["forecast"], unknown["actual"])
    if len(exact) >= _FEWEST and exact.mean() > 0.5:
        return True
    rounding = _ROUNDED * unknown["actual"].abs()
    is_close = (unknown["forecast"] - unknown["actual"]).abs() <= rounding
    has_moved = (unknown["last"] - unknown["actual"]).abs() > rounding
    by_horizon = is_close[has_moved].groupby(unknown["horizon"])
    return bool(((by_horizon.size() >= _FEWEST) & (by_horizon.mean() > _NEARLY_ALL)).any())


def about_figures(forecasts: pd.DataFrame, run: RunDescription) -> Iterator[Notice]:
    """Of the forecasters that were given, before any are combined."""
    knowing = []
    made = forecasts[forecasts["forecast"].notna()]
    columns = {name: made[name].to_numpy() for name in ("horizon", "forecast", "last")}
    for (label, target), places in sorted(made.groupby(["forecaster", "target"]).indices.items()):
        figures = {name: values[places] for name, values in columns.items()}
        is_signed = run.targets[target].signed
        if run.forecasters[label].role != "outside":
            if not is_signed:
                yield from _about_level(label, target, figures, _FAR_FOR_A_MODEL)
            continue
        rows = made.take(places)
        if is_signed:
            yield from _about_sign(label, target, rows)
        else:
            about_level = list(_about_level(label, target, figures, _FAR))
            yield from about_level or _about_slips(label, target, rows)
        if _repeats_actuals(rows):
            knowing.append(label)
    if knowing:
        yield caution(
            f"Most forecasts of {listing(dict.fromkeys(knowing))} equal the actual, at one horizon or more.",
            "Remove any column or rows of outcomes, and check that no forecast was overwritten later.",
        )
