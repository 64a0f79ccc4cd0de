"""A market from its table, with the plugins that the table names."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from backtest.api.plugin import Exchange
from backtest.data.load import load_market
from backtest.data.opening import read_together
from backtest.data.settings import DataSettings
from backtest.errors import InputError, describe, located
from backtest.market.market import Market
from backtest.sources.gathering import Access, Gatherer
from backtest.sources.holes import front_holes
from backtest.study.registry import Registry
from backtest.study.validation import validate


def find_exchange(calendar: str | None, registry: Registry) -> Exchange | None:
    if calendar is None:
        return None
    with located("calendar"):
        exchange: Exchange = registry.find("calendars", calendar)()
    return exchange


def load_dataset(name: str, registry: Registry) -> DataSettings:
    dataset = registry.find("datasets", name)
    try:
        return validate(DataSettings, dataset().load())
    except Exception as error:
        raise InputError(f"{name!r} failed to load: {describe(error)}.") from error


def open_market(data: DataSettings, base: Path, registry: Registry, access: Access) -> Market:
    if data.dataset:
        with located("[data] dataset"):
            bundled = load_dataset(data.dataset, registry)
        given = {name: getattr(data, name) for name in data.model_fields_set}
        data = bundled.model_copy(update=given | {"series": bundled.series | data.series})
    with located("[data.futures]"):
        exchange = find_exchange(data.futures.calendar if data.futures else None, registry)
    gatherer = Gatherer(access, base, exchange, partial(load_dataset, registry=registry))
    with read_together(access.asker.offline):
        market = load_market(gatherer.gather(data), base, exchange)
    notices = gatherer.notices
    if data.futures and not data.futures.is_file:
        notices += front_holes(market)
    return replace(
        market, notices=(*notices, *market.notices), accounts=(*gatherer.accounts, *market.accounts)
    )
