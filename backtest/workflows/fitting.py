"""`backtest fit`."""

import os
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from backtest.api.global_forecaster import AnyForecaster, GlobalForecaster
from backtest.api.output import Estimates
from backtest.api.prices import name_of
from backtest.api.record import to_record
from backtest.engine.failures import explain
from backtest.engine.jobs import Refusal, check_forecaster
from backtest.errors import InputError, located
from backtest.market.dating import count_known, last_date_known
from backtest.market.market import Market
from backtest.market.reveal import window
from backtest.notices import Notice, by_market, caution
from backtest.store.folder import claim
from backtest.study.record import describe_forecaster, describe_study
from backtest.study.study import Entry, Study, StudyLike, open_study
from backtest.targets.definitions import define_targets, prefixed
from backtest.workflows.estimating import COLUMNS, FitData, ModelEstimate, Rows, estimate
from backtest.workflows.evaluating import call_reports


def _fit_data(study: Study, name: str, market: Market) -> FitData:
    end = study.settings.fit.end
    last = len(market) - 1
    if end:
        last = count_known(market.dates, last_date_known(end, market.frequency)) - 1
    if last < 0:
        raise InputError(f"[fit] end: the data start on {market.dates[0]}, after {end}. Choose a later date.")
    definitions = define_targets(study.settings) if study.settings.backtest else []
    ranks = []
    horizons: set[int] = set()
    for definition in definitions:
        if name in definition.markets:
            ranks += [leg.rank for leg in definition.legs if leg.market == name and not leg.strip]
            horizons.update(() if definition.average else definition.horizons)
    has_spot = not np.isnan(market.curve[: last + 1, 0]).all()
    columns = tuple(dict.fromkeys(ranks or [0 if has_spot else 1]))
    request = market.request(last, tuple(map(name_of, columns)), columns, tuple(sorted(horizons or {1})))
    width = market.curve.shape[1]
    estimation = window(market, 0, last, width)
    with located("[backtest] targets"):
        estimation.require(*columns)
    return FitData(estimation, window(market, 0, len(market) - 1, width), request)


def _pairings(
    entries: list[Entry[AnyForecaster]], data: Mapping[str, FitData], notices: list[Notice]
) -> list[tuple[str, Entry[AnyForecaster]]]:
    """Each market with each model that can serve it. Among several markets, a refusal is a caution."""
    pairings = []
    for market, market_data in data.items():
        for entry in entries:
            try:
                check_forecaster(entry, market_data.estimation, market_data.request)
                pairings.append((market, entry))
            except Refusal as refusal:
                if len(data) == 1:
                    raise
                cause = f"{entry.label} cannot serve {market}: it {refusal.reason}"
                notices.append(caution(cause, "Or leave that market out."))
    return pairings


def _outcomes(
    pairings: list[tuple[str, Entry[AnyForecaster]]], data: Mapping[str, FitData]
) -> dict[tuple[str, str], ModelEstimate | str]:
    """By market and label: the estimate, or why it failed. A global forecaster is fitted once for all."""
    outcomes: dict[tuple[str, str], ModelEstimate | str] = {}
    for market, entry in pairings:
        if (market, entry.label) in outcomes:
            continue
        markets = [market]
        if isinstance(entry.plugin, GlobalForecaster):
            markets = [name for name, served_by in pairings if served_by is entry]
        try:
            with threadpool_limits(1):
                estimates = estimate(entry.plugin, {name: data[name] for name in markets})
            outcomes |= {(name, entry.label): estimates[name] for name in markets}
        except Exception as error:
            outcomes |= {(name, entry.label): explain(error, entry.plugin) for name in markets}
    return outcomes


def _estimate_all(pairings: list[tuple[str, Entry[AnyForecaster]]], data: Mapping[str, FitData]) -> Estimates:
    rows: dict[str, Rows] = {name: [] for name in COLUMNS}
    estimated: dict[str, ModelEstimate] = {}
    failures = []
    outcomes = _outcomes(pairings, data)
    for market, entry in pairings:
        key = prefixed(market, entry.label)
        outcome = outcomes[market, entry.label]
        if isinstance(outcome, ModelEstimate):
            estimated[key] = outcome
            new_rows = outcome.rows
        else:
            new_rows = {"fits": [("failed", outcome, *[np.nan] * 5)]}
            failures.append(f"{key} failed: {outcome}")
        for name in new_rows:
            rows[name] += [(entry.label, *row, market) for row in new_rows[name]]
    tables = {
        name: pd.DataFrame(rows[name], columns=["forecaster", *COLUMNS[name], "market"]) for name in rows
    }
    if "" in data:
        tables = {name: table.drop(columns="market") for name, table in tables.items()}
    frames = [data[market].estimation.frame().add_prefix(prefixed(market, "")) for market in data]
    return Estimates(
        **tables,
        prices=pd.concat(frames, axis=1, sort=True),
        exhibits={key: model.exhibits for key, model in estimated.items()},
        about={key: model.about for key, model in estimated.items()},
        meanings={key: model.meanings for key, model in estimated.items()},
        failures=failures,
    )


def _about_messages(fits: pd.DataFrame) -> Iterator[Notice]:
    for row in fits.query("status != 'failed' and message != ''").to_dict("records"):
        message = caution(f"{row['message'].rstrip('.')}.", "Check its estimates before you use them.")
        yield message.at(prefixed(row.get("market", ""), row["forecaster"]))


def fit(
    study: StudyLike,
    *,
    out: str | os.PathLike[str] | None = None,
    data_dir: str | os.PathLike[str] | None = None,
    offline: bool = False,
) -> Estimates:
    """Estimate each model once, on the whole sample or up to `[fit] end`.

    Args:
        study: A study file, or its tables as a dict. It needs no `[backtest]` table.
        out: The folder to write to. Without it, nothing is written.
        data_dir: Where relative paths start; by default the study's folder.
        offline: Use the archive and saved copies, and ask no source or address.

    Returns:
        Each model's parameters, states and pricing errors, as `Estimates`.

    Examples:
        >>> estimates = backtest.fit(study | {"forecasters": {"var": {"lags": 1}}})
        >>> estimates.fits["status"].tolist()
        ['ok']
    """
    opened = open_study(study, data_dir, offline)
    with located(opened.place):
        entries = opened.forecasters()
        reports = opened.evaluators("reports")
        markets = opened.markets()
        data = {}
        for name, market in markets.items():
            with located(f"[markets.{name}]" if name else ""):
                data[name] = _fit_data(opened, name, market)
        notices = list(opened.registry.problems)
        notices += by_market({name: market.notices for name, market in markets.items()})
        pairings = _pairings(entries, data, notices)
        forecasters = {entry.label: describe_forecaster(entry, with_settings=False) for entry in entries}

    with claim(Path(out), "fit") if out is not None else nullcontext() as folder:
        estimates = _estimate_all(pairings, data)
        notices += _about_messages(estimates.fits)
        description = replace(
            describe_study("fit", opened, markets), forecasters=forecasters, data_notices=tuple(notices)
        )
        failures = list(estimates.failures)
        record = to_record(description)
        estimates = replace(estimates, record=record, failures=failures, _view=opened.registry.view)
        if folder:
            call_reports(reports, lambda report: report.write_fit(estimates, folder.draft), failures)
            folder.publish(description)
    return estimates
