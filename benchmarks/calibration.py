"""Simulates false alarms and power. Prints the tables of docs/reference/statistics.md and verdict.md."""

from functools import partial

import numpy as np
from joblib import Parallel, delayed

import verdict_calibration
from backtest_plugins import statistics as st

DESIGNS = ((500, 1), (60, 1), (250, 4), (1000, 24), (100, 11), (60, 12), (318, 48))
TRIALS, BOOTSTRAP_TRIALS, DRAWS, ALPHA = 4000, 300, 199, 0.05


def overlapping(random, n, h, columns):
    """Independent series of unit variance, each the sum of h shocks, as errors h steps ahead are."""
    totals = random.standard_normal((columns, n + h)).cumsum(axis=1)
    return (totals[:, h:] - totals[:, :-h]) / np.sqrt(h)


def losses(random, n, h, real, loss=np.square, forecasters=2):
    """Half of each error's variance is common. If `real`, the last forecaster's MSE is 30% lower."""
    common, *own = overlapping(random, n, h, forecasters + 1)
    own[-1] = own[-1] * np.sqrt(0.4 if real else 1)
    return loss(common + np.array(own)).T


def equal_loss(test, loss, random, n, h, real):
    benchmark, forecaster = losses(random, n, h, real, loss).T
    return test(forecaster - benchmark, h).p_value < ALPHA


def any_skill(test, random, n, h, real):
    """The benchmark is no change. The forecast is noise or, if `real`, explains a fifth of the variance."""
    signal, noise, rest = overlapping(random, n, h, 3)
    return test(signal + 2 * rest, signal if real else noise, h).p_value < ALPHA


def efficiency(test, random, n, h, real):
    """If `real`, the forecast changes are twice too large."""
    signal, rest = overlapping(random, n, h, 2)
    return test(signal + 2 * rest, signal * (1 + real), h).p_value < ALPHA


def among_four(rejects, random, n, h, real):
    return rejects(
        losses(random, n, h, real, forecasters=4), h=h, reps=DRAWS, seed=int(random.integers(2**31))
    )


def _excludes(method, table, **settings):
    return min(result.p_value for result in st.mcs(table, method=method, **settings)) < ALPHA


def _beaten(test, table, **settings):
    return test(table[:, 0], table[:, 1:], **settings).p_value < ALPHA


def _names_one(table, **settings):
    return any(result.statistic for result in st.stepm(table[:, 0], table[:, 1:], **settings))


PAIRWISE = (st.dm, st.modified_dm, st.gw_unconditional, st.gw_conditional, st.fluctuation)
PLAIN = {
    "fixed_smoothing_dm": partial(equal_loss, st.fixed_smoothing_dm, np.square),
    "fixed_smoothing_dm, absolute loss": partial(equal_loss, st.fixed_smoothing_dm, np.abs),
    **{test.__name__: partial(equal_loss, test, np.square) for test in PAIRWISE},
    "clark_west": partial(any_skill, lambda y, x, h: st.clark_west(y, x, 0 * x, h)),
    "encompassing": partial(any_skill, lambda y, x, h: st.encompassing(y, x, 0 * x, h)),
    "mincer_zarnowitz": partial(efficiency, st.mincer_zarnowitz),
    "fixed_smoothing_mz": partial(efficiency, st.fixed_smoothing_mz),
    "pesaran_timmermann": partial(any_skill, lambda y, x, h: st.pesaran_timmermann(y, x)),
    "fisher_exact": partial(any_skill, lambda y, x, h: st.fisher_exact(y, x)),
    "fixed_smoothing_direction": partial(any_skill, st.fixed_smoothing_direction),
}
BOOTSTRAP = {
    "mcs": partial(among_four, partial(_excludes, "range")),
    "mcs_max": partial(among_four, partial(_excludes, "max")),
    "spa": partial(among_four, partial(_beaten, st.spa)),
    "reality_check": partial(among_four, partial(_beaten, st.reality_check)),
    "stepm": partial(among_four, _names_one),
}


def rejection_rate(trial, n, h, real, trials):
    random = np.random.default_rng([n, h, real])
    return np.mean([trial(random, n, h, real) for _ in range(trials)])


def main():
    for title, real in (("False alarms, %", False), ("Power, %", True)):
        print(f"\n| {title} | " + " | ".join(f"n={n}, h={h}" for n, h in DESIGNS) + " |")
        print("|---" + "|--:" * len(DESIGNS) + "|")
        for name, trial in (PLAIN | BOOTSTRAP).items():
            trials = TRIALS if name in PLAIN else BOOTSTRAP_TRIALS
            rates = Parallel(-1)(delayed(rejection_rate)(trial, n, h, real, trials) for n, h in DESIGNS)
            digits = int(name in PLAIN and not real)
            print(
                f"| {name} | " + " | ".join(f"{100 * rate:.{digits}f}" for rate in rates) + " |", flush=True
            )


if __name__ == "__main__":
    main()
    verdict_calibration.main()
