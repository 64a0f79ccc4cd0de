from pathlib import Path

import pandas as pd
import pytest

import backtest

FOLDER = Path(__file__).parent / "format_2"


def test_a_run_of_format_2_opens_whole():
    results = backtest.report(FOLDER, jobs=1)
    tables = ("forecasts", "quantiles", "fits", "volatility")
    assert [len(getattr(results, name)) for name in tables] == [104, 728, 52, 52]
    assert list(results.record["markets"]) == ["a", "b"] and results.record["format_version"] == 2
    stored = pd.read_csv(FOLDER / "metrics.csv").query("metric == 'mse'")
    again = results.metrics.query("metric == 'mse'")
    assert again["target"].tolist() == stored["target"].tolist()
    assert again["value"].tolist() == pytest.approx(stored["value"].tolist())
