"""Registers the metrics, the tests and the verdict."""

import pandas as pd

from backtest import Metric, Results, Test, hookimpl
from backtest_plugins import intervals, metrics, verdict
from backtest_plugins.significance.catalogue import TESTS


@hookimpl
def backtest_metrics() -> dict[str, type[Metric]]:
    return {
        "me": metrics.Me,
        "mse": metrics.Mse,
        "rmse": metrics.Rmse,
        "mae": metrics.Mae,
        "mase": metrics.Mase,
        "mase_last_return": metrics.MaseLastReturn,
        "mme_under": metrics.MmeUnder,
        "mme_over": metrics.MmeOver,
        "direction": metrics.Direction,
        "mse_ratio": metrics.MseRatio,
        "mae_ratio": metrics.MaeRatio,
        "win_rate": metrics.WinRate,
        **intervals.METRICS,
    }


@hookimpl
def backtest_tests() -> dict[str, type[Test]]:
    return dict(TESTS)


@hookimpl(trylast=True)
def backtest_verdict(results: Results) -> pd.DataFrame:
    return verdict.make_table(results)
