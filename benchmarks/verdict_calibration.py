"""False winners, power and coverage, by simulation. The tables of docs/reference/verdict.md.

A log price is a random walk plus a cycle, with heavy tails, changing volatility and correlated markets.
Forecasts are monthly, for 1, 3, 6, 9 and 12 months, and the benchmark is no change.
"""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from scipy.signal import lfilter

from backtest_plugins.verdict import Losses, judge

TRIALS = 1000
"""For each world of an awkward design. The main ones have four times as many."""
HORIZONS = np.array([1, 3, 6, 9, 12])
CYCLE, VOLATILITY = 0.5 ** (1 / 10), 0.5 ** (1 / 5)
WARM_UP = 120
POWERS = {"squared": 2, "absolute": 1}
WORLDS = ("walk", "equal", "real")


@dataclass(frozen=True)
class Design:
    title: str
    months: int = 140
    markets: int = 1
    forecasters: int = 8
    loss: str = "squared"
    bet: float = 0.3
    """On a random walk, the size of the forecasters' bets, as a share of those on a true cycle."""
    wild_noise: bool = False
    """Whether the forecasters' noise has the law of the cycle, so that they tie in any loss."""
    levels: bool = False
    staggered: bool = False
    outlier: bool = False
    unserved: bool = False
    irregular: bool = False


MAIN = [
    Design("140 months, one market"),
    Design("140 months, five markets", markets=5),
    Design("400 months, one market", months=400),
    Design("400 months, noise with heavy tails and changing volatility", months=400, wild_noise=True),
]
AWKWARD = [
    Design("400 months, five markets", months=400, markets=5),
    Design("400 months, five markets, errors of prices", months=400, markets=5, levels=True),
    Design("Noise with heavy tails and changing volatility", wild_noise=True),
    Design("Absolute loss", loss="absolute", wild_noise=True),
    Design("Absolute loss, five markets", markets=5, loss="absolute", wild_noise=True),
    Design("Five markets of 140 down to 28 months", markets=5, staggered=True),
    Design("One month's plunge of 15 deviations", outlier=True),
    Design("The same plunge in one of five markets", markets=5, outlier=True),
    Design("Errors of prices, not of logs", levels=True),
    Design("48 months", months=48),
    Design("Bets a third the size", bet=0.1),
    Design("Bets a third the size, five markets", markets=5, bet=0.1),
    Design("One forecaster", forecasters=1),
    Design("One forecaster, bets a third the size", forecasters=1, bet=0.1),
    Design("One forecaster, bets a third the size, five markets", forecasters=1, bet=0.1, markets=5),
    Design("Fifty forecasters", forecasters=50),
    Design("Half of them lack two of five markets", markets=5, unserved=True),
    Design("Half of them forecast in a third of the months", irregular=True),
]


def autoregression(shocks, persistence):
    return lfilter([1], [1, -persistence], shocks)


def prices_and_signals(random, design, world):
    """Log prices (markets, months), and the cycle as each sees it (forecasters, markets, months)."""
    shape = (design.markets, WARM_UP + design.months + HORIZONS[-1])
    log_volatility = autoregression(random.normal(0, 0.4 * np.sqrt(1 - VOLATILITY**2), shape), VOLATILITY)
    size = 0.06 * np.exp(log_volatility - 0.4**2) / np.sqrt(1.5)  # t(6) has a variance of 1.5

    def shocks():
        return size * (
            np.sqrt(0.25) * random.standard_t(6, shape[1]) + np.sqrt(0.75) * random.standard_t(6, shape)
        )

    if design.wild_noise:
        errors = size * np.tensordot(
            np.sqrt([0.25, 0.75]), random.standard_t(6, (2, design.forecasters, *shape)), 1
        )
    else:
        errors = random.normal(0, 0.06, (design.forecasters, *shape))
    noise = autoregression(np.sqrt(0.9) * errors, CYCLE)
    if world == "walk":
        prices = shocks().cumsum(axis=1)
        for forecaster, window in enumerate(np.linspace(12, 60, (design.forecasters + 1) // 2).astype(int)):
            noise[forecaster] = prices - lfilter(np.ones(window) / window, 1, prices)
        return prices, design.bet * noise
    cycle = autoregression(np.sqrt(0.9) * shocks(), CYCLE)
    if world == "real":
        noise[0] = 0
    return np.sqrt(0.1) * shocks().cumsum(axis=1) + cycle, cycle + noise


def simulate(random, design, world):
    """The losses of each market and horizon, with the benchmark's in the first column."""
    prices, signals = prices_and_signals(random, design, world)
    prices = prices - prices[:, WARM_UP, None]
    if design.outlier:
        prices[0, WARM_UP + random.integers(design.months)] -= 15 * 0.06
    signals = np.concatenate([np.zeros_like(signals[:1]), signals])
    months = (np.datetime64("2000-01") + np.arange(prices.shape[1]).astype("m8[M]")).astype("M8[D]")
    absent = np.zeros(signals.shape, bool)
    if design.unserved:
        absent[1::2, :2] = True
    if design.irregular:
        absent[1::2] = random.random((len(absent[1::2]), 1, prices.shape[1])) > 1 / 3
    scaled, cells = np.exp if design.levels else np.positive, []
    for market in range(design.markets):
        late = market * design.months // design.markets if design.staggered else 0
        origins = WARM_UP + np.arange(late, design.months)
        for horizon in HORIZONS:
            forecasts = prices[market, origins] + (CYCLE**horizon - 1) * signals[:, market, origins]
            losses = (
                np.abs(scaled(prices[market, origins + horizon]) - scaled(forecasts)) ** POWERS[design.loss]
            )
            losses[absent[:, market, origins]] = np.nan
            cells.append(Losses(months[origins], months[origins + horizon], losses.T))
    return cells


def mean_losses(cell):
    """Of the benchmark and the first forecaster, on the origins of the latter; zero if it has none."""
    both = cell.values[~np.isnan(cell.values[:, 1]), :2]
    return both.sum(axis=0) / max(len(both), 1)


def rates(design, world, trials=TRIALS):
    """The shares of studies with a false winner and with the true one; the interval's and set's coverage."""
    random = np.random.default_rng([WORLDS.index(world), *design.title.encode()])
    totals, studies = 0, []
    for _ in range(trials):
        cells = simulate(random, design, world)
        totals += np.array([mean_losses(cell) for cell in cells])
        studies.append(judge(cells, benchmark=0, loss=design.loss))
    totals = totals[totals[:, 0] > 0]
    true_gain = 1 - np.mean(totals[:, 1] / totals[:, 0])  # of the first forecaster, over all trials
    better = np.array([[one.finding == "better" for one in study] for study in studies])
    in_set = np.array([[one.in_set for one in study] for study in studies])
    best = {"walk": [0], "equal": slice(None), "real": [1]}[world]
    return {
        "false": better[:, 2 if world == "real" else 1 :].any(axis=1).mean(),
        "any": better.any(axis=1).mean(),
        "found": better[:, 1].mean(),
        "interval": np.mean(
            [not (true_gain < study[1].low or true_gain > study[1].high) for study in studies]
        ),
        "set": in_set[:, best].all(axis=1).mean(),
    }


def main():
    designs = dict.fromkeys(MAIN, 4 * TRIALS) | dict.fromkeys(AWKWARD, TRIALS)
    print("\n| design | false winner | power | true winner | interval covers | set holds the best |")
    print("|---|--:|--:|--:|--:|--:|")
    found = Parallel(-1, return_as="generator")(
        delayed(rates)(design, world, trials) for design, trials in designs.items() for world in WORLDS
    )
    for design in designs:
        worlds = [next(found) for _ in WORLDS]
        cells = [", ".join(f"{100 * world['false']:.1f}" for world in worlds)]
        cells += [f"{100 * worlds[2][key]:.1f}" for key in ("any", "found")]
        cells += [", ".join(f"{100 * world[key]:.0f}" for world in worlds) for key in ("interval", "set")]
        print(f"| {design.title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
