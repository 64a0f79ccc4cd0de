"""The built-in sources. Their client libraries are imported only when one is asked."""

from backtest import Source, hookimpl
from backtest_plugins.sources.databento import Databento
from backtest_plugins.sources.eia import Eia
from backtest_plugins.sources.fred import Fred
from backtest_plugins.sources.yahoo import Yahoo


@hookimpl
def backtest_sources() -> dict[str, type[Source]]:
    return {"fred": Fred, "eia": Eia, "yahoo": Yahoo, "databento": Databento}
