"""How far rounding errors move the state-space models' forecasts. It prints the manual's table."""

from dataclasses import replace

import numpy as np

from backtest.engine.block import Block, JointBlock, forecast_block
from backtest.study.study import open_study
from backtest_strategies.statespace.factor_models import NFactor, TwoFactor
from backtest_strategies.statespace.unobserved_components import UnobservedComponents

MARKETS = ("wti", "brent", "heating_oil", "gasoline", "natural_gas")
MODELS = {
    "unobserved_components": UnobservedComponents(spot="F1"),
    "two_factor": TwoFactor(contracts=tuple(range(1, 14))),
    "n_factor": NFactor(),
}
BLOCKS = {
    "weekly": Block(targets=("F1",), horizons=(4, 24, 48), origins=(), size=260, refit_every=1),
    "monthly": Block(targets=("F1",), horizons=(1, 6, 12), origins=(), size=None, refit_every=1),
}
FIRST_ORIGIN = {"weekly": 259, "monthly": 60}
NOISE = 1e-13


def _forecasts(model, market, origins):
    block = replace(BLOCKS[market.frequency], origins=tuple(origins))
    joint = JointBlock({"": block}, [{"": origin} for origin in origins])
    answers = [answer[""] for answer in forecast_block(model, {"": market}, joint)]
    assert {answer.status for answer in answers} == {"ok"}
    return np.array([answer.prices for answer in answers])


def changes(model, market, origins, seeds):
    """(seeds, origins): the largest relative change in a block's forecasts, when the prices get noise."""
    clean = _forecasts(model, market, origins)
    moved = []
    for seed in seeds:
        noise = np.random.default_rng(seed).normal(0, NOISE, market.curve.shape)
        noisy = replace(market, curve=market.curve * (1 + noise))
        moved.append(np.abs(_forecasts(model, noisy, origins) / clean - 1).max(axis=(1, 2)))
    return np.array(moved)


def bundled_market(name, frequency):
    return open_study({"data": {"dataset": name, "frequency": frequency}}).market()


def main():
    markets = [bundled_market(name, frequency) for name in MARKETS for frequency in BLOCKS]
    print("| forecaster | origins | largest change | 99% are under |\n|---|---|---|---|")
    for label, model in MODELS.items():
        blocks = []
        for market in markets:
            origins = range(FIRST_ORIGIN[market.frequency], len(market))
            for first in range(0, len(origins), 32):
                blocks.append(changes(model, market, origins[first : first + 32], seeds=(11, 12)))
        moved = np.concatenate(blocks, axis=1)
        figures = f"{moved.shape[1]:,} | {moved.max():.4%} | {np.quantile(moved, 0.99):.4%}"
        print(f"| `{label}` | {figures} |", flush=True)


if __name__ == "__main__":
    main()
