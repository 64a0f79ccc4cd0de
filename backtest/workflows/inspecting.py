"""`backtest data`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from backtest.api.history import name_of
from backtest.data.bars import frequency_of
from backtest.data.curve import curve_from
from backtest.data.diagnosis import oddities
from backtest.data.quotes import is_curve
from backtest.data.settings import FuturesSource
from backtest.data.sources import read_tables, series_from
from backtest.errors import InputError, located
from backtest.market.reveal import window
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


def inspect(path: str, settings: Mapping[str, str], data_dir: Path | None) -> Inspection:
    if path.lower().endswith(".toml"):
        if settings:
            raise InputError(
                f"a study says how its files are read: set {next(iter(settings))} there instead."
            )
        return _study(path, data_dir)
    base, source = data_dir or Path(), validate(FuturesSource, {"path": path, **settings})
    tables = read_tables(source, base)
    if is_curve(tables, source):
        curve = curve_from(tables, source, base)
        kind, days, notes = "A futures curve", curve.days, curve.notes + curve.cautions
        columns = {name_of(rank): prices for rank, prices in enumerate(curve.prices.T, 1)}
    else:
        series = series_from(tables, source)
        kind, days, notes, columns = "One series", series.days, series.notes, {series.name: series.values}
    frame = pd.DataFrame(columns, index=pd.DatetimeIndex(days, name="date")).dropna(axis=1, how="all")
    return Inspection(kind, frame, frequency_of(days), notes, oddities(frame))
