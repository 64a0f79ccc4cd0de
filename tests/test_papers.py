"""The papers' figures, and the check figures of an independent implementation, from the shipped studies."""

import tomllib

import pytest

import backtest
from studies import BOOTSTRAPS, QUICK, ROOT


def tables(name):
    study = tomllib.loads((ROOT / "configs" / f"{name}.toml").read_text("utf-8"))
    study["evaluation"] = study.get("evaluation", {}) | {"skip": BOOTSTRAPS}
    return study


def scores(results, metric, target):
    rows = results.metrics.query("metric == @metric and target == @target")
    return rows.pivot(index="forecaster", columns="horizon", values="value")


def test_jin(reference):
    study = tables("papers/jin")
    del study["forecasters"]["uc_recursive"]
    results = backtest.run(study, data_dir=reference / "data")
    mse, fits = scores(results, "mse", "spot")[[4, 24, 48]], results.fits.query("forecaster == 'uc_rolling'")
    assert mse.loc["random_walk"].round(2).tolist() == [6.38, 50.12, 73.77]
    assert mse.loc["futures"].round(2).tolist() == [6.36, 49.72, 66.81]
    assert mse.loc["uc_rolling", 48] <= 68.1 and fits["loglik"].mean() >= 59.4
    assert fits["status"].tolist() == ["ok"] * 1038
    found = backtest.fit(study, data_dir=reference / "data")
    assert found.fits["loglik"].iloc[-1] == pytest.approx(-1191.46, abs=0.01)
    assert found.parameters["estimate"][:2].tolist() == pytest.approx([1.016, -0.030], abs=0.001)


def test_knetschs_random_walk(reference):
    rmse = scores(backtest.run(tables("papers/knetsch_brent"), data_dir=reference / "data"), "rmse", "spot")
    assert rmse.loc["random_walk", [1, 6, 11]].tolist() == pytest.approx([2.513, 5.892, 9.064], abs=0.005)


def test_knetschs_variants_beat_the_futures_at_long_horizons_as_in_the_paper(reference):
    results = backtest.run(tables("papers/knetsch_combined"), data_dir=reference / "data")
    rmse = scores(results, "rmse", "F1")
    variants = rmse.loc[["M", "Pa", "Pb", "Da", "Db", "Ca", "Cb"]]
    assert (results.fits["status"] == "ok").all() and variants[1].nunique() == 1
    assert (variants[11] < rmse.loc["futures", 11]).all()


def test_kearney_and_shang():
    results = backtest.run(tables("kearney_shang"))
    mae, expected = (
        scores(results, "mae", "all")[1],
        {"functional_time_series": 0.01393, "principal_components": 0.01391},
    )
    assert len(results.samples[-1]) == 500
    assert mae[[*expected, "random_walk", "last_return"]].tolist() == pytest.approx(
        [*expected.values(), 0.01396, 0.0213], abs=2e-4
    )


def test_kearney_and_shangs_fundamentals(reference):
    study = tables("papers/kearney_shang")
    study["forecasters"] = {
        name: study["forecasters"][name] for name in ("random_walk", "last_return", "fundamental")
    }
    mae = scores(backtest.run(study, data_dir=reference / "data"), "mae", "all")
    assert mae.loc["fundamental", 1] == pytest.approx(0.01403, abs=2e-4)


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("papers/he_2001", [0.003299, 0.001985, 0.004421, 0.006238, 0.019225]),
        ("papers/he_2005", [0.002270, 0.001579, 0.003962, 0.005546, 0.018184]),
        ("he", [0.002228, 0.001616, 0.003539, 0.005229, 0.020538]),
    ],
)
def test_he_et_al(request, name, check):
    folder = request.getfixturevalue("reference") / "data" if "papers" in name else None
    errors = (
        backtest.fit(tables(name), data_dir=folder)
        .pricing_errors.query("method == 'filter'")
        .set_index("series")
    )
    assert errors.loc[["F4", "F9", "F13", "F14", "F20"], "rmse"].tolist() == pytest.approx(check, rel=0.05)


def test_cortazar_and_naranjo(reference):
    found = backtest.fit(tables("papers/cortazar_naranjo"), data_dir=reference / "data")
    errors = found.pricing_errors.query("method == 'filter' and series == 'all'").set_index("period")
    assert errors.loc["in_sample", "n"].tolist() == [72_680] * 4
    assert (100 * errors.loc["in_sample", "rmse"]).tolist() == pytest.approx(
        [5.92, 1.46, 0.51, 0.29], rel=0.05
    )
    assert (100 * errors.loc["2004", "rmse"]).tolist()[1:] == pytest.approx([1.35, 0.54, 0.37], rel=0.05)
    kappas = found.parameters.query("forecaster == 'four'")["estimate"][:3]
    assert kappas.tolist() == pytest.approx([0.415, 1.201, 5.471], rel=0.1)


def wti_averages(reference, table, **settings):
    study = {
        "data": {"dataset": "wti", "spot": "wti_spot.csv"},
        "backtest": {"targets": ["mean"], "first_origin": "2008-01-01"} | settings,
        "targets": {"mean": {"of": "spot"} | table},
        "forecasters": {"random_walk": {}, "futures": {}},
        "evaluation": QUICK,
    }
    return backtest.run(study, data_dir=reference / "data", jobs=1)


@pytest.mark.parametrize(
    ("period", "horizons", "futures", "no_change"),
    [
        ("quarter", [0, 1, 4], [4.274, 15.03, 22.98], [4.355, 15.48, 26.07]),
        ("year", [0, 1], [6.369, 21.44], [7.422, 24.77]),
    ],
)
def test_averages_from_mid_month(reference, period, horizons, futures, no_change):
    table = {"average": period, "horizons": horizons}
    rmse = scores(wti_averages(reference, table, origin_day=15, last_origin="2016-12-31"), "rmse", "mean")
    assert rmse.loc["futures"].tolist() == pytest.approx(futures, rel=0.001)
    assert rmse.loc["random_walk"].tolist() == pytest.approx(no_change, rel=0.001)


def test_the_eias_forecasts(reference):
    run = wti_averages(reference, {"average": "month", "horizons": [1, 6, 12]}, origin_day=10)
    results = backtest.report(run, reference / "data" / "eia_wti_forecasts.csv", jobs=1)
    own = [sample for sample in results.samples if sample.forecasters == ("eia",)]
    assert [len(sample) for sample in own] == [55, 51, 45]
    rmse = [
        one.loss(name, "squared").mean() ** 0.5 for one in own for name in ("eia", "futures", "random_walk")
    ]
    assert rmse == pytest.approx([8.06, 7.82, 7.93, 20.17, 17.95, 18.87, 27.48, 26.16, 28.73], rel=0.01)


def test_ellwanger_and_snudden(reference):
    rows = backtest.run(tables("papers/ellwanger_snudden"), data_dir=reference / "data", jobs=1).forecasts
    squares = ((rows["actual"] - rows["forecast"]) ** 2).groupby(rows["forecaster"])
    assert squares.count().tolist() == [349] * 3
    ratios = squares.sum()[["futures", "last_close"]] / squares.sum()["random_walk"]
    assert ratios.tolist() == pytest.approx([0.570, 0.573], rel=0.01)
