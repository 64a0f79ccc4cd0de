"""Reads a study's files and builds its market."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from backtest.api.plugin import Exchange
from backtest.api.prices import is_price
from backtest.data.alignment import curve_beside_calendar, spot_beside_curve
from backtest.data.bars import build_market
from backtest.data.curve import curve_from
from backtest.data.opening import read_source
from backtest.data.settings import DataSettings, SeriesSettings
from backtest.data.sources import Series, read_series, spacing
from backtest.errors import InputError, Note, counted, listing, located, suggest
from backtest.market.market import Market
from backtest.notices import Notice

_READ: dict[tuple[str, bytes], Series] = {}
_REMEMBERED = 16
_LEAP = 20
"""Below the 42 gallons of a barrel, and above a spike in gas."""


def _read_once(source: SeriesSettings, base: Path) -> Series:
    """The markets of a study share their series, so a file is read again only if its bytes have changed."""
    try:
        content = (base / source.path).read_bytes() if isinstance(source.path, str | Path) else None
    except (OSError, ValueError):  # a folder, a pattern, an address, or an error that the reader explains
        content = None
    if content is None:
        return read_series(source, base, vintages=source.vintages)
    key = f"{source.shown} {source!r}", hashlib.sha256(content).digest()
    series = _READ.get(key) or read_series(source, base, vintages=source.vintages)
    if len(_READ) >= _REMEMBERED:
        _READ.clear()
    _READ[key] = series
    return series


def _check(settings: DataSettings) -> None:
    if not (settings.futures or settings.spot):
        raise InputError('[data] names no prices. Add dataset = "wti", [data.futures] or [data.spot].')
    if settings.deflate and settings.deflate not in settings.series:
        raise InputError(
            f"[data] deflate: there is no series {settings.deflate!r}. Add [data.series.{settings.deflate}]. "
            + suggest(settings.deflate, settings.series)
        )
    for key in ("base", "expected_inflation"):
        if getattr(settings, key) is not None and not settings.deflate:
            raise InputError(f"[data] {key}: it applies to real prices. Set `deflate` to a price index too.")


def _about_reading(name: str, notices: Sequence[Notice]) -> Iterator[str]:
    yield from (f"Reading {name}: {notice}" for notice in notices if notice.needs_action)
    notes = [notice for notice in notices if not notice.needs_action]
    if notes:
        yield Note(f"Reading {name}: {listing(notes, 6).replace('., ', '. ')}")


def _about_publication(name: str, series: Series, settings: DataSettings) -> Iterator[str]:
    if series.releases is not None or settings.series[name].lag:
        return
    if spacing(series.days) > 4 or name == settings.deflate:
        yield (
            f"Possible look-ahead: the series {name} has no lag, so each value counts as known on the "
            "date of its row. Set its lag if it was published later."
        )


def _unused_spot(market: Market, spot: Series, settings: DataSettings) -> Iterator[str]:
    wanted = spot.days[spot.days <= np.datetime64(settings.end or spot.days[-1])]
    if len(wanted) and wanted[-1] > market.daily.days[-1]:
        yield Note(
            f"The study ends with the curve, on {market.days[-1]}. Later spot, to {wanted[-1]}, is unused."
        )


def _leaps(market: Market) -> Iterator[str]:
    for name, prices in zip(("Spot", "F1"), market.daily.prices.T):
        days, logs = market.daily.days[prices > 0], np.log(prices[prices > 0])
        if (leaps := np.abs(np.diff(logs)) > np.log(_LEAP)).any():
            yield (
                f"{name} changes more than {_LEAP} times over from one row to the next, on "
                f"{listing(days[1:][leaps], 3)}. Check that all rows are in one unit."
            )


def _about_prices(market: Market) -> Iterator[str]:
    yield from _leaps(market)
    if market.aggregate == "mean":
        yield (
            "Prices are averages over each bar. Averaging makes changes look predictable, so beating the "
            "last bar's average is no proof of skill. last_close, `recommended` and by default `futures` "
            "start from the last daily prices. The other built-in models see only averages, which are half a "
            'bar old, so they are handicapped at short horizons. For equal terms, use aggregate = "last" and '
            "a target with `average`."
        )
        if market.unfinished[1] is not None:
            yield Note(f"The last bar is unfinished: it averages the days up to {market.days[-1]}.")
    if (bad := (market.curve <= 0).any(axis=1)).any():
        yield Note(
            f"The data hold {counted((market.curve <= 0).sum(), 'non-positive price')} "
            f"({listing(market.dates[bad], 3)}). "
            "They count on the level scale, and are missing wherever a log is needed."
        )


def load_market(settings: DataSettings, base: Path, exchange: Exchange | None) -> Market:
    """The market, with cautions about what was dropped or assumed. Relative paths start at `base`."""
    _check(settings)
    curve, spot, series = None, None, {}
    cautions: list[str] = []
    reading: list[str] = []
    if futures := settings.futures:
        with located("[data.futures]"):
            curve = read_source(futures, base, lambda tables: curve_from(tables, futures, base, exchange))
        reading += _about_reading("futures", curve.reading)
        cautions += [str(notice) if notice.needs_action else Note(notice) for notice in curve.notices]
    if settings.spot:
        with located("[data.spot]"):
            spot = read_series(settings.spot, base)
        reading += _about_reading("spot", spot.notices)
    for name, source in settings.series.items():
        with located(f"[data.series.{name}]"):
            if name == "date" or is_price(name):
                raise InputError("that name belongs to a price or the date. Choose another.")
            series[name] = _read_once(source, base)
        reading += _about_reading(name, series[name].notices)
        cautions += _about_publication(name, series[name], settings)
    with located("[data]"):
        market = build_market(settings, curve, spot, series)
        cautions += market.cautions
        if curve:
            cautions += curve_beside_calendar(market, curve.days)
        if curve and spot:
            cautions += spot_beside_curve(market, spot.days, curve.days)
            cautions += _unused_spot(market, spot, settings)
    return replace(market, cautions=(*cautions, *_about_prices(market), *reading))
