"""Which horizons the labels of a forecaster's answer mean."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from backtest.api.description import STEPS
from backtest.api.history import History, Request
from backtest.errors import InputError, listing
from backtest.market.dating import bar_date, bar_meant, weeks_are_ambiguous
from backtest.reading.dates import looks_like_date
from backtest.reading.levels import parse_quantile
from backtest.reading.periods import parse_period, period_name

_BY_POSITION = "Label it with request.dates or request.horizons, or return a plain array."
_HORIZON = re.compile(r"(?:h|horizon|step|t\+)?[ _=]?(\d+)(?:\.0)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")
_SPANS_OF_TIME = ("d", "day", "w", "week", "m", "month", "q", "quarter", "y", "year")
_DATED = re.compile(r"\d{4}[-/Q].*")
_STATISTICS = ("mean", "median", "sd", "se", "std", "mean_se", "variance")


def counts_rows(labels: pd.Index) -> bool:
    """Whether these are pandas' default labels, which say nothing."""
    return labels.dtype.kind == "i" and list(labels) == list(range(len(labels)))


def as_times(labels: pd.Index) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if all(isinstance(label, date | np.datetime64) for label in labels):
        return pd.DatetimeIndex(labels)
    if all(isinstance(label, pd.Period) or _DATED.fullmatch(str(label)) for label in labels):
        return pd.PeriodIndex([pd.Period(label) for label in labels])
    periods = [parse_period(label) for label in labels if isinstance(label, str) and not label.isdigit()]
    names = [period_name(period.end, period.step) for period in periods if period]
    return pd.PeriodIndex(list(map(pd.Period, names))) if len(names) == len(labels) else None


def _as_numbers(labels: pd.Index) -> list[int] | None:
    matches = [_HORIZON.fullmatch(str(label)) for label in labels]
    return [int(match[1]) for match in matches if match] if all(matches) else None


def _numbers_in_words(labels: pd.Index, history: History, request: Request) -> list[int] | None:
    """The horizons in labels that differ only in a number, such as `3m` and `lead_3`, if those are plain."""
    matches = [match for label in labels if (match := _NUMBERED.fullmatch(str(label)))]
    words = {(match[1] + match[3]).strip(" _+-").lower().removesuffix("s") for match in matches}
    if len(labels) < 2 or len(matches) < len(labels) or len(words) > 1:
        return None
    numbers = [int(match[2]) for match in matches]
    step = STEPS[history.frequency]
    if words <= {step, step[0]}:
        return numbers
    if words.isdisjoint(_SPANS_OF_TIME) and set(request.horizons) <= set(numbers):
        return numbers
    if numbers != sorted(numbers):
        raise InputError(f"forecast returned {listing(labels, 3)}, which are out of order. {_BY_POSITION}")
    return None


def _horizons_of_times(times: Any, history: History, request: Request) -> list[int] | None:
    """The horizon that each date or period means, and 0 for one that was not asked for."""
    frequency = history.frequency
    if isinstance(times, pd.PeriodIndex):
        days = times.start_time.to_numpy().astype("M8[D]")
        longest = (times.end_time.to_numpy().astype("M8[D]") - days).astype(int).max() + 1
        if longest > {"daily": 1, "weekly": 7, "monthly": 31}[frequency]:
            raise InputError(
                f"forecast returned periods that are longer than {frequency} bars. {_BY_POSITION}"
            )
    else:
        days = times.tz_localize(None).to_numpy().astype("M8[D]")
        longest = 1
    if len(days) == 1 and bar_date(days, frequency)[0] <= history.dates[-1]:
        return None  # a row of the history, which holds for every horizon
    if longest == 1 and weeks_are_ambiguous(days, frequency):
        raise InputError(
            f"forecast returned weeks dated on a weekend, which may start or end them. {_BY_POSITION}"
        )
    return [request.horizons[bar] if bar >= 0 else 0 for bar in bar_meant(days, request.dates, frequency)]


def _horizons_of_numbers(numbers: list[int], history: History, request: Request) -> list[int] | None:
    """Numbers are horizons, unless they go on counting the history's bars, or are positions in a path."""
    horizons = list(request.horizons)
    if set(horizons) <= set(numbers):
        return numbers
    if numbers == [len(history) - 1]:
        return None  # the history's last row, which holds for every horizon
    count = len(numbers)
    if numbers == list(range(len(history), len(history) + count)):
        steps = list(range(1, count + 1))
        # Just as many may also be the horizons asked for, from a model that counts fewer bars.
        return [0] * count if count == len(horizons) and steps != horizons else steps
    # A model of changes counts fewer bars than the history has, and a path may count from zero.
    shifts = {number - horizon for number, horizon in zip(numbers, horizons)}
    is_path = shifts == {-1} and numbers != list(range(1, count + 1))
    if count == len(horizons) and len(shifts) == 1 and (is_path or numbers[0] > horizons[-1]):
        return horizons
    return numbers


def _after_origin(spans: pd.TimedeltaIndex, history: History) -> pd.Index:
    """As dates on daily bars, and otherwise as the nearest numbers of bars."""
    if history.frequency == "daily":
        return pd.Timestamp(history.dates[-1]) + spans
    return pd.Index(np.rint(spans.days * history.bars_per_year / 365.25).astype(int))


def _names_statistic(label: Any) -> bool:
    return str(label).lower() in _STATISTICS or parse_quantile(str(label)) is not None


def by_horizon(table: pd.DataFrame, history: History, request: Request) -> pd.DataFrame:
    """With a row for each horizon, if the rows' labels tell them. A horizon without a row is declined."""
    labels = table.index
    if counts_rows(labels):
        return table
    if isinstance(labels, pd.TimedeltaIndex):
        labels = _after_origin(labels, history)
    times = as_times(labels)
    numbers = _as_numbers(labels) or _numbers_in_words(labels, history, request)
    if times is not None:
        horizons = _horizons_of_times(times, history, request)
        wanted = listing(request.dates, 3)
    elif numbers is not None:
        horizons = _horizons_of_numbers(numbers, history, request)
        wanted = f"the horizons {listing(request.horizons, 3)}"
    elif len(labels) > 1 and any(looks_like_date(str(label)) for label in labels):
        raise InputError(f"forecast returned dates as text, such as {labels[0]!r:.60}. {_BY_POSITION}")
    elif len(labels) > 1 and any(map(_names_statistic, labels)):
        raise InputError(f"forecast returned {listing(labels, 3)}, which are not horizons. {_BY_POSITION}")
    else:
        return table
    if horizons is None:
        return table
    asked = np.isin(horizons, request.horizons)
    table = table.set_axis(horizons)[asked]
    if not asked.any():
        given = listing(labels.astype(str), 3)
        raise InputError(f"forecast returned figures for {given}, and none for {wanted}. {_BY_POSITION}")
    if table.index.has_duplicates:
        raise InputError(f"forecast returned several figures for one {history.frequency} bar. {_BY_POSITION}")
    return table.reindex(request.horizons)


def tells_horizons(labels: pd.Index) -> bool:
    return not counts_rows(labels) and (as_times(labels) is not None or _as_numbers(labels) is not None)
