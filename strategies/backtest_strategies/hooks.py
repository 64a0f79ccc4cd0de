"""Registers the forecasters and combinations."""

from pathlib import Path

from backtest import Benchmark, Combination, Forecaster, GlobalForecaster, History, hookimpl
from backtest_strategies.combinations import BestSoFar, InverseMse, Mean, Median, Weighted
from backtest_strategies.convenience.model import ConvenienceYield
from backtest_strategies.curve_returns.functional import FunctionalTimeSeries
from backtest_strategies.curve_returns.regressions import Fundamental, LastReturn, PrincipalComponents
from backtest_strategies.naive import Futures, RandomWalk
from backtest_strategies.recommended import Recommended
from backtest_strategies.statespace.factor_models import NFactor, TwoFactor
from backtest_strategies.statespace.unobserved_components import UnobservedComponents
from backtest_strategies.var.model import Var
from backtest_strategies.wrappers.chronos import Chronos
from backtest_strategies.wrappers.regressor import GlobalRegressor, Regressor
from backtest_strategies.wrappers.statsforecast import StatsForecast


@hookimpl
def backtest_forecasters() -> dict[str, type[Forecaster | GlobalForecaster]]:
    return {
        "random_walk": RandomWalk,
        "futures": Futures,
        "unobserved_components": UnobservedComponents,
        "convenience_yield": ConvenienceYield,
        "functional_time_series": FunctionalTimeSeries,
        "principal_components": PrincipalComponents,
        "fundamental": Fundamental,
        "last_return": LastReturn,
        "two_factor": TwoFactor,
        "n_factor": NFactor,
        "recommended": Recommended,
        "var": Var,
        "regressor": Regressor,
        "statsforecast": StatsForecast,
        "global_regressor": GlobalRegressor,
        "chronos": Chronos,
    }


@hookimpl
def backtest_combinations() -> dict[str, type[Combination]]:
    return {
        "mean": Mean,
        "median": Median,
        "inverse_mse": InverseMse,
        "best_so_far": BestSoFar,
        "weighted": Weighted,
    }


@hookimpl
def backtest_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parent / "studies").glob("*.toml"))}


@hookimpl
def backtest_benchmarks(history: History) -> list[Benchmark]:
    if history.aggregate != "mean":
        return []
    reason = (
        "A bar's average is already out of date at the origin, so the last daily price beats it without any "
        "skill. That is the true no-change forecast."
    )
    return [Benchmark("last_close", RandomWalk(anchor="last_close"), reason)]
