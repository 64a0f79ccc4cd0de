"""`backtest data`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.api.prices import name_of
from backtest.data.bars import frequency_of
from backtest.data.curve import curve_from
from backtest.data.diagnosis import oddities
from backtest.data.opening import read_source
from backtest.data.quotes import is_curve
from backtest.data.releases import advise_vintages
from backtest.data.settings import FuturesSettings
from backtest.data.sources import Series, series_from, vintages_from
from backtest.errors import InputError, counted, located
from backtest.market.reveal import window
from backtest.reading.address import address_in
from backtest.reading.table import DataTable
from backtest.study.market import find_exchange
from backtest.study.registry import Registry
from backtest.study.study import open_study
from backtest.study.validation import validate


@dataclass(frozen=True, eq=False)
class Inspection:
    kind: str
    frame: pd.DataFrame
    """Indexed by date."""
    frequency: str
    notes: list[str]
    """What was left out or assumed."""
    oddities: list[str]


def _study(path: str, data_dir: Path | None) -> Inspection:
    study = open_study(path, data_dir)
    with located(study.place):
        market = study.market()
    frame = window(market, 0, len(market) - 1).frame().dropna(axis=1, how="all")
    prices = frame.drop(columns=list(market.series), errors="ignore")
    return Inspection("The study's market", frame, market.frequency, list(market.cautions), oddities(prices))


def _releases(series: Series) -> Inspection:
    """The first and the latest figure for each date."""
    assert series.releases
    releases = pd.Series(series.releases.values, pd.DatetimeIndex(series.releases.days, name="date"))
    latest = pd.Series(series.values, pd.DatetimeIndex(series.days, name="date"))
    frame = pd.DataFrame({"first release": releases.groupby(level=0).first(), "latest release": latest})
    days = np.unique(series.releases.released)
    note = f"{counted(len(days), 'release')} with new or revised figures, from {days[0]} to {days[-1]}."
    notes = [*series.notes, note]
    return Inspection(f"Vintages of {series.name}", frame, frequency_of(series.days), notes, oddities(frame))


def inspect(
    path: str, settings: Mapping[str, object], data_dir: Path | None, vintages: bool = False
) -> Inspection:
    if path.lower().endswith(".toml") and not address_in(path):
        if settings or vintages:
            raise InputError(
                f"a study says how its files are read: set {next(iter(settings), 'vintages')} there instead."
            )
        return _study(path, data_dir)
    base, source = data_dir or Path(), validate(FuturesSettings, {"path": path, **settings})
    return read_source(source, base, lambda tables: _tables(tables, source, base, vintages))


def _tables(tables: dict[str, DataTable], source: FuturesSettings, base: Path, vintages: bool) -> Inspection:
    if vintages:
        return _releases(vintages_from(tables, source))
    with located(next(iter(tables))):
        advise_vintages(next(iter(tables.values())))
    if is_curve(tables, source):
        exchange = find_exchange(source.calendar, Registry()) if source.calendar else None
        curve = curve_from(tables, source, base, exchange)
        kind, days, notes = "A futures curve", curve.days, curve.notes + curve.cautions
        columns = {name_of(rank): prices for rank, prices in enumerate(curve.prices.T, 1)}
    else:
        series = series_from(tables, source)
        kind, days, notes, columns = "One series", series.days, series.notes, {series.name: series.values}
    frame = pd.DataFrame(columns, index=pd.DatetimeIndex(days, name="date")).dropna(axis=1, how="all")
    return Inspection(kind, frame, frequency_of(days), notes, oddities(frame))
