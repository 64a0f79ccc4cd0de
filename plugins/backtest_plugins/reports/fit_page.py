"""The page of `backtest fit`. Everything on it is an exhibit, whichever model it came from."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backtest import Estimates, Exhibit, Floats
from backtest_plugins.figures import logs
from backtest_plugins.reports.charts.style import DATES, PALETTE, band, chart_text, line, titled, translucent
from backtest_plugins.reports.rendering import render

_NINETY_PERCENT = 1.645


@dataclass(frozen=True)
class FittedModel:
    """A forecaster in exhibit market; the market is empty in a study without `[markets]`."""

    label: str
    market: str

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "FittedModel":
        """From a row of a fit's table."""
        return cls(row["forecaster"], row.get("market", ""))

    @property
    def key(self) -> str:
        return f"{self.market}.{self.label}" if self.market else self.label

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.market:
            table = table[table["market"] == self.market].drop(columns="market")
        return table[table["forecaster"] == self.label].drop(columns="forecaster")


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
        values = column.dropna()
        if len(values):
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
    by_series = inside.pivot(index="series", columns="method", values="rmse")
    along_curve = by_series.loc[inside["series"].unique()].rename_axis("contract")
    yield Exhibit(
        "Pricing error by contract",
        along_curve.reset_index(),
        "In-sample RMSE in percent, for fitted and held-out contracts alike.",
        chart=True,
    )
    note = "In percent; bias is observed minus model. Years after the sample use frozen parameters."
    overall = errors["series"] == "all"
    yield Exhibit("Pricing error over the fitted quotes", errors[overall].drop(columns="series"), note)
    yield Exhibit("Pricing error of each series", errors[~overall], note)


def _parameters(parameters: pd.DataFrame, meanings: Mapping[str, str]) -> Exhibit:
    table = parameters.rename(columns={"std_error": "standard error"})
    if meanings:
        table["meaning"] = [meanings.get(name, "") for name in table["parameter"]]
    note = "A standard error is empty where the model gives none, or the likelihood is flat."
    return Exhibit("Parameters", table, note)


def _models(estimates: Estimates) -> list[FittedModel]:
    return [FittedModel.of(row) for row in estimates.fits.to_dict("records")]


def _exhibits(estimates: Estimates, model: FittedModel) -> list[Exhibit]:
    exhibits = []
    parameters = model.rows(estimates.parameters)
    if len(parameters):
        exhibits.append(_parameters(parameters, estimates.meanings.get(model.key, {})))
    exhibits += _states(model.rows(estimates.states))
    exhibits += _pricing(model.rows(estimates.pricing_errors))
    exhibits += estimates.exhibits.get(model.key, ())
    return [replace(exhibit, chart=exhibit.chart and exhibit.columns.shape[1] > 1) for exhibit in exhibits]


def _floats(values: Any) -> Floats:
    return np.asarray(pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float, na_value=np.nan))


def _x_axis(title: str, column: pd.Series) -> tuple[Any, dict[str, Any]]:
    """A chart's x values, and the axis for them."""
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None).to_numpy(), dict(DATES)
    if column.dtype.kind in "fiu":
        return _floats(column), {"type": "linear"} | titled(title)
    return [chart_text(str(value)) for value in column], {"type": "category"} | titled(title)


def _figure(exhibit: Exhibit) -> dict[str, Any]:
    (x_title, x_column), *columns = exhibit.columns.items()
    x, xaxis = _x_axis(str(x_title), x_column)
    bands = []
    lines = []
    for number, (name, values) in enumerate(columns):
        y = _floats(values)
        color = PALETTE[number % len(PALETTE)]
        lines.append(line(str(name), x, y, {"color": color}, width=1.5))
        if len(x) <= 90:
            lines[-1] |= {"mode": "lines+markers", "marker": {"size": 4}}
        if name in exhibit.std_errors:
            reach = _NINETY_PERCENT * _floats(exhibit.std_errors[name])
            if len(reach) == len(y):
                bands += band(x, y - reach, y + reach, translucent(color, 0.18))
    layout = {"xaxis": xaxis, "showlegend": True, "legend": {"traceorder": "normal"}}
    return {"data": bands + lines, "layout": layout}


def fit_figures(estimates: Estimates) -> dict[str, dict[str, Any]]:
    """The page's charts in order, as plotly's `data` and `layout`, by "LABEL: title"."""
    return {
        f"{model.key}: {exhibit.title}": _figure(exhibit)
        for model in _models(estimates)
        for exhibit in _exhibits(estimates, model)
        if exhibit.chart
    }


def _data_sections(estimates: Estimates) -> Iterator[tuple[str, list[Exhibit]]]:
    for market in estimates.description.markets or [""]:
        prices = estimates.prices
        if market:  # without the days on which only others traded
            prices = prices.loc[:, prices.columns.str.startswith(f"{market}.")].dropna(how="all")
        log_prices = pd.DataFrame(logs(prices.to_numpy()), prices.index, prices.columns)
        views = {"Levels": prices, "Logs": log_prices, "Log changes": log_prices.diff()}
        summaries = [_summary(title, frame) for title, frame in views.items()]
        yield f"The data of {market}" if market else "The data", summaries


def _overview(fits: pd.DataFrame) -> Exhibit:
    """Without the messages, which are among the cautions."""
    first = [name for name in ("forecaster", "market") if name in fits]
    table = fits[[*first, *fits.columns.drop([*first, "message"])]]
    note = "Lower AIC and BIC are better, but only among models of the same prices on the same scale."
    names = {"loglik": "log-likelihood", "aic": "AIC", "bic": "BIC"}
    return Exhibit("How well they fit", table.rename(columns=names), note)


def fit_page(estimates: Estimates) -> str:
    models = _models(estimates)
    sections = [(model.key, _exhibits(estimates, model)) for model in models]
    sections = [(title, exhibits) for title, exhibits in sections if exhibits]
    sections += _data_sections(estimates)
    about = {model.label: estimates.about[model.key] for model in models if estimates.about.get(model.key)}
    return render(
        "fit.html",
        estimates,
        data=[_figure(exhibit) for _, exhibits in sections for exhibit in exhibits if exhibit.chart],
        about=about,
        overview=_overview(estimates.fits),
        sections=sections,
        dates=estimates.prices.index,
    )
