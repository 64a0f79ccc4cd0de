"""`backtest data`."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.accounts import AccountLine
from backtest.api.prices import name_of
from backtest.data.curve import curve_from
from backtest.data.diagnosis import oddities
from backtest.data.opening import read_source, read_together
from backtest.data.quotes import is_curve
from backtest.data.releases import advise_vintages
from backtest.data.settings import FuturesSettings
from backtest.data.sources import Series, series_from, vintages_from
from backtest.errors import InputError, counted, located
from backtest.market.dating import frequency_of
from backtest.market.market import Market
from backtest.market.reveal import window
from backtest.notices import Notice, note
from backtest.reading.address import address_in
from backtest.reading.idle import idle
from backtest.reading.table import DataTable
from backtest.sources.answers import SourceAnswer
from backtest.study.market import find_exchange
from backtest.study.registry import Registry
from backtest.study.study import Study, open_study
from backtest.study.validation import validate


@dataclass(frozen=True, eq=False)
class Inspection:
    """One file, or one of a study's markets, as it was read."""

    title: str
    frame: pd.DataFrame
    """Indexed by date."""
    frequency: str
    notices: tuple[Notice, ...]
    oddities: list[str]
    accounts: tuple[AccountLine, ...]
    market: str = ""
    """Its name among a study's `[markets]`."""


def inspect(
    path: str,
    settings: Mapping[str, object],
    data_dir: Path | None,
    vintages: bool = False,
    offline: bool = False,
    show_answers: Callable[[Sequence[SourceAnswer]], None] | None = None,
) -> list[Inspection]:
    """One for a file, or one for each of a study's markets. Sources' answers are shown even if it fails."""
    if _is_study(path, data_dir):
        if settings or vintages:
            raise InputError(
                f"a study says how its files are read: set {next(iter(settings), 'vintages')} there instead."
            )
        markets = _markets(open_study(path, data_dir, offline), show_answers)
        return [_of_market(name, market) for name, market in markets.items()]
    base = data_dir or Path()
    source = validate(FuturesSettings, {"path": path, **settings})
    with read_together(offline):
        return [read_source(source, base, lambda tables: _of_tables(tables, source, base, vintages))]


def _is_study(path: str, data_dir: Path | None) -> bool:
    if path.lower().endswith(".toml"):
        return not address_in(path)
    may_be_a_name = re.fullmatch(r"[\w-]+", path) and not Path(data_dir or "", path).exists()
    return bool(may_be_a_name) and path in Registry().offers["studies"]


def _markets(
    study: Study, show_answers: Callable[[Sequence[SourceAnswer]], None] | None
) -> dict[str, Market]:
    try:
        with located(study.place):
            return study.markets()
    except InputError:
        if study.asker.answers:
            for name in study.settings.markets:  # the later markets' sources have not been asked yet
                with suppress(InputError):
                    study.market(name)
        raise
    finally:
        if show_answers:
            show_answers(list(study.asker.answers.values()))


def _of_market(name: str, market: Market) -> Inspection:
    frame = window(market, 0, len(market) - 1).frame().dropna(axis=1, how="all")
    prices = frame.drop(columns=list(market.series), errors="ignore")
    title = f"The market {name}" if name else "The study's market"
    notices = market.notices
    return Inspection(title, frame, market.frequency, notices, oddities(prices), market.accounts, name)


def _of_tables(
    tables: dict[str, DataTable], source: FuturesSettings, base: Path, vintages: bool
) -> Inspection:
    if vintages:
        return _of_releases(vintages_from(tables, source))
    path, table = next(iter(tables.items()))
    with located(path):
        advise_vintages(table)
    if is_curve(tables, source):
        return _of_curve(tables, source, base)
    try:
        series = series_from(tables, source)
    except InputError:
        if source.root:  # a curve was meant, so its refusal names the cause
            return _of_curve(tables, source, base)
        raise
    frame = pd.DataFrame({series.name: series.values}, pd.DatetimeIndex(series.days, name="date"))
    for_curves = [name for name in ("calendar", "months", "root", "layout") if getattr(source, name)]
    notices = (*series.notices, *(idle(name, "the file was read as one series") for name in for_curves))
    return Inspection(
        "One series", frame, frequency_of(series.days), notices, oddities(frame), series.accounts
    )


def _of_curve(tables: dict[str, DataTable], source: FuturesSettings, base: Path) -> Inspection:
    exchange = find_exchange(source.calendar, Registry()) if source.calendar else None
    curve = curve_from(tables, source, base, exchange)
    columns = {name_of(rank): prices for rank, prices in enumerate(curve.prices.T, 1)}
    frame = pd.DataFrame(columns, pd.DatetimeIndex(curve.days, name="date")).dropna(axis=1, how="all")
    notices = (*curve.reading, *curve.notices)
    return Inspection(
        "A futures curve", frame, frequency_of(curve.days), notices, oddities(frame), curve.accounts
    )


def _of_releases(series: Series) -> Inspection:
    """The first and the latest figure for each date."""
    assert series.releases
    releases = pd.Series(series.releases.values, pd.DatetimeIndex(series.releases.days, name="date"))
    latest = pd.Series(series.values, pd.DatetimeIndex(series.days, name="date"))
    frame = pd.DataFrame({"first release": releases.groupby(level=0).first(), "latest release": latest})
    days = np.unique(series.releases.released)
    span = note(f"{counted(len(days), 'release')} with new or revised figures, from {days[0]} to {days[-1]}.")
    notices = (*series.notices, span)
    return Inspection(
        f"Vintages of {series.name}",
        frame,
        frequency_of(series.days),
        notices,
        oddities(frame),
        series.accounts,
    )
