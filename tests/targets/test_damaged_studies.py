"""Generated studies with holidays, holes and relabelled dates, against the clean study and against pandas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from worlds import by_rank, cautions_of, contracts, fates, forecast, rows_of

DAYS = pd.bdate_range("2015-01-01", "2016-06-30", name="date")
SPREAD = {"a.F1": 1, "b.F2": -1}
TARGETS = {
    "a.spot": None,
    "spread": {"of": SPREAD},
    "mean": {"of": SPREAD, "average": "month", "horizons": [0, 2]},
    "basis": {"of": {"a.spot": 1, "a.F2": -1}},
}
SEEDS = range(8)


@dataclass(frozen=True)
class World:
    files: dict
    """Long frames by date: the curves `a` and `b`, and a's `spot`."""
    frequency: str
    rounds: pd.DatetimeIndex
    missing: dict

    def damaged(self):
        return {name: rows[~rows["date"].isin(self.missing[name])] for name, rows in self.files.items()}

    def run(self, files, forecasters=("random_walk",), **data):
        markets = {"a": {"futures": files["a"], "spot": files["spot"]}, "b": {"futures": files["b"]}}
        data |= {"markets": markets, "frequency": self.frequency}
        return forecast(TARGETS, data, forecasters, horizons=[1, 3], origins=self.rounds, first_origin=None)


def world(seed, drift=0.5):
    """Each file lacks some days of rounds, some other days, and one stretch of up to three weeks."""
    random = np.random.default_rng(seed)
    files = {
        "a": contracts(seed, drift, days=DAYS, live=9),
        "b": contracts(seed + 100, drift, expiry_day=27, days=DAYS, live=9),
    }
    files["spot"] = (by_rank(files["a"])["F1"] + 1).rename("price").reset_index()
    frequency = ["daily", "daily", "weekly", "monthly"][seed % 4]
    closes = {"daily": DAYS, "weekly": DAYS[DAYS.day_of_week == 4], "monthly": DAYS[DAYS.is_month_end]}[
        frequency
    ]
    rounds = closes[(closes > "2015-03-01") & (closes < "2016-05-01")]
    rounds = rounds[np.sort(random.choice(len(rounds), 12, replace=False))]
    missing = {}
    for name in files:
        start = random.integers(50, len(DAYS) - 40)
        hole = DAYS[start : start + random.integers(2, 16)]
        holidays = pd.DatetimeIndex([*random.choice(rounds, 2), *random.choice(DAYS[20:-20], 4)])
        missing[name] = hole.union(holidays)
    return World(files, frequency, rounds, missing)


def truths(files):
    """Each price target on the days when all its legs have a price."""
    a, b, spot = by_rank(files["a"]), by_rank(files["b"]), files["spot"].set_index("date")["price"]
    return {"a.spot": spot, "spread": (a["F1"] - b["F2"]).dropna(), "basis": (spot - a["F2"]).dropna()}


@pytest.mark.parametrize("seed", SEEDS)
def test_the_accounts_balance_and_the_answer_is_the_clean_one_unless_a_notice_says_why(seed):
    case = world(seed)
    files = case.damaged()
    clean, damaged = case.run(case.files), case.run(files)
    assert not [text for text in clean.record["cautions"] if "Dropped" in text or "lack" in text]
    for name, source in (("a", "a: futures"), ("b", "b: futures"), ("spot", "a: spot")):
        assert sum(fates(damaged, f"{source}: the frame", "rows").values()) == len(files[name])
    notices = damaged.description.data_notices
    for target in TARGETS:
        rows = rows_of(damaged, "random_walk", target)
        counts = fates(damaged, target, "origins")
        assert sum(counts.values()) == len(case.rounds) and counts["used"] == rows["origin"].nunique()
        assert counts["used"] == len(case.rounds) or target in cautions_of(damaged)
        both = rows.merge(rows_of(clean, "random_walk", target), on=["origin", "horizon"])
        if len(both) < 2 * len(case.rounds) or not np.allclose(both["last_x"], both["last_y"]):
            words = (
                "lacked a price",
                "Dropped",
                "met the next bar",
                "different days",
                "older than",
                "no price",
            )
            assert any(word in notice.cause for notice in notices for word in words)
    for target, truth in truths(files).items():
        rows = rows_of(damaged, "random_walk", target).dropna(subset="actual")
        if case.frequency == "daily":
            assert rows["actual"].tolist() == pytest.approx(truth[rows["date"]].tolist())
        elif target != "a.spot":
            assert rows["actual"].tolist() == pytest.approx(truth.asof(rows["date"]).tolist())


@pytest.mark.parametrize("seed", SEEDS)
def test_a_round_is_made_from_the_latest_prices_of_one_day(seed):
    case = world(seed)
    files = case.damaged()
    # Flat curves, so that a roll between two days makes no difference.
    for name in "ab":
        front = by_rank(case.files[name])["F1"]
        files[name] = files[name].assign(settle=front[files[name]["date"]].to_numpy())
    results = case.run(files)
    for target, truth in truths(files).items():
        if case.frequency == "daily" and target == "a.spot":
            truth = truth[truth.index.isin(files["a"]["date"])]
        rows = rows_of(results, "random_walk", target)
        assert len(rows) >= 16
        assert rows["last"].tolist() == pytest.approx(truth.asof(rows["origin"]).tolist())
        assert rows["forecast"].tolist() == pytest.approx(rows["last"].tolist())


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_a_changed_future_changes_no_forecast(seed):
    case = world(seed)
    files = case.damaged()

    def probe(history, request):
        """Depends on all that it is shown and asked."""
        seen = np.nansum(history.curve) / 1e4 + sum(request.horizons) + request.ranks
        return history.prices(request.targets)[-1][:, None] + seen

    late = [day for day in case.rounds[2:-1] if any(day in days for days in case.missing.values())]
    whole = case.run(files, {"probe": probe}).forecasts
    origins = whole["origin"]
    cut = origins[origins >= (late or case.rounds)[-1]].min()
    changed = {}
    for name, rows in files.items():
        later = rows["date"] > cut
        price = "price" if name == "spot" else "settle"
        rows = rows.assign(**{price: rows[price].mask(later, rows[price] * 1.2)})
        changed[name] = rows[~later | (rows["date"].dt.day % 9 > 0)]
    columns = ["target", "origin", "horizon", "forecast", "last"]
    expected = whole.loc[origins <= cut, columns].to_numpy().tolist()
    for version, data in ((changed, {}), (files, {"end": cut.date()})):
        rows = case.run(version, {"probe": probe}, **data).forecasts
        assert rows.loc[rows["origin"] <= cut, columns].to_numpy().tolist() == expected


@pytest.mark.parametrize("day", [19, 20, 21, 26, 27, 28])
def test_the_curve_stays_exact_across_a_roll_when_a_round_is_late(day):
    case = world(0, drift=0)
    origin = pd.Timestamp(2015, 10, day)
    files = case.files | {"spot": case.files["spot"].query("date != @origin")}
    markets = {
        "a": {"futures": files["a"], "spot": files["spot"].assign(price=55.0)},
        "b": {"futures": files["b"]},
    }
    weights = {"a.spot": 1e-12, "a.F1": 1, "b.F2": -1}
    targets = {"x": {"of": weights}, "mean": {"of": weights, "average": "month", "horizons": [0, 1]}}
    results = forecast(targets, {"markets": markets}, ["futures"], horizons=[1, 2, 21], origins=[origin])
    assert len(results.forecasts) == 5 and results.fits["origin"].max() == origin
    assert results.forecasts["forecast"].tolist() == pytest.approx(results.forecasts["actual"].tolist())


@pytest.mark.parametrize("label", ["MS", "ME", "BME", "middle"])
def test_a_months_label_changes_no_figure(label):
    ends = pd.date_range("2012-01-31", periods=40, freq="ME")
    labels = (
        ends - pd.Timedelta(days=15) if label == "middle" else pd.date_range("2012", periods=40, freq=label)
    )
    prices, other = 60 + np.random.default_rng(0).normal(size=(2, 40)).cumsum(axis=1)

    def run(dates):
        data = {"spot": pd.Series(prices, dates), "series": {"x": pd.Series(other, dates)}}
        reads = {"reads": lambda history, request: [[history.series["x"][-1]]]}
        return forecast({"spot": None}, data, reads, horizons=[1, 3], first_origin="2013-01-01").forecasts

    pd.testing.assert_frame_equal(run(labels), run(ends))
