"""Tests of forecast accuracy, as functions on plain arrays.

Throughout, `d` is the forecaster's loss minus the benchmark's at each origin, so a negative statistic
favours the forecaster, and `h` is the number of origins that one forecast spans. A test that cannot be
computed returns NaN, with the reason as its note.
"""

from backtest_plugins.statistics.direction import fisher_exact, fixed_smoothing_direction, pesaran_timmermann
from backtest_plugins.statistics.multiple import mcs, reality_check, spa, stepm
from backtest_plugins.statistics.pairwise import (
    clark_west,
    dm,
    encompassing,
    fixed_smoothing_dm,
    fixed_smoothing_mz,
    fluctuation,
    gw_conditional,
    gw_unconditional,
    mincer_zarnowitz,
    modified_dm,
)
from backtest_plugins.statistics.result import Result

__all__ = [
    "Result", "clark_west", "dm", "encompassing", "fisher_exact", "fixed_smoothing_direction",
    "fixed_smoothing_dm", "fixed_smoothing_mz", "fluctuation", "gw_conditional", "gw_unconditional", "mcs",
    "mincer_zarnowitz", "modified_dm", "pesaran_timmermann", "reality_check", "spa", "stepm",
]  # fmt: skip
