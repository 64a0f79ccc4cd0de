"""From a table to its figures through the reader, and back to a table that the reader takes."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.accounts import AccountLine
from backtest.api.plugin import Exchange
from backtest.api.prices import name_of, rank_of
from backtest.data.curve import RankedCurve, curve_from
from backtest.data.expiry_table import expiries_from, find_expiries
from backtest.data.opening import read_source
from backtest.data.quotes import read_quotes
from backtest.data.settings import FuturesSettings, PartSettings
from backtest.data.sources import read_series, series_entries
from backtest.notices import Notice
from backtest.reading.source import NamedFrame
from backtest.reading.table import DataTable
from backtest.sources.figures import EXPIRIES, QUOTES, VINTAGES, Shape, is_by_position, no_figures


@dataclass(frozen=True, eq=False)
class Part:
    """The figures of one file or source, with what there is to tell of them."""

    name: str
    figures: pd.DataFrame
    notices: tuple[Notice, ...] = ()
    accounts: tuple[AccountLine, ...] = ()
    expiries: Any = None
    """The settings of a table of expiries that came with it."""


@dataclass(frozen=True, eq=False)
class Purpose:
    """What a table is read as, and all that this takes."""

    shape: Shape
    base: Path
    futures: FuturesSettings | None = None
    """For quotes and expiries."""
    exchange: Exchange | None = None
    quotes: pd.DataFrame = field(default_factory=lambda: no_figures(QUOTES.columns))
    """For expiries: they tell which contracts those are, if the table does not."""

    def read(self, part: PartSettings) -> Part:
        """Of a part that has a `path`."""
        if self.shape is QUOTES:
            return self._read_quotes(part)
        if self.shape is EXPIRIES:
            return read_source(part, self.base, lambda tables: self._expiries(tables, part), find_expiries)
        if self.shape is VINTAGES:
            return self._read_vintages(part)
        return read_source(part, self.base, lambda tables: self._series(tables, part))

    def _series(self, tables: dict[str, DataTable], part: PartSettings) -> Part:
        notices: list[Notice] = []
        _, entries = series_entries(tables, part, notices)
        rows = entries.frame.sort_values("date")
        figures = pd.DataFrame({"date": _days(rows["date"]), "value": rows["value"].to_numpy(float)})
        return Part(part.shown, figures, tuple(notices), entries.accounts())

    def _read_vintages(self, part: PartSettings) -> Part:
        series = read_series(part, self.base, vintages=True)
        assert series.releases
        columns = {
            "date": series.releases.days.astype("M8[s]"),
            "released": series.releases.released.astype("M8[s]"),
            "value": series.releases.values,
        }
        return Part(part.shown, pd.DataFrame(columns), tuple(series.notices), series.accounts)

    def _read_quotes(self, part: PartSettings) -> Part:
        assert self.futures
        reading = {name: getattr(part, name) for name in PartSettings.reading_keys()}
        settings = self.futures.model_copy(update=reading | {"path": part.path})

        def figures_in(tables: dict[str, DataTable]) -> Part:
            notices: list[Notice] = []
            quotes = read_quotes(tables, settings, notices)
            return Part(part.shown, quote_figures(quotes.frame), tuple(notices), quotes.accounts())

        return read_source(settings, self.base, figures_in)

    def _expiries(self, tables: dict[str, DataTable], part: PartSettings) -> Part:
        assert self.futures
        table, notices = expiries_from(tables, self.futures, numbered(self.quotes))
        figures = pd.DataFrame(
            {"contract": _month_names(table.frame["delivery"]), "expiry": _days(table.frame["expiry"])}
        )
        return Part(part.shown, figures.drop_duplicates(), tuple(notices), table.accounts("expiries"))

    def table(self, name: str, figures: pd.DataFrame) -> NamedFrame:
        if self.shape is QUOTES and figures["expiry"].isna().all():
            figures = figures.drop(columns="expiry")
        headers = {"released": "realtime_start", "value": "settle" if self.shape is QUOTES else "value"}
        return NamedFrame(name, figures.rename(columns=headers).reset_index(drop=True))

    def curve_settings(self, name: str, quotes: pd.DataFrame, expiries: Any) -> FuturesSettings:
        """The study's futures, with these quotes in place of its files and how to read those."""
        assert self.futures
        return FuturesSettings(
            path=self.table(name, quotes),
            layout="position" if is_by_position(quotes) else "contract",
            calendar=self.futures.calendar,
            months=self.futures.months,
            expiries=expiries,
        )

    def curve(self, name: str, quotes: pd.DataFrame, expiries: Any = None) -> RankedCurve:
        settings = self.curve_settings(name, quotes, expiries)
        return read_source(
            settings, self.base, lambda tables: curve_from(tables, settings, self.base, self.exchange)
        )


def _days(column: pd.Series) -> Any:
    return column.to_numpy("M8[D]").astype("M8[s]")


def _month_names(deliveries: pd.Series) -> Any:
    codes, months = pd.factorize(deliveries)
    return np.asarray(months, np.int64).astype("M8[M]").astype(str).astype(object)[codes]


def quote_figures(quotes: pd.DataFrame) -> pd.DataFrame:
    """From the reader's quotes, which have a `rank` or a `delivery`."""
    if "delivery" in quotes:
        contracts = _month_names(quotes["delivery"])
    else:
        codes, ranks = pd.factorize(quotes["rank"])
        contracts = np.array([name_of(rank) for rank in ranks], object)[codes]
    return pd.DataFrame(
        {
            "date": _days(quotes["date"]),
            "contract": pd.Series(contracts, dtype=object),
            "expiry": _days(quotes["expiry"]),
            "value": quotes["value"].to_numpy(float),
        }
    )


def numbered(quotes: pd.DataFrame) -> pd.DataFrame:
    """The reverse of `quote_figures`."""
    codes, names = pd.factorize(quotes["contract"])
    rows = quotes.drop(columns="contract")
    if quotes.empty or is_by_position(quotes):
        return rows.assign(rank=np.array([rank_of(name) for name in names], np.int64)[codes])
    return rows.assign(delivery=np.array(list(names), "M8[M]").astype(np.int64)[codes])
