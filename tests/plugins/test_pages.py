"""The pages in headless Chromium."""

import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import backtest
from studies import BOOTSTRAPS, INLINE, forecast_table, walk

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
HOSTILE = "</script><script>alert(1)</script><b>x</b>"
DATA = {"dataset": "wti", "frequency": "weekly", "end": "2010-12-31"}


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@contextmanager
def opened(browser, folder, width=1366):
    """Fails on any error, dialog or request, and unless every chart is drawn within the page's width."""
    page, trouble = browser.new_page(viewport={"width": width, "height": 768}), []
    address = (folder / "report.html").as_uri()
    page.on("console", lambda message: trouble.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: None if request.url == address else trouble.append(request.url))
    page.goto(address)
    yield page
    assert not trouble
    assert page.locator(".chart").count() == page.locator(".chart:has(.main-svg)").count() > 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    study = {
        "data": DATA,
        "backtest": {"targets": ["F1", "F6"], "horizons": [1, 4], "size": 100, "engine": INLINE},
        "forecasters": {"random_walk": {}, HOSTILE: "futures", "=1+1": "principal_components"},
        "evaluation": {"benchmarks": ["random_walk", "=1+1"], "skip": BOOTSTRAPS[1:]},
    }
    return folder, backtest.run(study, out=folder)


@pytest.mark.parametrize("width", [1366, 390])
def test_every_chart_is_drawn_and_labels_stay_text(browser, run, width):
    with opened(browser, run[0], width) as page:
        assert page.locator(".chart").count() == page.locator(".chart:has(.trace, .hm image)").count() == 10
        assert HOSTILE in page.locator("#cumulative .legendtext").all_text_contents()
        assert HOSTILE in page.locator("table.league:visible").inner_text()
        assert HOSTILE in page.locator("#tests").inner_text()


def test_the_selectors_bring_up_the_figures_of_the_tables(browser, run):
    metrics = run[1].metrics.set_index(["metric", "forecaster", "target", "horizon"]).sort_index()
    with opened(browser, run[0]) as page:
        for target, horizon, loss, metric, base in (
            ("F6", 4, "absolute", "mae", "random_walk"),
            ("all", 1, "squared", "mse", "=1+1"),
        ):
            for selector, label in {
                "target": target,
                "horizon": horizon,
                "loss": loss,
                "benchmark": base,
            }.items():
                page.select_option(f"#{selector}", label=str(label))
            own, other = (metrics.loc[[(metric, name, target, horizon)]].iloc[0] for name in (HOSTILE, base))
            assert f"{own['value'] / other['value']:.3f}" in page.locator("table.league:visible").inner_text()
            total = page.evaluate(
                "$('cumulative').data.find((trace) => trace.name.includes('script')).y.at(-1)"
            )
            assert total == pytest.approx(own["n"] * (own["value"] - other["value"]), rel=1e-3)
            assert page.locator(".verdict:visible").count() == 1


@pytest.mark.parametrize(("width", "state"), [(390, "visible"), (1366, "hidden")])
def test_a_table_says_when_it_is_cut_off(browser, run, width, state):
    with opened(browser, run[0], width) as page:
        page.locator(".scroll:has(#tests) + .more").wait_for(state=state)
        assert page.locator("#tests").is_visible()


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
