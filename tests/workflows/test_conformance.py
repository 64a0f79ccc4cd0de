import pytest

import backtest
import faulty
from backtest.study.registry import Registry
from backtest.workflows.conformance import findings
from studies import write_study


@pytest.mark.parametrize("name", Registry().usable("forecasters"))
def test_every_built_in_passes(name):
    assert [problem for _, problem in findings(name)] == [None] * 10


@pytest.mark.parametrize(
    ("forecaster", "check", "mend"),
    [
        (faulty.Faulty(fault="shape", on="always"), "output", r"Return \(targets, horizons\)"),
        (faulty.Faulty(fault="nan", on="always"), "output", "Return finite"),
        (faulty.Logs(), "price_levels", "not logs"),
        (faulty.Assigns(), "output", r"self.mean cannot be set.*Fit\(state"),
        (faulty.Unseeded(), "repeatable", "Seed"),
        (faulty.Scribbles(), "input_unchanged", "a copy"),
        (faulty.RemembersThePast(), "no_state_between_origins", "Fit.state"),
        (faulty.RemembersTheFuture(), "no_state_from_the_future", "Cache nothing"),
        (faulty.NeedsEveryQuote(), "gaps", "nanmean"),
        (faulty.Unpicklable(), "worker", "picklable"),
        (faulty.ByProcess(), "worker", "vary by process"),
        (faulty.Faulty(fault="exits", on="always"), "worker", "neither exit nor hang"),
    ],
)
def test_a_faulty_forecaster_fails_its_check_with_the_mend(forecaster, check, mend):
    with pytest.raises(AssertionError, match=f"^{check}: .*{mend}"):
        backtest.check(forecaster)


def test_the_command_and_its_exit_status(cli, tmp_path):
    file = write_study(tmp_path, '[forecasters.mine]\nuse = "faulty:Average"')
    assert cli("check", "mine", "--study", file).status == 0
    failed = cli("check", "faulty:Unseeded")
    assert failed.status == 1 and "FAILED  repeatable" in failed.out
    assert cli("check", "no_such_model").status == 2
