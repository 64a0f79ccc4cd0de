"""Answers with a row for each horizon, which have the right shape if there are as many targets."""

import numpy as np
import pytest

import backtest
from studies import INLINE


def sound(history, request):
    return np.outer(history.prices(request.targets)[-1], 1 + 0.001 * np.array(request.horizons))


def transposed(history, request):
    return sound(history, request).T


def transposed_bands(history, request):
    prices = sound(history, request)
    return backtest.Forecast(prices, prices.T[..., None] * (0.5 + np.array(request.quantiles)))


def two_horizons_only(history, request):
    if len(request.horizons) != 2:
        raise ValueError("trained for two horizons")
    return sound(history, request)


class Pooled(backtest.GlobalForecaster):
    def forecast(self, histories, requests, fit):
        return {market: transposed(histories[market], requests[market]) for market in histories}


def square_study(**forecasters):
    return {
        "data": {"dataset": "wti", "frequency": "monthly", "start": "2012-01-01", "end": "2015-12-31"},
        "backtest": {"targets": ["F1", "F12"], "horizons": [1, 11], "size": 24, "engine": INLINE},
        "forecasters": forecasters,
    }


@pytest.mark.parametrize("forecaster", [transposed, transposed_bands, Pooled])
def test_check_finds_it(forecaster):
    with pytest.raises(AssertionError, match=r"^output: .*looks transposed"):
        backtest.check(forecaster)


def test_check_finds_it_in_a_study_but_excuses_a_model_of_fixed_horizons():
    study = square_study(wrong=transposed, fixed=two_horizons_only)
    with pytest.raises(AssertionError, match=r"^output: .*looks transposed"):
        backtest.check("wrong", study)
    backtest.check("fixed", study)


def test_a_run_cautions_on_it_alone():
    # At 11 months, `futures` forecasts F1 by the very price of F12.
    study = square_study(futures={}, random_walk={}, sound=sound, wrong=transposed, pooled=Pooled)
    cautions = backtest.run(study, forecasts_only=True).record["cautions"]
    assert [text.split()[3] for text in cautions if "transposed" in text] == ["wrong", "pooled"]


def test_a_function_of_all_markets_is_told_what_to_subclass():
    def pooled(histories, requests):
        return {market: sound(histories[market], request) for market, request in requests.items()}

    fits = backtest.run(square_study(pooled=pooled), forecasts_only=True).fits
    assert fits["message"].str.contains("subclass backtest.GlobalForecaster").all()
