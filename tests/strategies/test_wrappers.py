"""`regressor` against a plain loop, and `statsforecast` against that library's own cross-validation."""

import importlib
import os
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

import backtest
from backtest.study.fingerprints import plugin_fingerprint
from backtest.study.imports import Packages
from backtest_strategies.wrappers.regressor import Regressor
from backtest_strategies.wrappers.seeds import seeded
from backtest_strategies.wrappers.statsforecast import StatsForecast
from contract_files import GRAINS, MONTHLY, quotes
from studies import INLINE, SEARCH_PATH, start, study, walk, write_study


def run(forecasters, data=None, **plan):
    results = backtest.run(study(forecasters, None, data and {"data": data}, **plan), forecasts_only=True)
    assert results.fits.query("status == 'failed'")["message"].tolist() == []
    return results


def plain_loop(table, other, origin, horizon, size):
    """F1's forecast by the manual's definitions, from month-end quotes by contract."""
    prices = table.pivot(index="date", columns="contract", values="settle").resample("ME").last()
    last_days = table[table["date"].isin(table.groupby(table["date"].dt.to_period("M"))["date"].max())]
    live = last_days.groupby("date")["contract"].agg(list).tolist()
    expiry = table.groupby("contract")["expiry"].first()

    def price(bar, contract):
        return prices.iloc[bar][contract]

    def change(bar, ahead):
        contract = live[bar + ahead][0]
        return np.log(price(bar + ahead, contract) / price(bar, contract))

    def row(bar):
        near, far = live[bar][0], live[bar][len(GRAINS)]
        slope = np.log(price(bar, far) / price(bar, near)) * 365.25 / (expiry[far] - expiry[near]).days
        angle = 2 * np.pi * (prices.index[bar].day_of_year - 1) / 365.25
        growth = np.log(other.iloc[bar] / other.iloc[bar - 1])
        return [change(bar - 1, 1), change(bar - 2, 1), slope, np.sin(angle), np.cos(angle), growth]

    now = prices.index.get_loc(origin)
    starts = range(now - size + 3, now - horizon + 1)
    model = make_pipeline(StandardScaler(), Ridge(alpha=3.0))
    model.fit([row(bar) for bar in starts], [change(bar, horizon) for bar in starts])
    return price(now, live[now + horizon][0]) * np.exp(model.predict([row(now)])[0])


def test_regressor_equals_a_plain_loop():
    table = quotes(GRAINS, years=5)
    days = table.groupby(table["date"].dt.to_period("M"))["date"].max()
    other = pd.Series(walk(len(days), seed=1).to_numpy(), pd.DatetimeIndex(days))
    data = {"futures": table, "series": {"other": other}, "frequency": "monthly"}
    options = {"settings": {"alpha": 3.0}, "lags": 2, "series": {"other": "log_change"}}
    made = run({"regressor": options}, data, targets=["F1"], horizons=[1, 5], size=45, step=4).forecasts
    made = made.dropna(subset="actual")
    expected = [plain_loop(table, other, row.origin, row.horizon, 45) for row in made.itertuples()]
    assert len(made) >= 6
    np.testing.assert_allclose(made["forecast"], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("months", "frequency"), [(GRAINS, "weekly"), (MONTHLY, "daily"), (MONTHLY, "monthly")]
)
def test_where_each_contract_has_one_price_a_roll_is_no_change(months, frequency):
    data = {"futures": quotes(months, years=3, volatility=0), "frequency": frequency}
    plan = {
        "targets": ["F1", "F2"],
        "horizons": [1, 5],
        "size": 24,
        "step": 37 if frequency == "daily" else 5,
    }
    made = run({"regressor": {"lags": 1}}, data, **plan).forecasts.dropna(subset="actual")
    assert (made["actual"] != made["last"]).any()
    np.testing.assert_allclose(made["forecast"], made["actual"], rtol=1e-12)


def test_between_fits_old_estimates_meet_new_prices():
    made = run({"regressor": {"estimator": DummyRegressor(), "refit_every": 8}}, horizons=[1]).forecasts
    growth = (made["forecast"] / made["last"]).round(12)
    assert growth[:8].nunique() == 1 and growth[:9].nunique() == 2 and made["forecast"].is_unique


def test_a_class_an_object_and_a_name_agree_and_earlier_training_is_forgotten():
    trained = Ridge(alpha=2.0).fit(np.eye(3), [1, 2, 3])
    forecasters = {
        "name": {"use": "regressor", "estimator": "sklearn.linear_model:Ridge", "settings": {"alpha": 2.0}},
        "class": {"use": "regressor", "estimator": Ridge, "settings": {"alpha": 2.0}},
        "object": {"use": "regressor", "estimator": trained},
        "pipeline": {
            "use": "regressor",
            "estimator": make_pipeline(Ridge()),
            "settings": {"ridge__alpha": 2},
        },
    }
    made = run(forecasters, step=20).forecasts
    assert (made.groupby(["origin", "horizon"])["forecast"].agg(["nunique", "size"]) == [1, 4]).all(axis=None)
    assert trained.n_features_in_ == 3


class Noisy(DummyRegressor):
    """It has no `random_state`, and draws from the generator that its subclass names."""

    def fit(self, x, y):
        return super().fit(x, y + 0.01 * self.draw())


class NoisyByNumpy(Noisy):
    def draw(self):
        return np.random.random()  # noqa: NPY002


class NoisyByPython(Noisy):
    def draw(self):
        return random.random()


class NoisyBeyondReach(Noisy):
    def draw(self):
        return np.random.default_rng().random()


ALPHAS = {"alpha": np.logspace(-1, 3, 6).tolist()}


def twice(options):
    plan = {"horizons": [1], "size": 70, "step": 4, "engine": INLINE}
    return [run({"mine": options}, **plan) for _ in range(2)]


@pytest.mark.parametrize(
    "estimator",
    [
        GridSearchCV(Ridge(), ALPHAS, cv=KFold(2, shuffle=True)),
        make_pipeline(StandardScaler(), GridSearchCV(Ridge(), ALPHAS, cv=ShuffleSplit(1))),
        GridSearchCV(Pipeline([("model", Ridge())]), {"model": [ExtraTreesRegressor(2)]}, cv=2),
        NoisyByNumpy(),
        NoisyByPython(),
    ],
    ids=["splitter", "nested", "candidate", "numpy", "python"],
)
def test_two_runs_agree_wherever_the_random_numbers_hide(estimator):
    first, second = twice({"use": "regressor", "estimator": estimator})
    assert first.forecasts["forecast"].tolist() == second.forecasts["forecast"].tolist()
    assert (first.fits["message"] == "").all()


def test_seeds_reach_splitters_and_candidates_but_leave_the_users_objects_and_seeds_alone():
    candidates = [ExtraTreesRegressor(), ExtraTreesRegressor(random_state=7)]
    search = GridSearchCV(Pipeline([("model", Ridge())]), [{"model": candidates}], cv=KFold(shuffle=True))
    copy = Regressor(estimator=search)._new()
    assert [part.random_state for part in (copy.cv, *copy.param_grid[0]["model"])] == [0, 0, 7]
    assert search.cv.random_state is None and candidates[0].random_state is None


def test_the_users_own_random_numbers_go_on_undisturbed():
    random.seed(5)
    expected = random.random()
    random.seed(5)
    with seeded():
        random.random()
    assert random.random() == expected


def test_a_model_that_no_seed_reaches_gets_a_caution():
    results, _ = twice({"use": "regressor", "estimator": NoisyBeyondReach()})
    assert "not repeatable" in " ".join(results.record["cautions"])


def test_regressor_passes_the_checks_even_with_an_unseeded_estimator():
    backtest.check(Regressor(estimator=make_pipeline(ExtraTreesRegressor(2)), series={"sp500": "log_change"}))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"estimator": "Ridge"}, 'should be "module:Class"'),
        ({"estimator": "sklearn.linear_model:Rigde"}, "has no class 'Rigde'"),
        ({"estimator": "no_such_library:Model"}, "Install its package"),
        ({"estimator": "sklearn.preprocessing:StandardScaler"}, "is no regressor"),
        ({"settings": {"alfa": 1}}, "settings: .*alfa"),
        ({"estimator": Ridge(), "settings": {"alfa": 1}}, "settings: .*alfa"),
        ({"settings": {"alpha": -1}}, "alpha"),
        ({"series": ["stocks"]}, r"Add \[data.series.stocks\]"),
        ({"lags": 0, "season": False}, "no feature"),
        ({"lags": 12}, "Raise `size`"),
    ],
)
def test_regressor_refuses_with_the_reason(options, reason):
    with pytest.raises(backtest.InputError, match=reason):
        run({"regressor": options})


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("regressor", "sklearn.base", "sklearn"),
        ("global_regressor", "sklearn.base", "sklearn"),
        ("statsforecast", "statsforecast.models", "statsforecast"),
        ("chronos", "chronos.base", "pretrained"),
    ],
)
def test_a_missing_library_names_its_extra(monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(backtest.InputError, match=rf"commodity-backtest\[{extra}\]"):
        run({name: {}})


def test_a_study_without_chronos_never_imports_its_libraries(tmp_path):
    for module in ("torch", "chronos", "transformers", "huggingface_hub"):
        (tmp_path / f"{module}.py").write_text(f"raise SystemExit('{module} was imported')")
    file = write_study(tmp_path, "[forecasters.global_regressor]")
    search_path = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{SEARCH_PATH}"}
    process = start("run", file, "--jobs", 1, "--forecasts-only", cwd=tmp_path, env=search_path)
    _, errors = process.communicate()
    assert process.returncode == 0, errors


def test_the_reuse_key_follows_the_estimator_its_settings_and_its_code(tmp_path, monkeypatch):
    source = "from sklearn.linear_model import Ridge\nclass Mine(Ridge):\n    pass\n"
    (tmp_path / "my_library.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_library", raising=False)

    def key(**options):
        return plugin_fingerprint(Regressor(**options), Packages())

    keys = [key(), key(settings={"alpha": 2}), key(estimator=Ridge(2)), key(estimator=Ridge(3))]
    keys += [key(estimator=make_pipeline(PolynomialFeatures(degree), Ridge())) for degree in (1, 2)]
    keys.append(key(estimator="my_library:Mine"))
    assert key(estimator="my_library:Mine") == keys[-1]
    (tmp_path / "my_library-2.dist-info").mkdir()
    (tmp_path / "my_library-2.dist-info" / "METADATA").write_text("Name: my_library\nVersion: 2\n")
    importlib.invalidate_caches()
    keys.append(key(estimator="my_library:Mine"))
    (tmp_path / "my_library.py").write_text(source + "# edited\n")
    keys.append(key(estimator="my_library:Mine"))
    assert len(set(keys)) == len(keys)


def test_the_reuse_key_is_the_same_in_another_process():
    code = """
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from backtest.study.fingerprints import plugin_fingerprint
from backtest.study.imports import Packages
from backtest_strategies.wrappers.regressor import Regressor
models = Regressor(), Regressor(estimator=make_pipeline(PolynomialFeatures(), Ridge(2)))
keys = [plugin_fingerprint(model, Packages()) for model in models]
"""
    here = {}
    exec(code, here)
    there = subprocess.run([sys.executable, "-c", code + "print(keys)"], capture_output=True, text=True)
    assert there.stdout.strip() == str(here["keys"]), there.stderr


@pytest.fixture
def library():
    pytest.importorskip("statsforecast.models", reason="statsforecast, which needs pandas 2, is absent")
    return sys.modules["statsforecast"]


@pytest.mark.parametrize(
    ("model", "settings", "refit_every", "window"),
    [
        ("AutoARIMA", {}, 1, "rolling"),
        ("ARIMA", {"order": (1, 1, 1)}, 4, "expanding"),
        ("AutoETS", {}, 4, "rolling"),
        ("AutoETS", {}, 1, "expanding"),
        ("Theta", {}, 4, "rolling"),
        ("SeasonalNaive", {"season_length": 4}, 4, "rolling"),
        ("RandomWalkWithDrift", {}, 1, "rolling"),
    ],
)
def test_statsforecast_equals_its_own_cross_validation(library, model, settings, refit_every, window):
    prices = walk()
    theirs = library.StatsForecast([getattr(library.models, model)(**settings, alias="m")], freq="W-FRI")
    expected = theirs.cross_validation(
        df=pd.DataFrame({"unique_id": 0, "ds": prices.index, "y": prices.to_numpy()}),
        h=3,
        n_windows=8,
        input_size=70 if window == "rolling" else None,
        refit=True if refit_every == 1 else refit_every,
        level=[50, 80, 90],
    )
    options = {"model": model, "settings": settings, "refit_every": refit_every}
    plan = {"horizons": [1, 2, 3], "window": window, "size": 70, "last_origin": prices.index[-4].date()}
    ours = run({"statsforecast": options}, **plan)
    assert ours.forecasts["date"].tolist() == expected["ds"].tolist()
    np.testing.assert_allclose(ours.forecasts["forecast"], expected["m"], rtol=1e-9)
    for level, column in {0.05: "lo-90", 0.1: "lo-80", 0.25: "lo-50", 0.75: "hi-50", 0.95: "hi-90"}.items():
        found = ours.quantiles.loc[ours.quantiles["quantile"] == level, "value"]
        np.testing.assert_allclose(found, expected[f"m-{column}"], rtol=1e-9)


def test_a_model_of_statsforecast_is_repeatable_or_says_so(library):
    class Drawn(library.models.Naive):
        def predict(self, h, X=None, level=None):
            return {"mean": super().predict(h)["mean"] + self.draw()}

    class ByNumpy(Drawn):
        draw = NoisyByNumpy.draw

    class BeyondReach(Drawn):
        draw = NoisyBeyondReach.draw

    first, second = twice({"use": "statsforecast", "model": ByNumpy()})
    assert first.forecasts.equals(second.forecasts) and not first.record["cautions"]
    results, _ = twice({"use": "statsforecast", "model": BeyondReach()})
    assert "not repeatable" in " ".join(results.record["cautions"])


def test_a_model_without_forward_or_intervals_still_follows_the_prices(library):
    model = library.models.WindowAverage(window_size=3)
    results = run({"statsforecast": {"model": model, "refit_every": 4}}, horizons=[2])
    np.testing.assert_allclose(results.forecasts["forecast"], walk().rolling(3).mean()[19:])
    assert results.quantiles.empty and "fitted again" in results.fits["message"][1]


def test_statsforecast_passes_the_checks_and_its_key_follows_the_library(library, monkeypatch):
    backtest.check(StatsForecast())
    models = [*(library.models.AutoETS(season_length=n) for n in (1, 1, 4)), "AutoETS"]
    keys = [plugin_fingerprint(StatsForecast(model=model), Packages()) for model in models]
    monkeypatch.setattr("backtest.study.imports.version", lambda name: "99")
    keys.append(plugin_fingerprint(StatsForecast(model="AutoETS"), Packages()))
    assert keys[0] == keys[1] and len(set(keys)) == 4
    with pytest.raises(backtest.InputError, match="has no class 'AutoArima'"):
        StatsForecast(model="AutoArima")
