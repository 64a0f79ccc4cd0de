"""Reads a study's files and builds its market."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from backtest.api.plugin import Exchange
from backtest.data.bars import build_market, frequency_of
from backtest.data.curve import Curve, curve_from
from backtest.data.settings import DataSettings
from backtest.data.sources import Series, read_series, read_tables, spacing
from backtest.errors import InputError, counted, listing, located, suggest
from backtest.market.market import Market


def _spot_beside_curve(spot: Series, curve: Curve, market: Market, settings: DataSettings) -> Iterator[str]:
    """A spot price that is older than the curve beside it makes the curve look like a good forecast."""
    frequency = frequency_of(spot.days)
    if frequency == market.frequency != frequency_of(curve.days):
        if frequency == "weekly" and np.is_busday(spot.days).mean() < 0.5:
            raise InputError(
                "the weekly spot prices are dated on weekends, which may start or end their weeks. "
                "Date each on its Friday, or supply daily prices."
            )
        yield (
            "Spot has one row a bar, and the curve has more. Unless each row is the bar's "
            + ("mean" if market.aggregate == "mean" else "last price, not its mean or its first")
            + ", the two are out of step and the curve looks like a better forecast than it is. "
            + "A row's last daily close is unknown, so last_close is no harder a benchmark. "
            * (market.aggregate == "mean")
            + "Daily spot prices avoid this."
        )
    wanted = spot.days[spot.days <= np.datetime64(settings.end or spot.days[-1])]
    if len(wanted) and wanted[-1] > market.dates[-1]:
        yield f"The study ends with the curve, on {curve.days[-1]}. Later spot, to {wanted[-1]}, is unused."


def load_market(settings: DataSettings, base: Path, exchange: Exchange | None) -> Market:
    """The market, with cautions about what was dropped or assumed. Relative paths start at `base`."""
    if not (settings.futures or settings.spot):
        raise InputError('[data] names no prices. Add dataset = "wti", [data.futures] or [data.spot].')
    if settings.deflate and settings.deflate not in settings.series:
        raise InputError(
            f"[data] deflate: there is no series {settings.deflate!r}. Add [data.series.{settings.deflate}]. "
            + suggest(settings.deflate, settings.series)
        )
    curve, spot, series = None, None, {}
    cautions: list[str] = []
    notes: dict[str, list[str]] = {}
    if settings.futures:
        with located("[data.futures]"):
            curve = curve_from(read_tables(settings.futures, base), settings.futures, base, exchange)
        notes["futures"] = curve.notes
        cautions += curve.cautions
    if settings.spot:
        with located("[data.spot]"):
            spot = read_series(settings.spot, base)
        notes["spot"] = spot.notes
    for name, source in settings.series.items():
        with located(f"[data.series.{name}]"):
            if re.fullmatch(r"spot|date|F\d+", name):
                raise InputError("that name belongs to a price or the date. Choose another.")
            series[name] = read_series(source, base)
        notes[name] = series[name].notes
        if not source.lag and (spacing(series[name].days) > 4 or name == settings.deflate):
            cautions.append(
                f"Possible look-ahead: the series {name} has no lag, so each value counts as known on the "
                "date of its row. Set its lag if it was published later."
            )
    with located("[data]"):
        market = build_market(settings, curve, spot, series)
        if curve and spot:
            cautions += _spot_beside_curve(spot, curve, market, settings)
    if settings.deflate:
        cautions.append(f"Prices and forecasts are real: nominal times 100 over {settings.deflate}.")
    if market.aggregate == "mean":
        cautions.append(
            "Prices are averages over each bar. Averaging makes changes look predictable, "
            "so beating the last bar's average is no proof of skill."
        )
    if settings.deflate and (lost := np.isnan(market.series[settings.deflate]).sum()):
        cautions.append(
            f"No prices on {counted(lost, 'bar')}, as {settings.deflate} was unpublished or stale."
        )
    if (bad := (market.curve <= 0).any(axis=1)).any():
        cautions.append(
            f"The data hold {counted((market.curve <= 0).sum(), 'non-positive price')} "
            f"({listing(market.dates[bad], 3)}). "
            "They count on the level scale, and are missing wherever a log is needed."
        )
    cautions += [
        f"Reading {name}: {listing(found, 6).replace('., ', '. ')}" for name, found in notes.items() if found
    ]
    return replace(market, cautions=tuple(cautions))
