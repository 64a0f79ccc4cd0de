"""The page of `backtest fit`. Everything on it is an exhibit, whichever model it came from."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest import Estimates, Exhibit
from backtest_plugins.reports.charts.style import PALETTE
from backtest_plugins.reports.rendering import packed, render


def _unit_root(values: pd.Series) -> dict[str, float]:
    from arch.unitroot import ADF  # slow to import
    from arch.utility.exceptions import InfeasibleTestException

    try:
        with warnings.catch_warnings(action="ignore"):
            test = ADF(values.to_numpy())
            return {"ADF": test.stat, "ADF p-value": test.pvalue}
    except (InfeasibleTestException, ValueError):  # too short, or constant
        return {}


def _summary(title: str, frame: pd.DataFrame) -> Exhibit:
    rows = []
    for name, column in frame.items():
        if len(values := column.dropna()):
            moments = {
                "mean": values.mean(),
                "std. dev.": values.std(),
                "min": values.min(),
                "max": values.max(),
            }
            shape = {"skewness": values.skew(), "excess kurtosis": values.kurt()}
            rows.append({"series": name, "n": len(values)} | moments | shape | _unit_root(values))
    note = (
        "The ADF test has a constant and chooses its lags by AIC. A small p-value speaks against a unit root."
    )
    return Exhibit(title, pd.DataFrame(rows), note)


def _states(states: pd.DataFrame) -> Iterator[Exhibit]:
    for state, rows in states.groupby("state", sort=False):
        wide = rows.pivot(index="date", columns="method", values=["value", "std_error"])
        note = "The filter knows only the past and the smoother the whole sample. Bands cover 90%."
        errors = {method: values.to_numpy() for method, values in wide["std_error"].items()}
        yield Exhibit(f"State {state}", wide["value"].reset_index(), note, chart=True, std_errors=errors)


def _pricing(errors: pd.DataFrame) -> Iterator[Exhibit]:
    if errors.empty:
        return
    errors = errors.assign(rmse=100 * errors["rmse"], bias=100 * errors["bias"])
    inside = errors[(errors["period"] == "in_sample") & (errors["series"] != "all")]
    inside = inside.assign(contract=[0 if name == "spot" else int(name[1:]) for name in inside["series"]])
    yield Exhibit(
        "Pricing error by contract",
        inside.pivot(index="contract", columns="method", values="rmse").reset_index(),
        "In-sample RMSE in percent, for fitted and held-out contracts alike. Contract 0 is spot.",
        chart=True,
    )
    note = "In percent; bias is observed minus model. Years after the sample use frozen parameters."
    overall = errors["series"] == "all"
    yield Exhibit("Pricing error over the fitted quotes", errors[overall].drop(columns="series"), note)
    yield Exhibit("Pricing error of each series", errors[~overall], note)


def _about(estimates: Estimates, label: str) -> Iterator[Exhibit]:
    parameters, states, errors = (
        table[table["forecaster"] == label].drop(columns="forecaster")
        for table in (estimates.parameters, estimates.states, estimates.pricing_errors)
    )
    if len(parameters):
        note = "A standard error is empty where the model gives none, or the likelihood is flat."
        yield Exhibit("Parameters", parameters.rename(columns={"std_error": "standard error"}), note)
    yield from _states(states)
    yield from _pricing(errors)
    yield from estimates.exhibits.get(label, ())


def _chart(exhibit: Exhibit) -> dict[str, Any]:
    (x_title, x), *lines = exhibit.columns.items()
    kind = "date" if x.dtype.kind == "M" else "linear" if x.dtype.kind in "fiu" else "category"
    return {
        "x": x.astype(str).tolist() if kind == "category" else packed(x),
        "kind": kind,
        "title": str(x_title),
        "lines": [
            {
                "name": str(name),
                "y": packed(pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)),
                "error": packed(exhibit.std_errors.get(name, [])),
                "color": PALETTE[n % len(PALETTE)],
            }
            for n, (name, values) in enumerate(lines)
        ],
    }


def fit_page(estimates: Estimates) -> str:
    prices, fits = estimates.prices, estimates.fits
    sections = [(label, list(_about(estimates, label))) for label in fits["forecaster"]]
    logs = np.log(prices.where(prices > 0))
    views = {"Levels": prices, "Logs": logs, "Log changes": logs.diff()}
    sections.append(("The data", [_summary(*view) for view in views.items()]))
    overview = Exhibit(
        "Models",
        fits.rename(columns={"loglik": "log-likelihood", "aic": "AIC", "bic": "BIC"}),
        "Lower AIC and BIC are better, but only among models of the same prices on the same scale.",
    )
    sections = [
        (title, [replace(one, chart=one.chart and one.columns.shape[1] > 1) for one in exhibits])
        for title, exhibits in sections
        if exhibits
    ]
    return render(
        "fit.html",
        record=estimates.record,
        cautions=[*estimates.failures, *estimates.record["cautions"]],
        data=[_chart(exhibit) for _, exhibits in sections for exhibit in exhibits if exhibit.chart],
        overview=overview,
        sections=sections,
        dates=prices.index,
    )
