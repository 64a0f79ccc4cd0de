"""Keeps out of the archive the replies that can be read, but make no sense."""

from itertools import pairwise

import numpy as np
import pandas as pd

from backtest.data.deliveries import months_in_order
from backtest.errors import InputError, counted
from backtest.sources.figures import QUOTES, Shape, beside, is_by_position, largest_difference

_LONGEST_GAP = pd.Timedelta(days=400)
_FEWEST_COMPARED = 3
_OTHER_UNIT = 2.0
"""No exchange revises most of its prices by this factor."""


def screened(figures: pd.DataFrame, archived: pd.DataFrame, shape: Shape) -> pd.DataFrame:
    """The figures of a reply, under the archive's names for their contracts; or a refusal."""
    if "value" in figures and np.isinf(figures["value"]).any():
        raise InputError("it sent an infinite value. Check the source.")
    if shape.is_price and (figures["value"] == 0).all():
        raise InputError("every price that it sent is 0. Check the source.")
    if archived.empty:
        return figures
    if shape.grows_at_its_end:
        _refuse_stray_dates(figures["date"], archived["date"].min())
    if shape is QUOTES:
        if is_by_position(figures) != is_by_position(archived):
            raise InputError(
                f"it names contracts like {figures['contract'].iloc[0]}, and the archive like "
                f"{archived['contract'].iloc[0]}. If that is meant, set [data] archive to a new folder."
            )
        figures = _named_as_archived(figures, archived)
    if shape.is_price:
        _refuse_another_unit(beside(figures, archived, shape))
    return figures


def _refuse_stray_dates(days: pd.Series, first_archived: pd.Timestamp) -> None:
    """A longer history leads up to the archive's. A date such as 1970-01-01 is a missing one in disguise."""
    earlier = [*days[days < first_archived].drop_duplicates().sort_values(), first_archived]
    for day, following in pairwise(earlier):
        if following - day > _LONGEST_GAP:
            raise InputError(
                f"it sent a figure of {day:%Y-%m-%d}, and none from then to {following:%Y-%m-%d}. "
                "Check its dates."
            )


def _refuse_another_unit(compared: pd.DataFrame) -> None:
    shared = compared[~compared["is_new"]]
    is_far = shared["differs"] & ~(shared["value"] / shared["value_before"]).between(
        1 / _OTHER_UNIT, _OTHER_UNIT
    )
    if len(shared) >= _FEWEST_COMPARED and is_far.mean() > 0.5:
        raise InputError(
            f"{is_far.sum():,} of the {counted(len(shared), 'price')} that it sent again are far from those "
            f"in the archive: {largest_difference(shared[is_far])}. Check its unit. If it is right now, "
            "move the archive's files with the wrong prices away."
        )


def _named_as_archived(quotes: pd.DataFrame, archived: pd.DataFrame) -> pd.DataFrame:
    """Contracts that are known only by their expiries are named in order, from wherever a table begins."""
    if is_by_position(quotes) or quotes["expiry"].isna().any():
        return quotes
    names = quotes.groupby("expiry")["contract"].first()
    known = archived.groupby("expiry")["contract"].first()
    shared = names.index.intersection(known.index)
    is_in_order = list(names) == list(months_in_order(names.index.to_numpy("M8[D]")))
    if not is_in_order or list(names[shared]) == list(known[shared]):
        return quotes
    expiries = names.index.union(known.index)
    renamed = pd.Series(months_in_order(expiries.to_numpy("M8[D]")), expiries, dtype=object)
    return quotes.assign(contract=quotes["expiry"].map(renamed))
