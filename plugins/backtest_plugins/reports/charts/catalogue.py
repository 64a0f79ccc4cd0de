"""The charts of a backtest by name, with what each depends on."""

from collections.abc import Callable
from dataclasses import dataclass

from backtest_plugins.reports.charts import gains, intervals, losses, prices
from backtest_plugins.reports.charts.style import Chart
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.worth import worth_chart


@dataclass(frozen=True)
class ChartKind:
    title: str
    draw: Callable[[RunIndex, Selection], Chart | None]
    """None where there is nothing to draw."""
    depends: tuple[str, ...]
    """The page holds one chart for each combination of these choices."""
    note: str


LEAGUE_CHOICES = ("target", "loss", "benchmark")
CHARTS = {
    "gain": ChartKind(
        "Gain",
        gains.gains,
        LEAGUE_CHOICES,
        "How much lower the loss was, with its 90% interval. An interval is for one forecaster alone; the "
        "finding also allows for the others. A hollow mark has only some origins, horizons or markets.",
    ),
    "fan": ChartKind(
        "Latest forecast",
        prices.fan,
        ("target", "forecaster"),
        "The highlighted forecaster at the last origin, with the intervals that it has.",
    ),
    "paths": ChartKind(
        "Past forecasts",
        prices.paths,
        ("target", "forecaster"),
        "Each thin line is what the highlighted forecaster said at one origin.",
    ),
    "horizons": ChartKind(
        "Relative error by horizon",
        gains.by_horizon,
        LEAGUE_CHOICES,
        "Loss over the benchmark's. Below 1 is better.",
    ),
    "contracts": ChartKind(
        "Relative error by contract",
        gains.by_contract,
        (*LEAGUE_CHOICES, "horizon"),
        "Loss over the benchmark's, along the curve. Below 1 is better.",
    ),
    "actuals": ChartKind(
        "Forecasts against actuals",
        prices.against_actuals,
        ("target", "horizon"),
        "Each forecast stands at the date that it was for. One that trails the actual by its horizon only "
        "repeats the last price. Click a name to add it.",
    ),
    "cumulative": ChartKind(
        "Cumulative loss difference",
        losses.cumulative,
        (*LEAGUE_CHOICES, "horizon"),
        "Loss minus the benchmark's, summed over origins. A steady fall is a lasting edge; a single step is "
        "one episode.",
    ),
    "rolling": ChartKind(
        "Rolling relative error",
        losses.rolling,
        (*LEAGUE_CHOICES, "horizon"),
        "Loss over the benchmark's in a moving window. Below 1 is better.",
    ),
    "bias": ChartKind(
        "Rolling bias",
        losses.bias,
        ("target", "horizon"),
        "The mean of actual minus forecast in a moving window. Above zero, the forecasts were too low.",
    ),
    "pairwise": ChartKind(
        "Pairwise p-values",
        losses.pairwise,
        ("target", "loss", "horizon"),
        "Blue where the row had the lower loss, orange where the column had; dark where significant. These "
        "make no allowance for their number.",
    ),
    "coverage": ChartKind(
        "Interval coverage",
        intervals.coverage,
        ("target", "horizon"),
        "How often the actual fell inside each interval. Left of its line, the interval was too narrow.",
    ),
    "coverage_by_month": ChartKind(
        "Coverage by month",
        intervals.coverage_by_month,
        ("target", "horizon"),
        "How often the 80% interval held, by the calendar month that the forecast was for. A sound interval "
        "stays in the grey range in at least nine months of ten. Click a name to add it.",
    ),
    "quantiles": ChartKind(
        "Where outcomes fell",
        intervals.quantiles,
        ("target", "horizon"),
        "The share of outcomes between each two quantiles. Wide dark ends mean intervals that were too "
        "narrow; more blue than orange, forecasts that were too high.",
    ),
    "worth": ChartKind(
        "Gain from acting on each forecast",
        worth_chart,
        ("target", "horizon"),
        "The mean gain after costs, as a share of the contract's price, with its 90% interval.",
    ),
}
