"""Backtest forecasts of commodity prices.

The names below are the whole public interface. Each is imported when first used, so that
`backtest --help` and worker processes do not pay for pandas.

The examples in their docstrings assume `import backtest`, NumPy as `np`, pandas as `pd`, `Path`, and the
`study` of the example in `run`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from backtest.api.description import RunDescription
    from backtest.api.evaluator import Metric, Outcome, Sample, Score, Test
    from backtest.api.exhibit import Description, Exhibit
    from backtest.api.forecaster import Benchmark, Combination, Fit, Forecast, Forecaster
    from backtest.api.global_forecaster import GlobalForecaster
    from backtest.api.history import Floats, History, Request
    from backtest.api.hooks import hookimpl
    from backtest.api.outlook import Outlook
    from backtest.api.output import Estimates, Results
    from backtest.api.plugin import Dataset, Exchange
    from backtest.api.report import Report
    from backtest.errors import InputError
    from backtest.sources.source import Source
    from backtest.store.tables import write_csv
    from backtest.workflows.conformance import check
    from backtest.workflows.fitting import fit
    from backtest.workflows.outlooking import outlook
    from backtest.workflows.reporting import report
    from backtest.workflows.running import run

__all__ = [
    "Benchmark", "Combination", "Dataset", "Description", "Estimates", "Exchange", "Exhibit", "Fit", "Floats",
    "Forecast", "Forecaster", "GlobalForecaster", "History", "InputError", "Metric", "Outcome", "Outlook",
    "Report", "Request", "Results", "RunDescription", "Sample", "Score", "Source", "Test", "check", "fit",
    "hookimpl", "outlook", "report", "run", "write_csv",
]  # fmt: skip

_HOMES = {
    "api.description": ("RunDescription",),
    "api.evaluator": ("Metric", "Outcome", "Sample", "Score", "Test"),
    "api.exhibit": ("Description", "Exhibit"),
    "api.forecaster": ("Benchmark", "Combination", "Fit", "Forecast", "Forecaster"),
    "api.global_forecaster": ("GlobalForecaster",),
    "api.history": ("Floats", "History", "Request"),
    "api.hooks": ("hookimpl",),
    "api.outlook": ("Outlook",),
    "api.output": ("Estimates", "Results"),
    "api.plugin": ("Dataset", "Exchange"),
    "api.report": ("Report",),
    "errors": ("InputError",),
    "sources.source": ("Source",),
    "store.tables": ("write_csv",),
    "workflows.conformance": ("check",),
    "workflows.fitting": ("fit",),
    "workflows.outlooking": ("outlook",),
    "workflows.reporting": ("report",),
    "workflows.running": ("run",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"backtest.{module}"), name)
    raise AttributeError(f"module 'backtest' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
