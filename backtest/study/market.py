"""A market from its table, with the plugins that the table names."""

from pathlib import Path

from backtest.api.plugin import Exchange
from backtest.data.load import load_market
from backtest.data.opening import read_together
from backtest.data.settings import DataSettings
from backtest.errors import InputError, describe, located
from backtest.market.market import Market
from backtest.study.registry import Registry
from backtest.study.validation import validate


def find_exchange(calendar: str | None, registry: Registry) -> Exchange | None:
    if calendar is None:
        return None
    with located("calendar"):
        exchange: Exchange = registry.find("calendars", calendar)()
    return exchange


def open_market(data: DataSettings, base: Path, registry: Registry) -> Market:
    if data.dataset:
        with located("[data] dataset"):
            dataset = registry.find("datasets", data.dataset)
            try:
                bundled = validate(DataSettings, dataset().load())
            except Exception as error:
                raise InputError(f"{data.dataset!r} failed to load: {describe(error)}.") from error
        given = {name: getattr(data, name) for name in data.model_fields_set}
        data = bundled.model_copy(update=given | {"series": bundled.series | data.series})
    with located("[data.futures]"):
        exchange = find_exchange(data.futures.calendar if data.futures else None, registry)
    with read_together():
        return load_market(data, base, exchange)
