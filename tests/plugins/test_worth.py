"""Trades and hedges, against a ledger kept by contract."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.study.study import open_study
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.worth import worth_table
from backtest_plugins.statistics import fixed_smoothing_dm
from calendar_trades import Season
from studies import forecast_table
from worlds import by_rank, contracts, forecast

QUOTES = contracts(drift=0.5)


@cache
def others():
    offers = open_study({}).registry.offers
    names = [name for kind in ("metrics", "tests", "reports") for name in offers[kind]]
    return [name for name in names if name not in ("trade", "hedge", "mae")]


def tables(cost=0.001, **evaluation):
    return {
        "evaluation": {"skip": others()} | evaluation,
        "metrics": {"trade": {"cost": cost}, "hedge": {"cost": cost}},
    }


def worth(data=None, targets=("F1",), forecasters=("random_walk", "futures"), settings=None, **plan):
    data = {"futures": QUOTES, "frequency": "weekly"} if data is None else data
    plan = {"horizons": [6], "evaluate": True} | plan
    return forecast(dict.fromkeys(targets), data, forecasters, settings or tables(), **plan)


def figures(results, forecaster="random_walk", target="F1", column="value"):
    rows = results.metrics.query("forecaster == @forecaster and target == @target")
    return rows.set_index("metric")[column]


def ledger(results, quotes=QUOTES, forecaster="random_walk", target="F1"):
    """Each forecast beside the price, at its origin, of the very contract that gave its actual."""
    rows = results.forecasts.query("forecaster == @forecaster and target == @target").dropna(subset="actual")
    names = quotes[quotes.groupby("date").cumcount() == int(target[-1]) - 1].set_index("date")["contract"]
    prices = quotes.set_index(["date", "contract"])["settle"]
    entry = prices.reindex(list(zip(rows["origin"], names[rows["date"]]))).to_numpy()
    return rows.assign(side=np.sign(rows["forecast"] - entry), earned=rows["actual"] / entry - 1).dropna()


@pytest.mark.parametrize(("target", "scale"), [("F1", "level"), ("F3", "log")])
def test_the_figures_are_those_of_the_ledger(target, scale):
    results = worth(targets=[target], settings=tables(0.004, scale=scale))
    rows, found = ledger(results, target=target), figures(results, target=target)
    trades = rows["side"] * rows["earned"] - 0.004 * rows["side"].abs()
    revenue = {"always": -0.004 + 0 * trades, "never": rows["earned"]}
    own = revenue["always"].where(rows["side"] < 0, revenue["never"])
    rules = {"trade": trades} | {f"hedge_vs_{name}": own - other for name, other in revenue.items()}
    for name, gains in rules.items():
        runs = [gains.iloc[first:last].sum() for last in range(len(gains) + 1) for first in range(last)]
        assert found[f"{name}_gain"] == pytest.approx(gains.mean())
        assert found[f"{name}_hit_rate"] == pytest.approx((gains[gains != 0] > 0).mean())
        assert found[f"{name}_worst_run"] == pytest.approx(min(runs) / 6)
        assert figures(results, target=target, column="n")[f"{name}_hit_rate"] == (gains != 0).sum() > 10
        for end in ("low", "high"):  # the interval holds the means that the test does not reject
            assert fixed_smoothing_dm(gains - found[f"{name}_{end}"], 6).p_value == pytest.approx(0.1)
        assert found[f"{name}_low"] < found[f"{name}_gain"] < found[f"{name}_high"]
    curve = figures(results, "futures", target)
    assert curve["trade_gain"] == curve["hedge_vs_never_gain"] == 0 and np.isnan(curve["trade_hit_rate"])


def test_foreseeing_every_roll_earns_nothing():
    still = worth(
        {"futures": contracts(), "frequency": "weekly"}, forecasters=["random_walk"], evaluate=False
    )
    rows = still.forecasts.dropna(subset="actual").query("actual != last")
    keen = rows.assign(forecaster="keen", forecast=2 * rows["actual"] - rows["last"])
    found = figures(backtest.report(still, keen, study=tables(), jobs=1), "keen")
    assert (rows["actual"] - rows["last"]).abs().mean() > 2
    assert found["trade_gain"] == pytest.approx(-0.001) and found["trade_hit_rate"] == 0


def test_the_calendar_alone_makes_no_profit_in_gasoline():
    data = {"dataset": "gasoline", "frequency": "monthly"}
    forecasters = {"random_walk": {}, "season": Season()}
    plan = {"horizons": [1, 3], "first_origin": "2010-01-01", "window": "expanding"}
    results = worth(data, forecasters=forecasters, **plan)
    rows = results.forecasts.query("forecaster == 'season' and horizon == 3").dropna()
    as_if = np.sign(rows["forecast"] - rows["last"]) * (rows["actual"] / rows["last"] - 1)
    assert fixed_smoothing_dm(as_if, 3).statistic > 2  # were the change of F1 a gain
    found = figures(results, "season")
    assert (found["trade_low"] < 0).all() and (found["trade_gain"].abs() < as_if.mean() / 2).all()


def test_a_curve_read_by_counting_is_a_forecaster_like_any_other():
    results = worth(forecasters={"random_walk": {}, "futures": {"bars_per_contract": 4}})
    pd.testing.assert_series_equal(figures(results), figures(worth()))
    assert figures(results, "futures", column="n")["trade_hit_rate"] > 50


def test_a_contract_without_a_quote_is_not_traded():
    rank = QUOTES.groupby("date").cumcount()
    gapped = QUOTES[~((rank == 2) & (QUOTES["date"] > "2016-06-01"))]
    results = worth({"futures": gapped, "frequency": "weekly"})
    assert 50 < figures(results, column="n")["trade_gain"] == len(ledger(results, gapped)) < 95


def test_a_contract_beyond_the_curve_or_below_zero_is_not_traded():
    short = contracts(drift=0.5, live=2)
    short.loc[short["date"] == "2016-03-04", "settle"] = -5.0
    results = worth({"futures": short, "frequency": "weekly"}, forecasters=["random_walk"])
    assert figures(results, column="n")["trade_gain"] == len(ledger(results, short).query("last > 0"))
    assert len(ledger(results, short).query("last < 0")) == 1


def test_markets_are_pooled_by_origin():
    other = contracts(1, drift=0.5)
    markets = {"a": {"futures": QUOTES}, "b": {"futures": other[other["date"] < "2016-10-01"]}}
    results = worth({"markets": markets, "frequency": "weekly"})
    rows = pd.concat([ledger(results, target="a.F1"), ledger(results, other, target="b.F1")])
    gains = (rows["side"] * rows["earned"] - 0.001 * rows["side"].abs()).groupby(rows["origin"]).mean()
    assert figures(results, target="all")["trade_gain"] == pytest.approx(gains.mean())


def test_too_few_independent_trades_get_no_interval():
    found = figures(worth(horizons=[30]))
    assert np.isfinite(found["trade_gain"]) and found[["trade_low", "trade_high"]].isna().all()


INDEX = pd.Series(np.linspace(100, 110, 40), pd.date_range("2014-06-30", periods=40, freq="ME"), name="cpi")


@pytest.mark.parametrize(
    ("data", "target", "reason"),
    [
        ({"aggregate": "mean"}, "F1", "mean is no price"),
        ({"deflate": "cpi", "series": {"cpi": INDEX}}, "F1", "prices are real"),
        ({"futures": by_rank(QUOTES)}, "F1", "maturities are nominal"),
        ({"spot": by_rank(QUOTES)["F1"]}, "spot", "needs an Fn target"),
    ],
)
def test_where_no_trade_can_be_priced_it_says_why(data, target, reason):
    results = worth({"futures": QUOTES, "frequency": "weekly"} | data, [target])
    assert results.metrics.query("metric != 'mae'")["value"].isna().all()
    assert sum(reason in caution for caution in results.record["cautions"]) == 2


def test_a_file_alone_has_no_contracts():
    results = backtest.report(forecast_table({"a": 5.0}, np.arange(9.0), target="F1"), study=tables(), jobs=1)
    assert "no source holds the prices of the contracts" in " ".join(results.record["cautions"])


def test_other_targets_beside_an_fn_are_passed_over_quietly():
    targets = {"F1": None, "spread": {"of": {"F1": 1, "F2": -1}}, "twice": {"of": {"F1": 2}}}
    targets["month"] = {"of": "F1", "average": "month", "horizons": [1]}
    data = {"futures": QUOTES, "frequency": "weekly"}
    results = forecast(targets, data, tables=tables(), evaluate=True, horizons=[6])
    assert set(results.metrics.query("metric == 'trade_gain'")["target"]) == {"F1", "all_weeks"}
    assert "could not be computed" not in " ".join(results.record["cautions"])


def test_neither_takes_part_unasked():
    assert set(worth(settings={"evaluation": {"skip": others()}}).metrics["metric"]) == {"mae"}


def test_the_page_counts_the_origins_at_which_each_could_deal():
    rank = QUOTES.groupby("date").cumcount()
    gapped = QUOTES[~((rank == 2) & (QUOTES["date"] > "2016-06-01"))]
    run = worth({"futures": gapped, "frequency": "weekly"}, evaluate=False)
    staff = run.forecasts.query("forecaster == 'random_walk'").head(20).assign(forecaster="staff")
    results = backtest.report(run, staff, study=tables(), jobs=1)
    index = RunIndex(results)
    table = worth_table(index, index.select({}))
    dealt = len(ledger(results, gapped))
    assert dealt < len(results.samples[0]) and table.note.startswith(f"Over {dealt} origins")
    assert {row[0].text: row[0].small for row in table.rows} == {"random_walk": "", "staff": "20 origins"}


@pytest.mark.parametrize(("options", "shown"), [({}, False), ({"bars_per_contract": 4}, True)])
def test_futures_is_on_the_page_only_if_it_can_leave_the_curve(options, shown):
    settings = tables() | {"forecasters": {"random_walk": {}, "futures": options}}
    index = RunIndex(worth(settings=settings))
    assert ("futures" in [row[0].text for row in worth_table(index, index.select({})).rows]) == shown
