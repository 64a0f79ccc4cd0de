"""Reads a study's files and builds its market."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from backtest.api.plugin import Exchange
from backtest.api.prices import is_price
from backtest.data.alignment import curve_beside_calendar, spot_alone, spot_beside_curve
from backtest.data.bars import build_market
from backtest.data.curve import curve_from
from backtest.data.opening import read_source
from backtest.data.plausibility import filled_months, is_interpolated, price_notices
from backtest.data.releases import Releases, stated_delay
from backtest.data.sessions import dated_by_their_start
from backtest.data.settings import DataSettings, SeriesSettings
from backtest.data.sources import Series, read_series
from backtest.data.unused_rows import market_accounts
from backtest.errors import InputError, counted, listing, located, suggest
from backtest.fingerprint import fingerprint
from backtest.market.dating import bar_date, days_to_period_end, frequency_of, spacing
from backtest.market.market import Market
from backtest.notices import Notice, caution, no_effect, note

_CACHED_SERIES: dict[str, Series] = {}
_MOST_CACHED = 16


def _read_once(source: SeriesSettings, base: Path) -> Series:
    """The markets of a study share their series, so a file is read again only if its bytes have changed."""
    try:
        content = (base / source.path).read_bytes() if isinstance(source.path, str | Path) else None
    except (OSError, ValueError):  # a folder, a pattern, an address, or an error that the reader explains
        content = None
    if content is None:
        return read_series(source, base, vintages=source.vintages)
    key = fingerprint(f"{source.shown} {source!r}", content)
    series = _CACHED_SERIES.get(key) or read_series(source, base, vintages=source.vintages)
    if len(_CACHED_SERIES) >= _MOST_CACHED:
        _CACHED_SERIES.clear()
    _CACHED_SERIES[key] = series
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


def _reading_notices(name: str, notices: Sequence[Notice]) -> Iterator[Notice]:
    """The cautions on a file, and its notes as one."""
    place = f"Reading {name}"
    yield from (notice.at(place) for notice in notices if notice.needs_action)
    notes = [notice for notice in notices if not notice.needs_action]
    if notes:
        yield note(listing(notes, 6).replace("., ", ". ")).at(place)


def _about_releases(name: str, releases: Releases, lag: int | None) -> Iterator[Notice]:
    days = np.unique(releases.released)
    if lag is None and len(days) > 2 and (days == days.astype("M8[M]")).all():
        yield caution(
            f"Possible look-ahead: every release of the series {name} is dated the first of a month, as a "
            "spreadsheet dates a month.",
            "Give the true days, or set its lag: 0 if they are true.",
        )
    ahead = releases.days > bar_date(releases.released, "monthly")
    if len(np.unique(releases.released[ahead])) > len(days) / 2:
        yield caution(
            f"The releases of the series {name} hold forecasts, so its newest figure at each bar is the "
            "furthest forecast, not the latest outcome.",
            "Remove the figures that are dated after their release, unless that is meant.",
        )


def _look_ahead(name: str, series: Series, settings: DataSettings) -> Iterator[Notice]:
    if series.releases is not None:
        yield from _about_releases(name, series.releases, settings.series[name].lag)
        return
    lag = settings.series[name].lag
    if is_interpolated(series.days, series.values):
        yield caution(
            f"Possible look-ahead: the series {name} seems to be interpolated, so each row already shows "
            "where a later one will be.",
            "Keep only the rows that were observed, and set their lag.",
        )
    months = filled_months(series.days, series.values)
    days = months if len(months) else series.days
    if lag:
        days_left = days_to_period_end(days)
        if lag < days_left:
            yield caution(
                f"Possible look-ahead: the series {name} is dated early in its periods, so with a lag of "
                f"{counted(lag, 'day')} each value counts as known before its period has ended.",
                f"The lag counts from the date on the row. Add {days_left} days to it.",
            )
        elif lag < spacing(series.days) - 3:  # Monday's bar closes four days later
            effect = f"with a lag of {counted(lag, 'day')} the series {name} looks ahead"
            yield from dated_by_their_start(series.entries, effect)
        delay = max(map(stated_delay, series.entries.tables.values()))
        if lag < delay:
            yield caution(
                f"Possible look-ahead: the series {name} has a lag of {counted(lag, 'day')}, but by its own "
                f"file a value is usually released after {counted(delay, 'day')}.",
                "Set vintages = true in place of the lag, so that the file's days of release are used.",
            )
    elif spacing(days) > 4 or name == settings.deflate:
        yield caution(
            f"Possible look-ahead: the series {name} has no lag, so each value counts as known on the "
            "date of its row.",
            "Set its lag if it was published later.",
        )


def _unused_spot(market: Market, spot: Series, settings: DataSettings) -> Iterator[Notice]:
    wanted = spot.days[spot.days <= np.datetime64(settings.end or spot.days[-1])]
    if len(wanted) and wanted[-1] > market.daily.days[-1]:
        yield note(
            f"The study ends with the curve, on {market.days[-1]}. Later spot, to {wanted[-1]}, is unused."
        )


def _idle_settings(market: Market, settings: DataSettings) -> Iterator[Notice]:
    if settings.aggregate != market.aggregate:
        mend = 'Set frequency to "weekly" or "monthly", or forecast a target with `average`.'
        yield no_effect('aggregate = "mean"', "the bars are daily", mend)
    if settings.expected_inflation is not None and not settings.futures:
        yield no_effect("expected_inflation", "it deflates futures, and there are none")


def load_market(settings: DataSettings, base: Path, exchange: Exchange | None) -> Market:
    """The market, with notices of what was dropped or assumed. Relative paths start at `base`."""
    _check(settings)
    notices: list[Notice] = []
    reading: list[Notice] = []
    curve = None
    futures = settings.futures
    if futures:
        with located("[data.futures]"):
            curve = read_source(
                futures, base, lambda tables: curve_from(tables, futures, base, exchange, settings.start)
            )
        reading += _reading_notices("futures", curve.reading)
        notices += curve.notices
    spot = None
    if settings.spot:
        with located("[data.spot]"):
            spot = read_series(settings.spot, base)
        reading += _reading_notices("spot", spot.notices)
    series = {}
    for name, source in settings.series.items():
        with located(f"[data.series.{name}]"):
            if name == "date" or is_price(name):
                raise InputError("that name belongs to a price or the date. Choose another.")
            series[name] = _read_once(source, base)
        reading += _reading_notices(name, series[name].notices)
        notices += _look_ahead(name, series[name], settings)
    with located("[data]"):
        market = build_market(settings, curve, spot, series)
        notices += market.notices
        if curve:
            notices += curve_beside_calendar(market, curve.days)
        if spot and frequency_of(spot.days) != market.frequency:
            effect = "a week that ends in the next month counts for the month before"
            reading += _reading_notices("spot", dated_by_their_start(spot.entries, effect))
        if curve and spot:
            notices += spot_beside_curve(market, spot.days, curve.days)
            notices += _unused_spot(market, spot, settings)
        elif spot and market.frequency == "weekly":
            notices += spot_alone(spot.days)
    notices += [*price_notices(market), *_idle_settings(market, settings), *reading]
    accounts = market_accounts(market, settings, curve, spot, series)
    return replace(market, notices=tuple(notices), accounts=accounts)
