import pytest

import backtest
import faulty
from backtest.study.registry import Registry
from backtest.workflows.conformance import findings
from studies import bundled, write_study


@pytest.mark.parametrize("name", [name for name in Registry().usable("forecasters") if name != "chronos"])
def test_every_built_in_passes(name):
    if name == "statsforecast":
        pytest.importorskip("statsforecast")
    assert [problem for _, problem in findings(name)] == [None] * 10


@pytest.mark.filterwarnings("ignore:unit")
@pytest.mark.parametrize(
    ("forecaster", "check", "mend"),
    [
        (faulty.Faulty(fault="shape", on="always"), "output", r"Return \(targets, horizons\)"),
        (faulty.Faulty(fault="nan", on="always"), "output", "Return finite"),
        (faulty.Faulty(fault="hole", on="always"), "output", "Return finite"),
        (faulty.Faulty(fault="crossed", on="always"), "output", "fall as the level rises"),
        (faulty.Faulty(fault="log_band", on="always"), "price_levels", "its quantiles run from 4"),
        (faulty.Faulty(fault="random_band", on="always"), "repeatable", "Seed"),
        (faulty.Logs(), "price_levels", "not logs"),
        (faulty.Assigns(), "output", r"self.mean cannot be set.*Fit\(state"),
        (faulty.Unseeded(), "repeatable", "Seed"),
        (faulty.Scribbles(), "input_unchanged", "a copy"),
        (faulty.RemembersThePast(), "no_state_between_origins", "Fit.state"),
        (faulty.RemembersTheFuture(), "no_state_from_the_future", "Cache nothing"),
        (faulty.NeedsEveryQuote(), "gaps", "nanmean"),
        (faulty.StandsStill(), "new_prices", "apply the fitted parameters"),
        (faulty.Unpicklable(), "worker", "picklable"),
        (faulty.ByProcess(), "worker", "vary by process"),
        (faulty.Faulty(fault="exits", on="always"), "worker", "neither exit nor hang"),
    ],
)
def test_a_faulty_forecaster_fails_its_check_with_the_mend(forecaster, check, mend):
    with pytest.raises(AssertionError, match=f"^{check}: .*{mend}"):
        backtest.check(forecaster)


def test_a_forecaster_may_decline_far_horizons():
    backtest.check(faulty.Faulty(fault="short_sighted", on="always"))


def test_the_command_and_its_exit_status(cli, tmp_path):
    file = write_study(tmp_path, '[forecasters.mine]\nuse = "faulty:Average"')
    assert cli("check", "mine", "--study", file).status == 0
    failed = cli("check", "faulty:Unseeded")
    assert failed.status == 1 and "FAILED  repeatable" in failed.out
    assert cli("check", "no_such_model").status == 2


def test_dependence_on_the_unit_is_only_a_warning(cli):
    with pytest.warns(UserWarning, match="unit: .*per gallon"):
        backtest.check(faulty.AddsADollar)
    done = cli("check", "faulty:AddsADollar")
    assert done.status == 0 and "warning unit: " in done.out


def shrunk(history, request, weight=1.0):
    """With `weight` under 1, it trips over a gap."""
    prices = history.prices(request.targets)
    mean = prices.mean(axis=0) if weight < 1 else prices[-1]
    return (weight * prices[-1] + (1 - weight) * mean)[:, None]


class NeedsSpot(faulty.Last):
    def check(self, history, request):
        history.require("spot")

    def extra(self, history):
        return 0 * history.curve[-1, 0]


def test_a_study_with_markets_a_grid_and_composed_targets():
    curve = bundled("wti").loc["2012":"2013", "spot":"F12"]
    futures = {"path": curve.drop(columns="spot"), "calendar": "nymex-cl"}
    study = {
        "data": {"frequency": "weekly", "futures": futures},
        "markets": {"bare": {}, "full": {"spot": curve["spot"]}},
        "targets": {
            "spread": {"of": {"bare.F1": 1, "full.F3": -1}},
            "quarter": {"of": "F1", "average": "quarter", "horizons": [1]},
        },
        "backtest": {"targets": ["spread", "quarter"], "horizons": [4], "size": 50},
        "forecasters": {
            "shrunk": {"use": shrunk, "engine": {"grid": {"weight": [1, 0.5]}}},
            "needs_spot": NeedsSpot,
        },
    }
    with pytest.raises(AssertionError, match=r"^gaps: shrunk\[weight=0.5\] in bare: gaps in the past"):
        backtest.check("shrunk", study)
    with pytest.raises(backtest.InputError, match=r"Did you mean 'shrunk\[weight=1\]'"):
        backtest.check("shrunk[weight=2]", study)
    for label in ("shrunk[weight=1]", "needs_spot"):  # the second only in the market that it serves
        assert [problem for _, problem in findings(label, study)] == [None] * 10
