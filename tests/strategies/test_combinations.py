import numpy as np
import pytest

import backtest
from backtest_strategies.combinations import BestSoFar, InverseMse
from studies import study

FORECASTS = np.array([10.0, 20.0, 60.0])
ERRORS = np.array([[0, 2, 3], [0, 2, 3], [0, 2, 3], [5, -2, 1]], dtype=float)


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, 20), ({"loss": "absolute"}, 10), ({"recent": 1}, 60), ({"min_errors": 5}, 30)],
)
def test_best_so_far_picks_by_its_loss(options, expected):
    assert BestSoFar(**{"min_errors": 4} | options).combine(FORECASTS, ERRORS) == expected


@pytest.mark.parametrize("combination", [BestSoFar(min_errors=1), InverseMse(min_errors=1)])
def test_members_without_an_error_share_the_forecast(combination):
    assert combination.combine(FORECASTS, np.array([[0.0, 1.0, 0.0]])) == 35


class Drift(backtest.Forecaster):
    growth: float = 0.0

    def forecast(self, history, request, fit):
        return history.curve[-1, 0] * (1 + self.growth) ** np.array(request.horizons)


def test_tuning_over_a_grid_uses_only_the_errors_known_at_the_origin():
    forecasters = {"drift": {"use": Drift, "engine": {"grid": {"growth": [-0.01, 0.0, 0.01]}}}}
    tables = {"combinations": {"tuned": {"use": "best_so_far", "of": ["drift"], "min_errors": 1}}}
    rows = backtest.run(study(forecasters, None, tables, horizons=[4])).forecasts
    members = rows.pivot(index="origin", columns="forecaster", values="forecast")
    tuned, actual = members.pop("tuned"), rows.groupby("origin")["actual"].first()
    best = (members.sub(actual, axis=0) ** 2).cumsum().shift(4)[4:].idxmin(axis=1)
    assert best.nunique() > 1
    assert tuned[4:].tolist() == [members.loc[origin, label] for origin, label in best.items()]
    np.testing.assert_allclose(tuned[:4], members[:4].mean(axis=1))
