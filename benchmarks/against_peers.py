"""The product and a peer on the same work, on one core. Each benchmark checks that their answers agree."""

from functools import partial

import numpy as np

import backtest
from backtest.market.reveal import window
from backtest.study.study import open_study
from backtest_strategies.curve_returns.functional import expand
from backtest_strategies.curve_returns.returns import CONTRACTS, log_returns
from backtest_strategies.statespace.factor_likelihood import FactorLikelihood
from backtest_strategies.statespace.factor_models import NFactor
from reference_models import factor_params, jin_params
from timing import Row, peer, timed

TARGETS = [f"F{n}" for n in CONTRACTS]


def _whole(data):
    market = open_study({"data": data}).market()
    return window(market, 0, len(market) - 1)


def _run(study):
    """The seconds of a whole run, from reading the data to the finished tables, and the results."""
    return timed(lambda: backtest.run(study, jobs=1, forecasts_only=True), 5)


def _rows(work, theirs, before, after, target, unit="s", factor=1):
    """The product is timed before and after the peer, since the machine's speed drifts."""
    ours = (before + after) / 2
    ratio, measured = theirs / ours, f"{ours * factor:.3g} {unit} against {theirs * factor:.3g} {unit}"
    return [
        Row(work, measured, f"{ratio:.{int(ratio < 10)}f} times faster", f"{target} times", ratio >= target)
    ]


def jin(python, data):
    file = data / "wti_weekly_real.csv"
    study = {
        "data": {"futures": file, "spot": {"path": file, "column": "spot"}},
        "backtest": {
            "targets": ["spot"],
            "horizons": list(range(4, 49, 4)),
            "window": "rolling",
            "size": 260,
            "last_origin": "2014-01-31",
        },
        "forecasters": {"unobserved_components": {"prior_variance": 100}},
    }
    seconds, results = _run(study)
    stretches, length = np.arange(300, 1290, 140), 6
    rows = (stretches[:, None] + np.arange(1, length + 1)).ravel() - 259
    named = results.parameters.pivot(index="origin", columns="parameter", values="estimate").iloc[rows]
    found = peer(
        python,
        "jin",
        prices=_whole(study["data"]).prices([0, 6, 12, 18]),
        stretches=stretches,
        length=length,
        size=260,
        theirs=[jin_params(row, (6, 12, 18)) for _, row in named.iterrows()],
        cold=[0.95, 0, 0.95, 0.4, 0.1, 0.5, 0.3, 0.1, 0.05, 0.05, 0.05, 0, 0, 0, 1, 1],
    )
    loglik, origins = results.fits["loglik"].to_numpy(), len(results.fits)
    np.testing.assert_allclose(found["at_theirs"], loglik[rows], atol=1e-3)
    assert loglik.mean() >= 59.76 and loglik[rows].mean() >= found["logliks"].mean()
    print(
        f"Jin: mean loglik {loglik.mean():.2f} on {origins} origins; on the peer's {len(rows)}, "
        f"{loglik[rows].mean():.2f} against {found['logliks'].mean():.2f}."
    )
    before, after = seconds / origins, _run(study)[0] / origins
    return _rows("Jin's rolling study, per origin", found["seconds"], before, after, 700, "ms", 1e3)


def four_factors(python, data):
    history = _whole({"futures": data / "wti_contracts.csv.gz", "start": "1992-01-01", "end": "2001-12-31"})
    model, columns = NFactor(factors=4), list(range(1, history.curve.shape[1]))
    model.prepare()
    work = partial(model.fit, history, None, None)
    before, fit = timed(work, 5)
    coding = fit.state.coding
    start = FactorLikelihood.of(history, columns, coding).search(np.empty(0))
    quoted = [n for n in columns if not np.isnan(history.curve[:, n]).all()]
    found = peer(
        python,
        "factors",
        log_prices=np.log(history.curve[:, quoted]),
        theirs=factor_params(coding.decode(fit.state.peak.theta)),
        maturities=history.maturities[:, quoted],
        start=factor_params(coding.decode(start.theta)),
    )
    np.testing.assert_allclose(found["at_theirs"], fit.loglik, atol=0.01)
    assert fit.loglik >= found["loglik"] - 0.01
    print(f"Four factors: loglik {fit.loglik:.2f} against {found['loglik']:.2f}.")
    return _rows("Four-factor fit, 72,680 quotes", found["seconds"], before, timed(work, 5)[0], 400)


def functional(python, data):
    history = _whole({"dataset": "wti", "start": "2009-01-01", "end": "2015-12-31"})
    frame, size = history.frame()[TARGETS].iloc[:-1], len(history) - 500
    study = {
        "data": {"futures": frame},
        "backtest": {"targets": TARGETS, "horizons": [1], "size": size},
        "forecasters": {"functional_time_series": {}},
    }
    seconds, results = _run(study)
    curves, scores, expansions = log_returns(frame.to_numpy()), np.full((500, 2, len(frame)), np.nan), []
    for n in range(500):
        expansions.append(expand(curves[: size - 1 + n], CONTRACTS, 0.99))
        scores[n, :, : size - 1 + n] = expansions[n].scores(curves[: size - 1 + n], CONTRACTS)
    found = peer(python, "damped_trend", scores=scores)
    theirs = np.array(
        [one.mean + ahead @ one.components for one, ahead in zip(expansions, found["forecasts"])]
    )
    table = results.forecasts.assign(change=lambda t: np.log(t["forecast"] / t["last"]))
    ours = table.pivot(index="origin", columns="target", values="change")[TARGETS].to_numpy()
    gap = np.abs(ours - theirs).mean() / np.abs(curves).mean()
    assert gap < 0.05, gap
    print(f"FTS: the forecasts differ by {gap:.1%} of a typical return.")
    return _rows("FTS, 500 daily origins", found["seconds"], seconds, _run(study)[0], 30)


def random_walk(python, data):
    frame = _whole({"dataset": "wti"}).frame()[TARGETS].dropna().iloc[:3255]
    study = {
        "data": {"futures": frame},
        "backtest": {
            "targets": TARGETS,
            "horizons": [1, 2, 3, 4, 5],
            "size": 251,
            "last_origin": frame.index[-6],
        },
        "forecasters": {"random_walk": {}},
    }
    seconds, results = _run(study)
    found = peer(python, "naive", prices=frame.to_numpy(), origins=3000, horizons=5)
    np.testing.assert_allclose(results.forecasts["forecast"], found["forecasts"], rtol=1e-6)
    np.testing.assert_allclose(results.forecasts["actual"], found["actuals"], rtol=1e-6)
    work = "Random walk, 3,000 origins, 11 targets, 5 horizons"
    return _rows(work, found["seconds"], seconds, _run(study)[0], 6)
