"""The table of docs/reference/outlook.md: how often a quarter's average ended above a threshold."""

import numpy as np
import pandas as pd

import backtest
from backtest.evaluation.cells import to_cells
from backtest.evaluation.intervals import Distribution

MARKETS = ("wti", "brent", "heating_oil", "gasoline", "natural_gas")
HORIZONS = [0, 1, 2, 3, 4]
FACTORS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5, 1.75)
"""Thresholds, as multiples of the price at the origin."""
EDGES = [0, 0.02, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 0.98, 1]
DRAWS = 2000


def chances():
    results = backtest.run(
        {
            "markets": {name: {"dataset": name} for name in MARKETS},
            "backtest": {"targets": ["quarter"], "origin_day": 15, "first_origin": "2010-01-01"},
            "targets": {"quarter": {"of": "F1", "average": "quarter", "horizons": HORIZONS}},
            "forecasters": {"recommended": {}},
        },
        forecasts_only=True,
    )
    parts = []
    for cell in to_cells(results.forecasts, results.quantiles, ["recommended"], results.volatility):
        distribution = Distribution(cell, cell.forecasts["recommended"], "volatility")
        for factor in FACTORS:
            threshold = factor * cell.last
            rows = {"year": cell.origins.astype("M8[Y]").astype(int), "chance": distribution.above(threshold)}
            parts.append(pd.DataFrame(rows | {"above": cell.actual > threshold})[~np.isnan(cell.actual)])
    return pd.concat(parts).dropna()


def main():
    rows = chances()
    print("| chance given | cases | on average | ended above | 90% range |\n|---|--:|--:|--:|--:|")
    years = np.unique(rows["year"])
    drawn = np.random.default_rng(0).integers(len(years), size=(DRAWS, len(years)))
    for bounds, cases in rows.groupby(pd.cut(rows["chance"], EDGES, include_lowest=True), observed=True):
        by_year = cases.groupby("year")["above"].agg(["sum", "count"]).reindex(years, fill_value=0).to_numpy()
        totals = by_year[drawn].sum(axis=1)
        low, high = np.quantile(totals[:, 0] / totals[:, 1], [0.05, 0.95])
        print(
            f"| {max(bounds.left, 0):.0%} to {bounds.right:.0%} | {len(cases):,} "
            f"| {cases['chance'].mean():.1%} | {cases['above'].mean():.1%} | {low:.1%} to {high:.1%} |"
        )


if __name__ == "__main__":
    main()
