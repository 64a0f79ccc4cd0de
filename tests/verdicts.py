"""Results of forecasts that a test made up, as if forecasters with roles had made them."""

from dataclasses import replace

from backtest.api.record import to_record
from backtest_plugins.reports.summary import summarise
from backtest_plugins.verdict import make_table


def with_roles(results, **roles):
    """Outside series have no role. These get one, and the verdict and its words are made again."""
    forecasters = {
        label: replace(forecaster, role=roles.get(label, forecaster.role))
        for label, forecaster in results.description.forecasters.items()
    }
    results = replace(results, record=to_record(replace(results.description, forecasters=forecasters)))
    results = replace(results, verdict=make_table(results))
    return replace(results, summary=summarise(results))
