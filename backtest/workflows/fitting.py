"""`backtest fit`."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from backtest.api.exhibit import Description, Exhibit
from backtest.api.forecaster import Forecaster
from backtest.api.history import Floats, History, Request
from backtest.api.output import Estimates
from backtest.api.prices import name_of
from backtest.engine.block import checked_fit
from backtest.engine.failures import explain
from backtest.engine.jobs import Refusal, check_forecaster
from backtest.errors import InputError, Note, located
from backtest.market.market import Market
from backtest.market.reveal import window
from backtest.notices import as_notice, by_market
from backtest.store.folder import claim
from backtest.store.runs import format_version
from backtest.study import record as records
from backtest.study.study import Entry, Study, StudyLike, open_study
from backtest.targets.definitions import define_targets, prefixed
from backtest.workflows.evaluating import call_reports

_COLUMNS = {
    "fits": ["status", "message", "loglik", "parameters", "observations", "aic", "bic"],
    "parameters": ["parameter", "estimate", "std_error"],
    "states": ["date", "state", "method", "value", "std_error"],
    "pricing_errors": ["series", "period", "method", "rmse", "bias", "n"],
}


def _logs(prices: Floats) -> Floats:
    return np.log(np.where(prices > 0, prices, np.nan))


def _pricing_errors(found: Description, whole: History, bars: int) -> Iterator[tuple[Any, ...]]:
    """Of log prices, observed minus model."""
    periods = np.where(np.arange(len(whole)) < bars, "in_sample", whole.dates.astype("M8[Y]").astype(str))
    for method, fitted in found.fitted.items():
        errors = _logs(whole.curve) - _logs(fitted)
        for series, columns in [
            ("all", list(found.used)),
            *((name, [n]) for n, name in enumerate(whole.names)),
        ]:
            for period in dict.fromkeys(periods.tolist()):
                values = errors[:, columns][periods == period]
                if len(values := values[~np.isnan(values)]):
                    yield series, period, method, np.sqrt(np.mean(values**2)), values.mean(), len(values)


def _curves(found: Description, whole: History) -> Iterator[Exhibit]:
    """The model's curve beside the market's, on the days that try it most."""
    if not found.fitted:
        return
    method, fitted = next(iter(found.fitted.items()))
    both = ~np.isnan(fitted + whole.curve)
    bars = np.flatnonzero(both.sum(axis=1) >= max(2, both.sum(axis=1).max() / 2))
    slopes = [np.diff(_logs(whole.curve[bar, both[bar]][[0, -1]]))[0] for bar in bars]
    if np.isnan(slopes).all():
        return
    for bar, when in (
        (bars[np.nanargmax(slopes)], "the curve at its most upward-sloping"),
        (bars[np.nanargmin(slopes)], "the curve at its most downward-sloping"),
        (bars[-1], "the last curve"),
    ):
        shown = ~np.isnan(whole.curve[bar])
        columns = {"observed": whole.curve[bar, shown], "model": fitted[bar, shown]}
        yield Exhibit(
            f"Fitted against observed, {whole.dates[bar]}",
            {"years to expiry": whole.maturities[bar, shown]} | columns,
            f"Prices for {when}, with the model's states from the {method}.",
            chart=True,
        )


class _Estimate(NamedTuple):
    rows: dict[str, Any]
    """By table."""
    exhibits: list[Exhibit]
    about: str
    meanings: dict[str, str]


def _estimate(model: Forecaster, sample: History, whole: History, request: Request) -> _Estimate:
    model.prepare()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outcome, loglik, named = checked_fit(model.fit(sample, request, None))
        found = model.describe(whole, outcome)
    message = "; ".join(dict.fromkeys(filter(None, [outcome.message, *(str(one.message) for one in caught)])))
    k, n = len(named), found.observations or np.nan
    status = "ok" if outcome.converged else "not_converged"
    rows = {
        "fits": [(status, message, loglik, k, n, 2 * k - 2 * loglik, k * np.log(n) - 2 * loglik)],
        "parameters": [
            (name, value, float(found.std_errors.get(name, np.nan))) for name, value in named.items()
        ],
        "states": [
            (date, state, method, value, error)
            for method, states in found.states.items()
            for state, (values, errors) in states.items()
            for date, value, error in zip(whole.dates.astype("M8[s]"), values, errors, strict=True)
        ],
        "pricing_errors": list(_pricing_errors(found, whole, len(sample))),
    }
    exhibits = [
        replace(one, columns=pd.DataFrame(one.columns)) for one in (*_curves(found, whole), *found.exhibits)
    ]
    summary = " ".join((type(model).__doc__ or "").split("\n\n")[0].split())
    meanings = {str(name): str(text) for name, text in found.meanings.items()}
    return _Estimate(rows, exhibits, found.about or summary, meanings)


class _Sample(NamedTuple):
    """One market as the models are given it."""

    estimation: History
    whole: History
    request: Request


def _sample(study: Study, name: str, market: Market) -> _Sample:
    end, last = study.settings.fit.end, len(market) - 1
    if end:
        last = int(np.searchsorted(market.dates, np.datetime64(end), side="right")) - 1
    if last < 0:
        raise InputError(f"[fit] end: the data start on {market.dates[0]}, after {end}. Choose a later date.")
    definitions = define_targets(study.settings) if study.settings.backtest else []
    own = [one for one in definitions if name in one.markets]
    ranks = [leg.rank for one in own for leg in one.legs if leg.market == name and not leg.strip]
    nearest = 1 if np.isnan(market.curve[: last + 1, 0]).all() else 0
    columns = tuple(dict.fromkeys(ranks or [nearest]))
    horizons = sorted({bars for one in own if not one.average for bars in one.horizons}) or [1]
    request = market.request(last, tuple(map(name_of, columns)), columns, tuple(horizons))
    width = market.curve.shape[1]
    estimation = window(market, 0, last, width)
    with located("[backtest] targets"):
        estimation.require(*columns)
    return _Sample(estimation, window(market, 0, len(market) - 1, width), request)


def _servers(
    entries: list[Entry[Forecaster]], samples: Mapping[str, _Sample], cautions: list[str]
) -> list[tuple[str, Entry[Forecaster]]]:
    """Each market with each model that can serve it. Among several markets, a refusal is a caution."""
    found = []
    for name, sample in samples.items():
        for entry in entries:
            try:
                check_forecaster(entry, sample.estimation, sample.request)
                found.append((name, entry))
            except Refusal as refusal:
                if len(samples) == 1:
                    raise
                cautions.append(f"{entry.label} cannot serve {name}: it {refusal.reason}")
    return found


def _estimate_all(servers: list[tuple[str, Entry[Forecaster]]], samples: Mapping[str, _Sample]) -> Estimates:
    rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _COLUMNS}
    estimated, failures = {}, []
    for market, entry in servers:
        key = prefixed(market, entry.label)
        try:
            with threadpool_limits(1):
                estimated[key] = _estimate(entry.plugin, *samples[market])
            found = estimated[key].rows
        except Exception as error:
            found = {"fits": [("failed", explain(error, entry.plugin), *[np.nan] * 5)]}
            failures.append(f"{key} failed: {explain(error, entry.plugin)}")
        for name, own in found.items():
            rows[name] += [(entry.label, *row, market) for row in own]
    tables = {
        name: pd.DataFrame(rows[name], columns=["forecaster", *_COLUMNS[name], "market"]) for name in rows
    }
    if "" in samples:
        tables = {name: table.drop(columns="market") for name, table in tables.items()}
    frames = [one.estimation.frame().add_prefix(prefixed(market, "")) for market, one in samples.items()]
    return Estimates(
        **tables,
        prices=pd.concat(frames, axis=1, sort=True),
        exhibits={key: one.exhibits for key, one in estimated.items()},
        about={key: one.about for key, one in estimated.items()},
        meanings={key: one.meanings for key, one in estimated.items()},
        failures=failures,
    )


def fit(
    study: StudyLike,
    *,
    out: str | os.PathLike[str] | None = None,
    data_dir: str | os.PathLike[str] | None = None,
) -> Estimates:
    """Estimate each model once, on the whole sample or up to `[fit] end`. Arguments as for `run`."""
    opened = open_study(study, data_dir)
    with located(opened.place):
        entries, reports, markets = opened.forecasters(), opened.evaluators("reports"), opened.markets()
        samples = {}
        for name, market in markets.items():
            with located(f"[markets.{name}]") if name else nullcontext():
                samples[name] = _sample(opened, name, market)
        cautions = [*opened.registry.problems]
        found = by_market({name: map(as_notice, market.cautions) for name, market in markets.items()})
        cautions += [str(one) if one.needs_action else Note(one) for one in found]
        servers = _servers(entries, samples, cautions)

    with claim(Path(out), "fit") if out is not None else nullcontext() as folder:
        estimates = _estimate_all(servers, samples)
        for row in estimates.fits.query("status != 'failed' and message != ''").to_dict("records"):
            cautions.append(
                f"{prefixed(row.get('market', ''), row['forecaster'])}: {row['message'].rstrip('.')}."
            )
        record = records.market_record("fit", opened, markets, "fit")
        record["study"]["forecasters"] = records.tables(entries)
        record |= {"cautions": cautions, "notes": [one for one in cautions if isinstance(one, Note)]}
        record = {"format_version": format_version(record)} | record
        failures = list(estimates.failures)
        estimates = replace(estimates, record=record, failures=failures, _view=opened.registry.view)
        if folder:
            call_reports(reports, lambda report: report.write_fit(estimates, folder.draft), failures)
            folder.publish(record)
    return estimates
