import numpy as np
import pytest

from studies import forecast_table, judged

RANDOM = np.random.default_rng(2)
PRICES = 200 + RANDOM.normal(size=301).cumsum()
LAST, ACTUAL = PRICES[:-1], PRICES[1:]
INFORMED = (LAST + ACTUAL) / 2


def verdict(forecasts, origins=300, horizon=1):
    table = forecast_table(
        {label: f[:origins] for label, f in ({"rw": LAST} | forecasts).items()},
        ACTUAL[:origins],
        horizon=horizon,
    )
    return judged(table.assign(last=np.tile(LAST[:origins], 1 + len(forecasts)))).summary[0].note


def test_a_real_gain_and_a_real_loss_are_named():
    said = verdict({"informed": INFORMED, "biased": LAST + 2})
    assert (
        "informed beats no change" in said
        and "75.0% below" in said
        and "worse at some horizon: biased" in said
    )


def test_the_luckiest_of_many_is_no_winner():
    said = verdict({f"noise{n}": LAST + RANDOM.normal(0, 1e-3, 300) for n in range(60)})
    assert "Nothing beats no change" in said and "would be, if tested alone" in said


def test_one_that_skips_origins_does_not_take_the_headline():
    said = verdict({"picky": np.where(np.arange(300) % 2, INFORMED, np.nan)})
    assert "Nothing beats no change on all origins" in said and "on part of the origins" in said


@pytest.mark.parametrize(("origins", "horizon"), [(2, 1), (30, 12)])
def test_too_few_origins_give_no_verdict(origins, horizon):
    assert verdict({"informed": INFORMED}, origins, horizon).startswith("Too little to tell")
