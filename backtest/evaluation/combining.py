"""Combinations. At each origin, they use only the errors that were known by then."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from backtest.accounts import Account, AccountLine
from backtest.api.forecaster import Combination
from backtest.api.history import QUANTILES
from backtest.errors import describe
from backtest.evaluation.cells import Cell
from backtest.market.reveal import GrowingCopy
from backtest.study.study import Entry


def combine(cell: Cell, label: str, combination: Combination, members: Sequence[str]) -> list[str]:
    """Add a combination to the cell wherever all its members have a forecast. Returns its failures."""
    combination = deepcopy(combination)
    forecasts = np.column_stack([cell.forecasts[member] for member in members])
    all_present = np.asarray(~np.isnan(forecasts).any(axis=1))
    rows, known_counts = cell.known(all_present)
    errors = cell.actual[rows, None] - forecasts[rows]

    revealed = GrowingCopy(errors, 0, len(errors) - 1)  # a slice would lead to later ones through its `base`
    combined = np.full(len(forecasts), np.nan)
    failures = []
    for row in np.flatnonzero(all_present):
        known_errors = revealed.window(0, known_counts[row] - 1)
        try:
            value = float(combination.combine(forecasts[row].copy(), known_errors))
            if not np.isfinite(value):
                raise ValueError(f"combine returned {value}")
            combined[row] = value
        except Exception as error:
            failures.append(describe(error))
    cell.forecasts[label] = combined
    cell.quantiles[label] = np.full((len(combined), len(QUANTILES)), np.nan)
    return failures


def _account(cells: Sequence[Cell], label: str, members: Sequence[str], source: str) -> list[AccountLine]:
    """It is asked wherever any forecaster has a forecast."""
    account = Account("forecasts", sum(len(cell.origins) for cell in cells))
    made = 0
    for cell in cells:
        lacks_member = np.isnan([cell.forecasts[member] for member in members]).any(axis=0)
        is_missing = np.isnan(cell.forecasts[label])
        account.drop("a member has none", lacks_member.sum(), cell.origins[lacks_member])
        account.drop("failed", (is_missing & ~lacks_member).sum(), cell.origins[is_missing & ~lacks_member])
        made += int((~is_missing).sum())
    return account.close(source, made)


def with_combinations(
    accounts: Sequence[AccountLine], cells: Sequence[Cell], combinations: Sequence[Entry[Combination]]
) -> tuple[AccountLine, ...]:
    """With each combination's account, in place of any that a stored run had for it."""
    for entry in combinations:
        source = f"the combination {entry.label}"
        others = [line for line in accounts if line.source != source]
        accounts = others + _account(cells, entry.label, entry.of, source)
    return tuple(accounts)
