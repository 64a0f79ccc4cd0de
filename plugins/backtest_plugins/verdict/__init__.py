"""The verdict: one question a forecaster, across horizons and targets. See docs/reference/verdict.md."""

from backtest_plugins.verdict.findings import USEFUL_GAIN, Judgement, judge, origins_to_settle
from backtest_plugins.verdict.pooling import Losses
from backtest_plugins.verdict.table import make_table

__all__ = ["USEFUL_GAIN", "Judgement", "Losses", "judge", "make_table", "origins_to_settle"]
