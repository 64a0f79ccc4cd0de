"""Registers the metrics, the tests and the verdict."""

import pandas as pd

from backtest import Metric, Results, Test, hookimpl
from backtest_plugins import intervals, metrics, verdict
from backtest_plugins.significance import changes, pairs, sets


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
    return {
        "fixed_smoothing_dm": pairs.FixedSmoothingDm,
        "dm": pairs.Dm,
        "modified_dm": pairs.ModifiedDm,
        "gw_unconditional": pairs.GwUnconditional,
        "gw_conditional": pairs.GwConditional,
        "fluctuation": pairs.Fluctuation,
        "clark_west": pairs.ClarkWest,
        "encompassing": pairs.Encompassing,
        "mincer_zarnowitz": changes.MincerZarnowitz,
        "pesaran_timmermann": changes.PesaranTimmermann,
        "fisher_exact": changes.FisherExact,
        "mcs": sets.Mcs,
        "mcs_max": sets.McsMax,
        "spa": sets.Spa,
        "reality_check": sets.RealityCheck,
        "stepm": sets.StepM,
        "fixed_smoothing_direction": changes.FixedSmoothingDirection,
        "fixed_smoothing_mz": changes.FixedSmoothingMz,
    }


@hookimpl(trylast=True)
def backtest_verdict(results: Results) -> pd.DataFrame:
    return verdict.make_table(results)
