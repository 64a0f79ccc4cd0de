"""The fan chart, as the coordinates of a small SVG. It needs no script, so it prints and opens anywhere."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest import Floats

WIDTH = 420
HEIGHT = 230
LEFT = 44
RIGHT = WIDTH - 8
TOP = 8
BOTTOM = HEIGHT - 22
_BANDS = {"90%": ("q5", "q95"), "80%": ("q10", "q90"), "50%": ("q25", "q75")}
_MOST_POINTS = 400
_SHORTEST_HISTORY = pd.Timedelta(days=365)
_PERIODS = {"month": "M", "quarter": "Q", "year": "Y"}


@dataclass(frozen=True)
class Fan:
    """Shapes are the `points` of SVG polygons and polylines. Ticks are positions with their texts."""

    bands: dict[str, str]
    lines: dict[str, str]
    """history, curve, previous and forecast, as far as there are any."""
    origin: float
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def _steps(values: pd.Series, step: str) -> pd.Series:
    """Averages by the last day of their period, as levels from its first day to its last."""
    starts = values.index.to_period(_PERIODS[step]).start_time
    return pd.concat([values.set_axis(starts), values]).sort_index()


def _price_ticks(low: float, high: float) -> Floats:
    """About five round prices that enclose the range."""
    if high - low <= 1e-9 * abs(high):
        margin = abs(high) / 10 or 1
        return _price_ticks(low - margin, high + margin)
    rough = (high - low) / 6
    power = 10 ** np.floor(np.log10(rough))
    step = next(size * power for size in (1, 2, 2.5, 5, 10) if size * power >= rough)
    return np.asarray(np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step + 0.0)


def _date_ticks(first: pd.Timestamp, last: pd.Timestamp) -> list[tuple[pd.Timestamp, str]]:
    months = pd.date_range(first, last, freq="MS")
    every = next((size for size in (1, 3, 6, 12, 24, 60) if len(months) <= 6 * size), 120)
    ticks = months[(12 * months.year + months.month - 1) % every == 0]
    return [(tick, f"{tick:%Y}" if every >= 12 else f"{tick:%b %y}") for tick in ticks]


def make_fan(forecasts: pd.DataFrame, paths: pd.DataFrame, averaged_over: str) -> Fan | None:
    """Of one target. An average is drawn as a level over each period, and a price as a line from the last."""
    lines = {line: rows.set_index("date")["value"] for line, rows in paths.groupby("line")}
    if forecasts.empty or "history" not in lines:
        return None
    history = lines.pop("history")
    today = history.index[-1]
    by_date = forecasts.set_index("date")
    lines["forecast"] = by_date["forecast"]

    def drawn(values: pd.Series, from_today: bool = True) -> pd.Series:
        if averaged_over:
            return _steps(values, averaged_over)
        return pd.concat([history.iloc[-1:], values]) if from_today else values

    lines = {line: drawn(values, from_today=line != "previous") for line, values in lines.items()}
    bands = {}
    for name, (low, high) in _BANDS.items():
        ends = by_date[[low, high]].dropna()
        if len(ends):
            bands[name] = pd.concat([drawn(ends[high]), drawn(ends[low]).iloc[::-1]])

    last = max(values.index.max() for values in lines.values())
    history = history.loc[today - max(last - today, _SHORTEST_HISTORY) :]
    lines["history"] = history.iloc[:: -(len(history) // _MOST_POINTS + 1)]
    everything = pd.concat([*lines.values(), *bands.values()])
    first = everything.index.min()
    prices = _price_ticks(everything.min(), everything.max())

    def x_of(days: pd.Index) -> Floats:
        return np.asarray(LEFT + (RIGHT - LEFT) * (days - first) / max(last - first, pd.Timedelta(days=1)))

    def y_of(values: Floats) -> Floats:
        return np.asarray(BOTTOM - (BOTTOM - TOP) * (values - prices[0]) / (prices[-1] - prices[0]))

    def points(values: pd.Series) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(x_of(values.index), y_of(values.to_numpy())))

    return Fan(
        bands={name: points(outline) for name, outline in bands.items()},
        lines={
            line: points(lines[line])
            for line in ("history", "forecast", "previous", "curve")
            if line in lines
        },
        origin=round(x_of(pd.Index([today]))[0], 1),
        x_ticks=[(round(x_of(pd.Index([day]))[0], 1), text) for day, text in _date_ticks(first, last)],
        y_ticks=[(round(y, 1), f"{price:,.6g}") for y, price in zip(y_of(prices), prices)],
    )
