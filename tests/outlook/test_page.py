"""The outlook's page in headless Chromium: on a desk, on a phone and on paper."""

import re

import numpy as np
import pytest

import backtest
from studies import INLINE

HOSTILE = "</style><script>alert(1)</script>"


def study(markets, record):
    return {
        "data": {"start": "2015-01-01", "end": "2018-12-31"},
        "markets": {name: {"dataset": name} for name in markets},
        "backtest": {"targets": ["quarter"], "origin_day": 15, "size": 100, "engine": INLINE},
        "targets": {"quarter": {"of": "F1", "average": "quarter", "horizons": [0, 1, 2, 3, 4]}},
        "forecasters": {HOSTILE: "recommended"},
        "outlook": {"thresholds": {"quarter": [60, 100]}, "published": str(record)},
    }


@pytest.fixture(scope="module", params=[["wti"], ["wti", "brent", "natural_gas", "gasoline", "heating_oil"]])
def shown(request, browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("outlook")
    tables = study(request.param, folder / "published.csv")
    backtest.outlook(tables, as_of="2018-10-15", publish=True)
    outlook = backtest.outlook(tables, out=folder / "out")
    page = browser.new_page()
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "out" / "outlook.html").as_uri())
    yield page, outlook
    assert len(requests) == 1
    page.close()


def test_it_opens_on_the_date_and_names_no_test(shown):
    page, _ = shown
    text = page.inner_text("body")
    assert re.match(r"Prices of 31 December 2018\s+These prices are over \d+ years old", text)
    assert HOSTILE in text and page.locator("script").count() == 0
    assert "not of touching it" in text and "from the round of 15 October 2018" in text
    assert not re.search(r"\b(DM|Diebold|p-value|p =|MCS|SPA)\b", page.content())


def test_the_table_and_the_chart_show_the_rounds_figures(shown):
    page, outlook = shown
    section = page.locator("section").first
    row = outlook.forecasts.iloc[2]
    above = outlook.probabilities.query("target == 'wti.quarter' and period == '2019Q2'")["above"].iloc[0]
    assert section.locator("tbody tr").nth(2).locator("th, td").all_inner_texts()[:5] == [
        "2019Q2",
        f"{row['forecast']:.2f}",
        f"{row['q10']:.2f} to {row['q90']:.2f}",
        f"{outlook.revisions['change'].iloc[2]:+.2f}",
        f"{above:.0%}",
    ]

    chart = section.locator("figure > svg")
    heights = [float(rule.get_attribute("y1")) for rule in chart.locator(".rule").all()]
    prices = [float(text) for text in chart.locator("text[text-anchor=end]").all_text_contents()]

    def drawn(name):
        points = [point.split(",") for point in chart.locator(f".{name}").get_attribute("points").split()]
        return np.interp([float(y) for _, y in points], heights[::-1], prices[::-1])

    assert drawn("forecast")[4] == pytest.approx(row["forecast"], abs=0.1)
    assert drawn("band80")[[4, -5]] == pytest.approx([row["q90"], row["q10"]], abs=0.1)
    assert drawn("previous")[4] == pytest.approx(outlook.revisions["previous"].iloc[2], abs=0.1)
    assert drawn("history")[0] == pytest.approx(45.41, abs=0.1) and len(drawn("curve")) == 10


def test_on_a_phone_nothing_is_cut_off(shown):
    page, _ = shown
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator(".scroll").evaluate_all(
        "(boxes) => boxes.every((b) => b.scrollWidth <= b.clientWidth)"
    )


def test_on_a_phone_the_columns_stand_apart(shown):
    page, _ = shown
    page.set_viewport_size({"width": 360, "height": 800})
    gaps = page.locator("td").evaluate_all(
        """(cells) => cells.map((cell) => {
            const text = document.createRange();
            text.selectNodeContents(cell);
            return text.getBoundingClientRect().left - cell.getBoundingClientRect().left;
        })"""
    )
    assert min(gaps) > 9


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_it_prints_on_one_sheet(shown, paper):
    page, _ = shown
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1
