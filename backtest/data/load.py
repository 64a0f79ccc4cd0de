"""Reads a study's files and builds its market."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from backtest.data.bars import build_market
from backtest.data.curve import curve_from
from backtest.data.settings import DataSettings
from backtest.data.sources import read_series, read_tables, spacing
from backtest.errors import InputError, counted, listing, located, suggest
from backtest.market.market import Market


def load_market(settings: DataSettings, base: Path) -> Market:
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
            curve = curve_from(read_tables(settings.futures, base), settings.futures, base)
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
