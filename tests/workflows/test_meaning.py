"""Meaning is declared: no label, order, class name or last digit decides a figure."""

import copy
import json
import pickle
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import backtest
from backtest.api.record import from_record, to_record
from backtest_strategies.naive import Futures as BuiltInFutures
from studies import INLINE, QUICK, ROOT, bundled, study, whole

WHOLE_RUNS = settings(phases=[Phase.generate])  # shrinking a failure would take minutes
FEW_TESTS = ["dm", "modified_dm", "gw_unconditional", "gw_conditional", "fluctuation", "fisher_exact"]
TRICKY_LABELS = ["last_close", "futures", "random_walk", "old.last_close", "all", "F1", "a[b=1]", "mean", "0"]
TRICKY_NAMES = ["wti", "futures", "spot_", "F", "quarter", "zz", "a-b"]


def mean_of_three(history, request):
    return np.nanmean(history.prices(request.targets)[-3:], axis=0)[:, None]


def rests_in_summer(history, request):
    if history.dates[-1].item().month in (7, 8):
        raise ValueError("closed")
    return 1.01 * history.prices(request.targets)[-1][:, None]


FORECASTERS = {
    "walk": {"use": "random_walk"},
    "curve": {"use": "futures"},
    "by_count": {"use": "futures", "bars_per_contract": 2},
    "smooth": {"use": mean_of_three},
    "resting": {"use": rests_in_summer},
}
MARKETS = {"oil": "wti", "gas": "natural_gas"}
TARGETS = {
    "front": {"of": "F1"},
    "month": {"of": "F1", "average": "quarter", "horizons": [0, 1]},
    "winter": {"strip": ["Dec", "Jan"]},
}


@cache
def prices(dataset):
    return bundled(dataset).loc["2014":"2017", "F1":"F24"]


def run_as(labels, markets, targets):
    """The one study, with its forecasters, markets and targets renamed and ordered as these mappings are."""
    calendars = {"wti": "nymex-cl", "natural_gas": "nymex-ng"}
    results = backtest.run(
        {
            "data": {"frequency": "monthly"},
            "markets": {
                new: {"futures": {"path": prices(MARKETS[old]), "calendar": calendars[MARKETS[old]]}}
                for old, new in markets.items()
            },
            "backtest": {"targets": list(targets.values()), "horizons": [1, 3], "size": 6, "engine": INLINE},
            "targets": {new: TARGETS[old] for old, new in targets.items()},
            "forecasters": {new: FORECASTERS[old] for old, new in labels.items()},
            "evaluation": {"benchmarks": [labels["walk"]], "skip": QUICK["skip"] + FEW_TESTS},
        },
        jobs=1,
    )
    old_labels = {new: old for old, new in labels.items()}
    old_targets = {
        f"{markets[market]}.{targets[target]}": f"{market}.{target}"
        for market in markets
        for target in targets
    }
    tables = {}
    for name in ("forecasts", "quantiles", "metrics", "tests", "verdict"):
        table = getattr(results, name).replace(
            {"forecaster": old_labels, "benchmark": old_labels, "target": old_targets}
        )
        figures = ["forecast", "actual", "last", "value", "statistic", "p_value", "gain", "low", "high"]
        keys = [column for column in table if column not in figures]
        tables[name] = table.sort_values(keys, ignore_index=True)
    return tables


@cache
def as_written():
    return run_as(*({name: name for name in names} for names in (FORECASTERS, MARKETS, TARGETS)))


def renamings(names, choices):
    new_names = st.permutations(choices)
    return st.builds(lambda old, new: dict(zip(old, new)), st.permutations(list(names)), new_names)


@settings(WHOLE_RUNS, max_examples=4)
@given(
    renamings(FORECASTERS, TRICKY_LABELS), renamings(MARKETS, TRICKY_NAMES), renamings(TARGETS, TRICKY_NAMES)
)
def test_no_renaming_or_reordering_changes_a_figure(labels, markets, targets):
    for name, table in run_as(labels, markets, targets).items():
        pd.testing.assert_frame_equal(table, as_written()[name], rtol=1e-9, atol=1e-12, obj=name)


def monthly(forecasters, dataset="wti", targets=None, **data):
    return {
        "data": {"dataset": dataset, "frequency": "monthly", "start": "2013-01-01", "end": "2018-12-31"}
        | data,
        "backtest": {"targets": list(targets or ["F1"]), "horizons": [1, 3], "size": 12, "engine": INLINE},
        "targets": {name: table for name, table in (targets or {}).items() if table},
        "forecasters": forecasters,
        "evaluation": QUICK,
    }


@st.composite
def studies(draw):
    targets = draw(st.lists(st.sampled_from(["F2", "F6", *TARGETS]), min_size=1, max_size=3, unique=True))
    others = draw(st.lists(st.sampled_from(list(FORECASTERS)[1:]), min_size=1, max_size=3, unique=True))
    drawn = monthly(
        {label: FORECASTERS[label] for label in ["walk", *others]},
        targets={name: TARGETS.get(name) for name in targets},
    )
    if draw(st.booleans()):
        drawn["markets"] = {name: {"dataset": dataset} for name, dataset in MARKETS.items()}
    if draw(st.booleans()):
        drawn["combinations"] = {"blend": {"use": "inverse_mse"}}
    drawn["evaluation"] = {
        "skip": QUICK["skip"] + FEW_TESTS,
        "scale": draw(st.sampled_from(["level", "log"])),
        "intervals": draw(st.sampled_from(["volatility", "past_errors"])),
        "losses": ["squared", "pinball"],
    }
    return drawn


@settings(WHOLE_RUNS, max_examples=6)
@given(drawn=studies())
def test_a_report_on_a_runs_folder_reproduces_its_tables(drawn, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    ran = backtest.run(drawn, out=folder, jobs=1)
    reported = backtest.report(folder, jobs=1)
    for name in ("forecasts", "quantiles", "fits", "parameters", "metrics", "tests", "verdict", "inputs"):
        pd.testing.assert_frame_equal(getattr(reported, name), getattr(ran, name), check_exact=name != "fits")
    assert reported.description.forecasters == ran.description.forecasters
    assert reported.description.targets == ran.description.targets
    assert to_record(from_record(json.loads((folder / "run.json").read_text("utf-8")))) == ran.record


def test_a_price_under_a_name_of_its_own_is_pooled_alike_by_run_and_report():
    ran = backtest.run(
        monthly({"random_walk": {}, "futures": {}}, targets={"front": {"of": "F1"}, "F6": None})
    )
    for results in (ran, backtest.report(ran)):
        pooled = results.metrics.query("metric == 'mse' and target == 'all' and forecaster == 'random_walk'")
        assert pooled["value"].tolist() == pytest.approx([1, 1])


@settings(WHOLE_RUNS, max_examples=3)
@given(st.floats(-1e-9, 1e-9), st.sampled_from(["Mar", "Oct"]))
def test_a_tiny_change_in_an_answer_makes_a_tiny_change_in_every_target(change, month):
    def last(history, request, factor=1.0):
        return factor * history.prices(request.targets)[-1][:, None]

    targets = TARGETS | {"near": {"strip": [month]}, "spread": {"of": {"near": 1, "winter": -1}}, "F3": None}
    forecasters = {"same": last, "moved": {"use": last, "factor": np.nextafter(1 + change, 2)}}
    rows = backtest.run(monthly(forecasters, "natural_gas", targets), forecasts_only=True).forecasts
    wide = rows.pivot(index=["target", "origin", "horizon"], columns="forecaster", values="forecast")
    assert set(rows["target"]) == set(targets)
    np.testing.assert_allclose(wide["moved"], wide["same"], rtol=0, atol=1e-7)


class Unchanged(backtest.Forecaster):
    __backtest_role__ = "no_change"

    def forecast(self, history, request, fit):
        return np.exp(np.log(history.prices(request.targets)[-1][:, None]))


class Futures(backtest.Forecaster):
    def forecast(self, history, request, fit):
        return mean_of_three(history, request)


class WithPremium(BuiltInFutures):
    def forecast(self, history, request, fit):
        return 1.02 * super().forecast(history, request, fit)


class Renamed(BuiltInFutures):
    pass


def test_a_third_partys_no_change_is_the_strips_own_price():
    rows = backtest.run(monthly({"mine": Unchanged}, "natural_gas", {"winter": TARGETS["winter"]})).forecasts
    assert len(rows) and (rows["forecast"] == rows["last"]).all()


@pytest.mark.parametrize(
    ("forecaster", "is_curve"),
    [(Futures, False), (WithPremium, False), (mean_of_three, False), (Renamed, True)],
)
def test_only_a_declared_curve_becomes_a_benchmark(forecaster, is_curve):
    results = backtest.run(monthly({"random_walk": {}, "futures": forecaster}))
    assert ("futures" in set(results.verdict["benchmark"])) == is_curve


def test_an_unknown_role_is_refused():
    class Vain(Futures):
        __backtest_role__ = "oracle"

    with pytest.raises(backtest.InputError, match=r"forecasters.vain.*'oracle'.*no_change"):
        backtest.run(study({"vain": Vain}))


def test_on_mean_bars_direction_starts_from_the_last_close_under_any_prefix(tmp_path):
    ran = backtest.run(monthly({"random_walk": {}, "futures": {}}, aggregate="mean"), out=tmp_path)
    wide = ran.forecasts.query("horizon == 1").dropna().pivot(index="origin", columns="forecaster")
    start = wide["forecast", "last_close"]
    moves = (wide["forecast", "futures"] - start) * (wide["actual", "futures"] - start)
    expected = (moves[(wide["forecast", "futures"] - start).abs() > 1e-9] > 0).mean()
    for results in (ran, backtest.report(f"x={tmp_path}")):
        scores = results.metrics.query("metric == 'direction' and horizon == 1")["value"]
        np.testing.assert_allclose(scores, [np.nan, expected, np.nan])


@pytest.mark.parametrize(
    ("version", "roles"),
    [
        (1, {"random_walk": "no_change", "average": "model", "mean": "combination"}),
        (2, {"random_walk": "no_change", "futures": "curve"}),
    ],
)
def test_a_stored_run_gets_its_roles_on_opening(version, roles, tmp_path):
    shutil.copytree(ROOT / "tests" / "store" / f"format_{version}", tmp_path / "run")
    assert backtest.report(tmp_path / "run").record["roles"] == roles


@pytest.mark.parametrize("with_markets", [False, True])
def test_one_rule_says_who_lacks_origins(with_markets):
    def near_only(history, request):
        return np.where(np.array(request.horizons) == 1, mean_of_three(history, request), np.nan)

    tables = monthly({"random_walk": {}, "near": near_only, "resting": rests_in_summer})
    if with_markets:
        tables["markets"] = {"oil": {}}
    ran = backtest.run(tables)
    staff = ran.forecasts.query("forecaster == 'random_walk'").iloc[2:].assign(forecaster="staff")
    results = backtest.report(ran, staff.assign(forecast=staff["forecast"] + 1))
    complete = {label: entry.is_complete() for label, entry in results.description.forecasters.items()}
    assert complete == {"random_walk": True, "near": False, "resting": False, "staff": False}
    main = {sample.horizon: sample for sample in results.samples if not sample.apart}
    assert (len(main[1]), main[1].forecasters) == (60, ("random_walk", "near"))
    assert (len(main[3]), main[3].forecasters) == (58, ("random_walk",))


@pytest.mark.parametrize("name", ["M2", "f1", "F0", "F01", "F-1", "F1 ", "cpi", "", -1])
def test_a_history_refuses_what_is_no_price(name):
    with pytest.raises(backtest.InputError, match="is no price"):
        whole(spot=prices("wti")["F1"]).prices(name)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_what_the_commands_return_crosses_to_another_process(duplicate):
    tables = monthly({"random_walk": {}, "mine": lambda history, request: mean_of_three(history, request)})
    results = backtest.run(tables)
    pd.testing.assert_frame_equal(duplicate(results).league(), results.league())
    assert duplicate(results).plot("fan").data
    pd.testing.assert_frame_equal(
        duplicate(backtest.run(tables, forecasts_only=True)).volatility, results.volatility
    )
    assert duplicate(backtest.fit(tables)).fits["status"].tolist() == ["ok", "ok"]


def test_a_combinations_forecasts_are_accounted_for():
    tables = monthly({"random_walk": {}, "resting": rests_in_summer}) | {"combinations": {"mean": {}}}
    lines = backtest.run(tables, forecasts_only=True).inputs.query("source == 'the combination mean'")
    assert dict(zip(lines["fate"], lines["count"])) == {"used": 2 * 51, "a member has none": 2 * 10}


def test_only_a_declared_message_of_a_fit_is_a_note():
    class Talkative(Futures):
        __backtest_notes__ = ("as expected",)

        def fit(self, history, request, previous):
            return backtest.Fit(message="as expected" if len(history) < 70 else "singular")

    ran = backtest.run(study({"mine": Talkative}, window="expanding"))
    for run in (ran.description, backtest.report(ran).description):
        assert ["singular" in str(caution) for caution in run.cautions] == [True]
        assert any("as expected" in str(note) for note in run.notes)
