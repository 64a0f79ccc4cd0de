"""Seasons in volatility, in simulated markets whose true seasons are known."""

import numpy as np
import pandas as pd
import pytest

from backtest.evaluation.cells import to_cells
from backtest.evaluation.intervals import add_intervals
from backtest.targets.seasons import estimate_seasons
from contract_files import GRAINS, quotes
from worlds import forecast

DAYS = pd.bdate_range("1985-01-01", "2019-12-31", name="date")


def season(times, peak):
    """Volatility doubles around the middle of the month `peak`."""
    distance = (times - (peak - 0.5) / 12 + 0.5) % 1 - 0.5
    return 1 + np.exp(-0.5 * (distance / 0.08) ** 2)


def seasonal_walk(peak, days=DAYS, seed=0):
    sizes = season(days.day_of_year.to_numpy() / 365.25, peak) if peak else 1
    return pd.Series((0.01 * sizes * np.random.default_rng(seed).normal(size=len(days))).cumsum(), days)


def volatility(targets, data, **settings):
    table = forecast(targets, data, ["random_walk"], **settings).volatility
    return table.set_index(["target", "horizon", "origin"]).sort_index()


def weekly_changes(years, seed, peak=None):
    ends = 20 + np.arange(1, 52 * years) / 52
    sizes = season(ends - 1 / 104, peak) if peak else 1
    return ends - 1 / 52, ends, sizes * np.random.default_rng(seed).standard_t(6, len(ends))


def by_month(seasons, year):
    starts = year + np.arange(12) / 12
    return seasons.mean_factor(np.full(12, year + 0.5), starts, starts + 1 / 12)


@pytest.mark.parametrize("peak", [1, 4, 7, 12])
def test_a_season_is_found_wherever_it_lies(peak):
    estimates = [by_month(estimate_seasons(*weekly_changes(30, seed, peak)), 50) for seed in range(40)]
    truth = (season((np.arange(360) + 0.5) / 360, peak) ** 2).reshape(12, 30).mean(axis=1)
    np.testing.assert_allclose(np.mean(estimates, axis=0), truth / truth.mean(), rtol=0.08)


@pytest.mark.parametrize(("years", "most"), [(5, 0.03), (10, 0.025), (30, 0.02)])
def test_a_market_without_seasons_gets_next_to_none(years, most):
    factors = [by_month(estimate_seasons(*weekly_changes(years, seed)), 20 + years) for seed in range(200)]
    assert np.abs(np.sqrt(factors) - 1).mean() < most


def test_a_year_has_no_say_in_its_own_seasons():
    starts, ends, changes = weekly_changes(12, 0, peak=7)
    stormy = np.where((ends >= 30) & (ends < 30.2), 5 * changes, changes)
    plain, changed = (estimate_seasons(starts, ends, values) for values in (changes, stormy))
    assert by_month(plain, 30).tolist() == by_month(changed, 30).tolist()
    assert by_month(changed, 31)[0] > 1.2 * by_month(plain, 31)[0]


def test_a_season_that_has_moved_is_followed():
    starts, ends, early = weekly_changes(40, 0, peak=3)
    changes = np.where(ends < 42, early, weekly_changes(40, 0, peak=9)[2])
    factors = by_month(estimate_seasons(starts, ends, changes), 60)
    assert factors[8] > 1.4 * factors[2]


def test_years_with_long_gaps_or_no_moves_take_no_part():
    starts, ends, changes = weekly_changes(12, 0, peak=7)
    spoilt = np.where(ends >= 30, 0.0, changes)
    spoilt[ends >= 31] = np.where(ends % 1 < 0.5, changes, np.nan)[ends >= 31]
    seasons = estimate_seasons(starts, ends, spoilt)
    assert by_month(seasons, 32) == pytest.approx(by_month(seasons, 30))


@pytest.mark.parametrize(
    ("frequency", "horizon", "step"), [("daily", 21, 21), ("weekly", 4, 4), ("monthly", 1, 1)]
)
def test_the_wild_month_is_covered_and_the_calm_ones_are_not_overcovered(frequency, horizon, step):
    markets = {f"m{seed}": {"spot": 50 * np.exp(seasonal_walk(2, seed=seed))} for seed in range(4)}
    data = {"markets": markets, "frequency": frequency}
    plan = {"horizons": [horizon], "step": step, "first_origin": "1995-01-01"}
    made = forecast({"spot": None}, data, ["random_walk"], **plan)
    cells = to_cells(made.forecasts, made.quantiles, ["random_walk"], made.volatility)
    add_intervals(cells, "volatility")
    scored = []
    for cell in cells:
        low, high = cell.quantiles["random_walk"][:, [1, 5]].T
        inside = (low <= cell.actual) & (cell.actual <= high)
        scored.append(pd.Series(inside, pd.DatetimeIndex(cell.dates - 14).month)[~np.isnan(cell.actual)])
    coverage = pd.concat(scored).groupby(level=0).mean()
    assert coverage[2] > 0.7 and coverage[[5, 6, 7, 8, 9, 10]].mean() < 0.84


def test_an_average_takes_the_season_of_the_months_that_it_waits_through():
    data = {"spot": 50 * np.exp(seasonal_walk(8)), "frequency": "monthly"}
    quarter = {"quarter": {"of": "spot", "average": "quarter", "horizons": [1]}}
    relative = volatility(quarter, data, first_origin="2000-01-01").loc[("quarter", 1), "relative"]
    by_origin = relative.groupby(relative.index.month).mean()
    assert by_origin[6] > 1.3 * by_origin[12]


def test_a_spread_has_seasons_that_its_legs_hide():
    table = quotes(GRAINS, years=14, volatility=0, price=lambda month: 100.0)
    days = pd.DatetimeIndex(table["date"].unique())
    is_front = table.groupby("date").cumcount() == 0
    common = table["date"].map(20 * seasonal_walk(None, days))
    table["settle"] += common + is_front * table["date"].map(seasonal_walk(11, days, seed=1).diff().fillna(0))
    data = {"futures": table, "frequency": "weekly"}
    targets = {"F1": None, "spread": {"of": {"F1": 1, "F2": -1}}}
    deviation = volatility(targets, data, horizons=[1], first_origin="2009-01-01")["deviation"]

    def november_over_june(target):
        values = deviation[target, 1]
        return values[values.index.month == 11].mean() / values[values.index.month == 6].mean()

    assert november_over_june("spread") > 1.5 and november_over_june("F1") < 1.15


def test_far_contracts_and_far_spreads_have_seasons_of_their_own():
    table = quotes(GRAINS, years=12, volatility=0, price=lambda month: 100.0)
    times = table["date"].dt.day_of_year.to_numpy() / 365.25
    is_far = table.groupby("date").cumcount() >= 2
    sizes = np.where(is_far, 0.03 * season(times, 5), 0.01 * season(times, 11))
    moves = pd.Series(sizes * np.random.default_rng(0).normal(size=len(table)))
    table["settle"] += moves.groupby(table["contract"]).cumsum()
    targets = {"F1": None, "spread": {"of": {"F1": 1, "F2": -1}}}
    data = {"futures": table, "frequency": "monthly"}
    deviation = volatility(targets, data, horizons=[8], first_origin="2009-01-01")["deviation"]
    for target in targets:
        by_origin = deviation[target, 8].groupby(lambda origin: origin.month).mean()
        assert by_origin[3] > 1.3 * by_origin[9]


def test_a_wild_season_that_has_passed_is_no_storm():
    data = {"spot": 50 * np.exp(seasonal_walk(7)), "frequency": "weekly"}
    relative = volatility({"spot": None}, data, horizons=[1], first_origin="2000-01-01")["relative"]
    by_month = relative["spot", 1].groupby(lambda origin: origin.month).mean()
    assert by_month[10] == pytest.approx(by_month[3], rel=0.1)


def test_a_changed_future_changes_no_seasonal_volatility():
    table = quotes(GRAINS, years=8, volatility=0, listed=24)
    table["settle"] *= np.exp(table["date"].map(seasonal_walk(7, pd.DatetimeIndex(table["date"].unique()))))
    targets = {
        "F1": None,
        "spread": {"of": {"F1": 1, "F2": -1}},
        "december": {"strip": "Dec"},
        "quarter": {"of": "F1", "average": "quarter", "horizons": [1]},
    }
    cut = pd.Timestamp("2007-06-15")
    later = table["date"] > cut
    changed = table.assign(settle=table["settle"].mask(later, table["settle"] ** 2 / 100))
    plan = {"horizons": [1, 26], "first_origin": "2006-06-01"}
    tables = [
        volatility(targets, {"futures": prices, "frequency": "weekly"}, **plan).loc[:, :, :cut]
        for prices in (table, changed, table[~later])
    ]
    weekly = tables[0].loc[("F1", 1), "relative"]
    assert weekly["2006-07"].mean() > 1.3 * weekly["2007-02"].mean()
    for other in tables[1:]:
        columns = ["deviation", "relative"]
        pd.testing.assert_frame_equal(tables[0][columns], other[columns], check_exact=True)


@pytest.mark.parametrize(("crop", "least"), [("corn", 0.6), ("soybeans", 0.7)])
def test_july_is_covered_in_real_crops(reference, crop, least):
    data = {"futures": reference / "data" / "markets" / f"{crop}.csv.gz", "frequency": "monthly"}
    made = forecast({"F1": None}, data, ["futures"], horizons=[1], first_origin="1971-12-01")
    [cell] = to_cells(made.forecasts, made.quantiles, ["futures"], made.volatility)
    add_intervals([cell], "volatility")
    low, high = cell.quantiles["futures"][:, [1, 5]].T
    inside = pd.Series((low <= cell.actual) & (cell.actual <= high), cell.dates)[~np.isnan(cell.actual)]
    assert inside[inside.index.month == 7].mean() >= least and 0.76 <= inside.mean() <= 0.84
