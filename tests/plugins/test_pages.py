"""The pages in headless Chromium."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import backtest
from studies import BOOTSTRAPS, INLINE, forecast_table, study, walk

HOSTILE = "</script><script>alert(1)</script><b>x</b>"
DATA = {"dataset": "wti", "frequency": "weekly", "end": "2010-12-31"}


@contextmanager
def opened(browser, folder, width=1366):
    """Fails on any error, dialog or request, and unless every chart is drawn within the page's width."""
    page, trouble = browser.new_page(viewport={"width": width, "height": 768}), []
    page.set_default_timeout(300_000)  # a busy machine is no fault of the page
    address = (folder / "report.html").as_uri()
    page.on("console", lambda message: trouble.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: None if request.url == address else trouble.append(request.url))
    page.goto(address)
    yield page
    assert not trouble
    assert page.locator(".chart:visible").count() == page.locator(".chart:visible:has(.main-svg)").count() > 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    settings = {
        "data": DATA,
        "backtest": {"targets": ["F1", "F6"], "horizons": [1, 4], "size": 100, "engine": INLINE},
        "forecasters": {"random_walk": {}, HOSTILE: "futures", "=1+1": "principal_components"},
        "evaluation": {"benchmarks": ["random_walk", "=1+1"], "skip": BOOTSTRAPS[1:]},
    }
    return folder, backtest.run(settings, out=folder)


def choose(page, **labels):
    for selector, label in labels.items():
        page.select_option(f"#{selector}", label=label)


def rows(page, panel):
    """The visible rows of a panel's table, by their first cell."""
    texts = page.locator(f"#{panel} tbody tr:visible").evaluate_all(
        "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    )
    return {first: rest for first, *rest in texts}


def drawn(page, panel, name):
    traces = page.locator(f"#{panel} .chart").evaluate("(chart) => chart.data")
    return next(trace for trace in traces if name in trace.get("name", ""))


def test_every_chart_is_drawn_on_a_phone_and_labels_stay_text(browser, run):
    with opened(browser, run[0], 390) as page:
        assert (
            page.locator(".chart:visible").count()
            == page.locator(".chart:has(.trace, .hm image)").count()
            > 11
        )
        assert HOSTILE in page.locator("#cumulative .legendtext").all_text_contents()
        assert HOSTILE in rows(page, "league") and HOSTILE in page.locator("#tests").inner_text()
        page.locator("#tests .more").wait_for(state="visible")


def test_the_selectors_bring_up_the_figures_of_the_tables(browser, run):
    results = run[1]
    metrics = results.metrics.set_index(["metric", "forecaster", "target", "horizon"]).sort_index()
    verdict = results.verdict.set_index(["target", "loss", "benchmark", "forecaster"])
    with opened(browser, run[0]) as page:
        assert page.locator("#tests .more").is_hidden()
        assert results.summary[0].note.startswith(page.locator("#verdict h2").inner_text())
        for target, horizon, loss, metric, base in (
            ("F6", 4, "absolute", "mae", "random_walk"),
            ("all", 1, "squared", "mse", "=1+1"),
        ):
            page.select_option("#target", target)
            choose(
                page, horizon="4 weeks ahead" if horizon == 4 else "1 week ahead", loss=loss, benchmark=base
            )
            own, other = (metrics.loc[[(metric, name, target, horizon)]].iloc[0] for name in (HOSTILE, base))
            found = verdict.loc[target, loss, base, HOSTILE]
            gain, _, _, finding, beaten_by, *ratios = rows(page, "league")[HOSTILE]
            assert (gain, finding) == (f"{found['gain']:+.1%}", found["finding"].replace("_", " "))
            assert bool(beaten_by) != found["in_set"]
            singles = ["F1", "F6"] if target == "all" else [target]
            mine, its = (
                metrics.loc[[(metric, name, one, horizon) for one in singles], "value"]
                for name in (HOSTILE, base)
            )
            assert ratios[(1, 4).index(horizon)] == f"{(mine.to_numpy() / its.to_numpy()).mean():.3f}"
            total = drawn(page, "cumulative", "script")["y"][-1]
            assert total == pytest.approx(own["n"] * (own["value"] - other["value"]), rel=1e-3)
        choose(page, forecaster=HOSTILE)
        figure = results.plot("fan", forecaster=HOSTILE)
        assert drawn(page, "fan", "script")["y"] == pytest.approx(figure.data[-1].y.tolist())


class Always(backtest.Test):
    def compute(self, sample):
        return [backtest.Outcome(name, loss="linex", p_value=0.001) for name in sample.forecasters]


def unlucky(history, request):
    if len(history) == 80:
        raise KeyError("<i>F_1</i>")
    return history.curve[-1, 0] * 1.05


def test_many_markets_with_periods_a_refusal_a_traceback_and_another_partys_test(browser, tmp_path):
    curve = {"dataset": "wti", "start": "2008-01-01", "end": "2010-12-31"}
    settings = {
        "data": {"frequency": "weekly"},
        "markets": {"oil": curve, "tin": {"spot": walk(150), "title": "LME tin", "unit": "$ a tonne"}},
        "backtest": {
            "targets": ["spot"],
            "horizons": [4],
            "size": 60,
            "window": "expanding",
            "engine": INLINE,
        },
        "forecasters": {"random_walk": {}, "futures": {}, "unlucky": unlucky},
        "evaluation": {"skip": BOOTSTRAPS, "periods": {"early": {"end": "2010-12-31"}}},
        "tests": {"always": Always()},
    }
    verdict = backtest.run(settings, out=tmp_path).verdict.query(
        "loss == 'squared' and benchmark == 'random_walk'"
    )
    gains = verdict.set_index(["period", "target", "forecaster"])["gain"]
    with opened(browser, tmp_path) as page:
        markets = rows(page, "markets")
        assert markets["futures incomplete"][2] == "cannot serve"
        assert markets["unlucky"][2].startswith(f"{gains['all', 'tin.spot', 'unlucky']:+.0%}")
        assert rows(page, "periods")["unlucky"][1].startswith(f"{gains['early', 'all', 'unlucky']:+.0%}")
        page.locator(".traceback summary").first.click()
        assert 'raise KeyError("<i>F_1</i>")' in page.locator(".traceback pre").first.inner_text()
        page.locator("#markets").get_by_role("link", name="tin").click()
        assert "LME tin" in page.locator("#verdict").inner_text()
        assert page.locator("#fan .ytitle").text_content() == "$ a tonne"
        assert "cannot serve" in rows(page, "league")["futures"]
        # With overlap, Mincer and Zarnowitz's test cries wolf, so even its true alarm is not in bold.
        assert float(rows(page, "tests")["mincer_zarnowitz"][-1].lstrip("<")) < 0.05
        bold = set(page.locator("#tests tr:has(.sure) th").all_text_contents())
        assert "always (linex)" in bold and "mincer_zarnowitz" not in bold


class Tilted(backtest.Forecaster):
    tilt: int

    def forecast(self, history, request, fit):
        return [[history.curve[-1, 0] + self.tilt]]


def test_a_grid_of_fifty_shows_its_best_and_folds_the_rest(browser, tmp_path):
    grid = {"use": Tilted, "engine": {"grid": {"tilt": list(range(54, 4, -1))}}}
    settings = study({"random_walk": {}, "tilted": grid}, walk(40), horizons=[1], engine=INLINE)
    backtest.run(settings | {"evaluation": {"skip": BOOTSTRAPS}}, out=tmp_path)
    with opened(browser, tmp_path) as page:
        assert list(rows(page, "league")) == ["random_walk", *(f"tilted[tilt={n}]" for n in (5, 6, 7))]
        assert page.locator("#cumulative .legendtext").count() == 3
        page.locator("#league summary").click()
        assert len(rows(page, "league")) == 51


def test_the_accounts_are_folded_and_a_caution_shows_its_mend(browser, tmp_path):
    spot = walk().astype(object)
    spot.iloc[30] = "n/a"
    spot.to_csv(tmp_path / "spot.csv")
    evaluation = {"skip": BOOTSTRAPS, "periods": {"never": {"end": "1990-01-01"}}}
    settings = study({"random_walk": {}, "last_return": {}}, tmp_path / "spot.csv")
    results = backtest.run(settings | {"evaluation": evaluation, "reports": {"excel": {}}}, out=tmp_path)
    assert (results.inputs["fate"] != "used").any()
    with opened(browser, tmp_path, 390) as page:
        mends = page.locator("#cautions .mend").all_text_contents()
        assert mends and mends == [caution.mend for caution in results.description.cautions]
        assert page.locator("#inputs table").is_hidden()
        page.locator("#inputs summary").click()
        shown = [row.locator("td").all_text_contents()[:3] for row in page.locator("#inputs tbody tr").all()]
    assert shown == results.inputs[["what", "count", "fate"]].astype(str).to_numpy().tolist()
    title, sheet = pd.read_excel(tmp_path / "report.xlsx", sheet_name=None, engine="calamine").popitem()
    assert title == "Inputs" and sheet["count"].tolist() == results.inputs["count"].tolist()


def test_a_page_with_one_forecast(browser, tmp_path):
    backtest.report(forecast_table({"a": [50.0]}, [np.nan]), out=tmp_path)
    with opened(browser, tmp_path) as page:
        assert "Nothing to compare" in page.locator(".verdict:visible").inner_text()


def test_the_page_of_a_fit(browser, tmp_path):
    names = ("unobserved_components", "convenience_yield", "functional_time_series", "two_factor")
    backtest.fit(
        {"data": DATA, "forecasters": {name: {} for name in names} | {HOSTILE: "n_factor"}}, out=tmp_path
    )
    with opened(browser, tmp_path, 390) as page:
        assert page.locator(".chart").count() == page.locator(".chart:has(.trace)").count()
        shown = page.locator("main").inner_text()
    for title in (
        HOSTILE,
        "State trend",
        "Risk premiums by contract",
        "Fitted against observed",
        "Pricing error by contract",
        "Volatility by maturity",
        "Wald statistic",
        "Functional components",
        "In-sample losses",
        "BDM statistic",
        "Diebold-Kilian",
        "ADF",
        "BIC",
    ):
        assert title in shown


def test_a_page_for_11_targets_and_500_origins_is_under_10_megabytes(tmp_path):
    prices, noise = walk(505).to_numpy(), np.random.default_rng(0).normal(size=(8, 500))
    forecasts = {f"forecaster_{n}": prices[:500] + noise[n] for n in range(8)}
    tables = [
        forecast_table(forecasts, prices[h : 500 + h], prices[:500], h, f"F{n}")
        for n in range(1, 12)
        for h in (1, 3, 5)
    ]
    backtest.report(pd.concat(tables), study={"evaluation": {"skip": BOOTSTRAPS}}, out=tmp_path, jobs=1)
    assert 5e6 < (tmp_path / "report.html").stat().st_size < 1e7
