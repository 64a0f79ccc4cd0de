"""Studies of several markets: the packaged one, and made-up curves by the score."""

import numpy as np
import pandas as pd

from timing import command, cores, growth, within

STUDY = """
[data]
frequency = "weekly"

[backtest]
targets = ["F1"]
horizons = [1, 4, 8, 13, 26, 52]
size = 52

[forecasters.random_walk]
[forecasters.futures]

[combinations.inverse_mse]
"""


def _curve(seed):
    """Twenty years of weekly prices of 18 contracts."""
    random = np.random.default_rng(seed)
    dates = pd.date_range("2004-01-02", periods=20 * 52, freq="W-FRI", name="date")
    level = random.normal(0, 0.03, len(dates)).cumsum()
    cycle = pd.Series(random.normal(0, 1, len(dates))).ewm(alpha=0.03, adjust=False).mean().to_numpy()
    logs = level[:, None] + cycle[:, None] * np.exp(-np.arange(18) / 8)
    return pd.DataFrame(60 * np.exp(logs), dates, [f"F{rank}" for rank in range(1, 19)]).round(3)


def _run(folder, markets):
    tables = [STUDY]
    for number in range(markets):
        _curve(number).to_csv(folder / f"m{number}.csv")
        tables.append(f'[markets.m{number}]\nfutures = {{ path = "m{number}.csv", calendar = "nymex-cl" }}\n')
    (folder / "markets.toml").write_text("\n".join(tables))
    return command("run", folder / "markets.toml", "--out", folder / f"markets{markets}")


def ten_times_the_markets(bench):
    with cores(2):
        few, many = _run(bench.folder, 2), _run(bench.folder, 20)
    yield within("Twenty markets, 20 years of weekly bars", many, 60, 2000)
    yield from growth("Twenty markets against two", few, many, most_time=11, most_memory=10)


def energy(bench):
    with cores(2):
        yield within(
            "`backtest run energy`", command("run", "energy", "--out", bench.folder / "energy"), 60, 2000
        )
