import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR
from statsmodels.tsa.statespace.varmax import VARMAX

import backtest
from backtest_strategies.var.autoregression import estimate, expect
from backtest_strategies.var.model import Var
from studies import study

MONTHS = pd.date_range("2000-01-31", periods=150, freq="ME", name="date")
SERIES = {"output": "log_change", "activity": "level"}


@pytest.fixture(scope="module")
def table():
    """The log price, the growth of output, and activity, which leads the price."""
    random, rows = np.random.default_rng(0), [np.zeros(3)]
    slopes = np.array([[0.9, -0.5, 0.3], [0.0, 0.2, 0.05], [0.0, 0.0, 0.8]])
    for shocks in random.normal(0, 1, (len(MONTHS) - 1, 3)) @ [[0.05, 0, 0.04], [0, 0.01, 0], [0, 0, 0.08]]:
        rows.append(slopes @ rows[-1] + shocks)
    return np.array(rows) + np.array([4, 0, 0])


def data(table, lag=None, unit=1):
    columns = {"output": 80 * np.exp(table[:, 1].cumsum()), "activity": table[:, 2] / unit}
    starts = MONTHS - pd.offsets.MonthBegin()
    series = {
        name: {"path": pd.Series(values, starts), "lag": lag or "1d"} for name, values in columns.items()
    }
    return {"spot": pd.Series(unit * np.exp(table[:, 0]), MONTHS), "series": series}


def run(tables, horizons=(1, 6), plan=None, **options):
    forecasters = {"var": {"series": SERIES, "lags": 2} | options}
    plan = {"horizons": list(horizons), "window": "expanding", "size": 140} | (plan or {})
    return backtest.run(study(forecasters, None, {"data": tables}, **plan), forecasts_only=True)


def by_origin(results):
    return results.forecasts.pivot(index="origin", columns="horizon", values="forecast")


@pytest.mark.parametrize("lags", [1, 12])
def test_without_shrinkage_it_equals_statsmodels(table, lags):
    made = by_origin(run(data(table), lags=lags))
    assert len(made) == 11
    for end, ours in enumerate(made.to_numpy(), 140):
        sample = table[1:end]  # the first month has no change of output
        theirs = VAR(sample).fit(lags).forecast(sample[-lags:], 6)[[0, 5], 0]
        np.testing.assert_allclose(ours, np.exp(theirs), rtol=1e-9)


def test_late_series_are_filtered_as_statsmodels_filters_them(table):
    tables = data(table, lag="45d")
    tables["series"]["output"]["lag"] = "100d"
    ragged = table[1:].copy()
    ragged[-1:, 2], ragged[-3:, 1] = np.nan, np.nan
    ols, model = VAR(ragged[:-3]).fit(2), VARMAX(ragged, order=(2, 0))
    root = np.linalg.cholesky(ols.sigma_u)[np.tril_indices(3)]
    filtered = model.filter(np.concatenate([ols.intercept, ols.params[1:].T.ravel(), root]))
    expected = np.exp(filtered.forecast(6)[[0, 5], 0])
    np.testing.assert_allclose(by_origin(run(tables)).iloc[-1], expected, rtol=1e-7)


def test_the_minnesota_prior_gives_its_posterior_mean_and_spans_ols_to_no_change(table):
    means, y, x = np.array([1.0, 0.0, 1.0]), table[2:], np.hstack([table[1:-1], table[:-2]])
    fits = [np.polyfit(x[:, i], y[:, i], 1, full=True) for i in range(3)]
    sigma = np.sqrt([fit[1][0] / (len(y) - 2) for fit in fits])
    found, x = estimate(table, 2, 0.2, means), np.column_stack([np.ones(len(y)), x])
    for i in range(3):
        deviations = [0.2 * sigma[i] / (lag * sigma[j]) for lag in (1, 2) for j in range(3)]
        precision, centre = np.diag([0, *np.power(deviations, -2.0)]), np.eye(7)[1 + i] * means[i]
        posterior = np.linalg.solve(
            precision + x.T @ x / sigma[i] ** 2, precision @ centre + x.T @ y[:, i] / sigma[i] ** 2
        )
        np.testing.assert_allclose([found.constant[i], *found.slopes[i]], posterior, atol=1e-9)
    loose, ols = estimate(table, 2, 1e6, means), estimate(table, 2, None, means)
    np.testing.assert_allclose(loose.slopes, ols.slopes, atol=1e-8)
    steps = np.diff(expect(estimate(table, 2, 1e-7, means), table, 3)[:, 0])
    np.testing.assert_allclose(steps, np.diff(table[1:, 0]).mean(), atol=1e-8)


@pytest.mark.parametrize("tightness", [None, 0.2])
def test_units_do_not_matter(table, tightness):
    plain, scaled = (by_origin(run(data(table, "45d", unit), tightness=tightness)) for unit in (1, 1e9))
    np.testing.assert_allclose(scaled / 1e9, plain, rtol=1e-8)


def test_a_revision_counts_only_once_it_is_released(table):
    first = pd.DataFrame(
        {"date": MONTHS, "realtime_start": MONTHS + pd.Timedelta(days=20), "value": table[:, 2]}
    )
    revised = first[100:130].assign(realtime_start=MONTHS[145], value=0.0)

    def made(*releases):
        series = {"activity": {"path": pd.concat(releases, ignore_index=True), "vintages": True}}
        return by_origin(run(data(table) | {"series": series}, series=["activity"]))

    changed = (made(first) != made(first, revised)).all(axis=1)
    assert changed.tolist() == (changed.index >= MONTHS[145]).tolist()


@pytest.mark.parametrize(("frequency", "month"), [("daily", 21), ("weekly", 52 / 12)])
def test_finer_bars_step_back_in_months(table, frequency, month):
    tables = data(table, "45d")
    days = pd.bdate_range("2000-01-01", "2012-06-29")
    fine = tables | {"spot": tables["spot"].reindex(days, method="bfill"), "frequency": frequency}
    plan = {"size": 100, "first_origin": "2012-06-29"}
    ours = by_origin(run(fine, [1, round(3 * month)], plan)).iloc[-1].to_numpy()
    monthly = by_origin(run(tables, [1, 3])).iloc[-1].to_numpy()
    last = tables["spot"].iloc[-1]
    assert ours[1] == pytest.approx(monthly[1], rel=0.02 if frequency == "weekly" else 1e-3)
    assert ours[0] == pytest.approx(last * (monthly[0] / last) ** (1 / month), rel=3e-3)


def test_what_it_cannot_serve_it_refuses(table):
    with pytest.raises(backtest.InputError, match=r"needs 53 months .* set `tightness`"):
        run(data(table), plan={"size": 40}, lags=12)
    assert (
        run(data(table), plan={"size": 40, "step": 30}, lags=12, tightness=0.2).fits["status"] == "ok"
    ).all()
    quarterly, ended = data(table), data(table)
    quarterly["series"]["activity"]["path"] = quarterly["series"]["activity"]["path"][::3]
    with pytest.raises(backtest.InputError, match="the model is monthly, and activity"):
        run(quarterly)
    ended["series"]["activity"]["path"] = ended["series"]["activity"]["path"][:136]
    assert run(ended).fits["status"].tolist() == ["ok"] * 9 + ["failed"] * 2


def test_it_passes_the_checks():
    backtest.check(Var(series={"sp500": "log_change", "rate": "level"}, tightness=0.2))


def test_on_the_oil_market(reference):
    file, forms = (
        reference / "data" / "oil_market.csv",
        {"production": "log_change", "inventory_change": "level"},
    )
    forms["activity"] = "level"
    tables = {
        "spot": reference / "data" / "wti_spot.csv",
        "series": {name: {"path": file, "column": name, "lag": "100d"} for name in forms},
        "frequency": "monthly",
        "end": "2019-12-31",
    }
    plan = {"first_origin": "2000-01-01", "step": 3}
    errors = {}
    for tightness in (None, 0.1):
        results = run(tables, [1], plan, series=forms, lags=12, tightness=tightness)
        assert (results.fits["status"] == "ok").all()
        errors[tightness] = results.forecasts.eval("(forecast - actual) ** 2").mean()
    assert errors[0.1] < errors[None]
