"""The expiries of named contracts that come without any, learnt as each stops being quoted."""

from statistics import median_low

import numpy as np
import pandas as pd

from backtest.api.history import Days
from backtest.market.schedule import RECENT, ExpiryNews, Ints, weekday_of, weekdays_into

# In days from the start of the delivery month.
_EARLIEST = -45
"""Until a market shows otherwise, its contracts are taken to trade this long. Brent's stop near -32."""
_EARLIEST_CREDIBLE = -75
"""Quotes that end sooner were cut short, and tell nothing of expiries."""
_LATEST = 40

_SLACK = 7
"""Days by which a contract may expire before it is due."""
_ROWS_ABSENT = 3


def _start(month: int) -> int:
    return int(np.datetime64(month, "M").astype("M8[D]").astype(np.int64))


class _ExpiryLog:
    """News as it is given. Days and months count from 1970."""

    def __init__(self, usual_offset: int) -> None:
        self.usual_offset = usual_offset
        self.rows: list[tuple[int, int, int, bool]] = []
        self.expiries: dict[int, int] = {}
        self.offsets: dict[int, int] = {}

    def give(self, day: int, month: int, expiry: int, firm: bool = False) -> None:
        self.rows.append((day, month, expiry, firm))
        self.expiries[month] = expiry
        self.offsets.pop(month, None)
        if firm:
            self.offsets[month] = int(weekdays_into(np.array(month, "M8[M]"), np.array(expiry, "M8[D]")))

    def due(self, month: int) -> int:
        """The expiry that `Listing.on` would estimate."""
        recent = [self.offsets[earlier] for earlier in sorted(self.offsets)[-RECENT:]]
        offset = median_low(recent or [self.usual_offset])
        return int(weekday_of(np.array(month, "M8[M]"), offset).astype(np.int64))

    def news(self) -> ExpiryNews:
        since, months, expiry, firm = np.array(self.rows, np.int64).reshape(-1, 4).T
        return ExpiryNews(since.astype("M8[D]"), months.astype("M8[M]"), expiry.astype("M8[D]"), firm == 1)


def news_from_quotes(dates: Days, deliveries: Ints, usual_offset: int) -> ExpiryNews:
    """Each day's news rests on the quotes up to that day.

    A front contract without a quote has expired if it was about due, and otherwise has a gap.
    """
    days = dates.astype(np.int64)
    codes, months = pd.factorize(deliveries)
    starts = months.astype("M8[M]").astype("M8[D]").astype(np.int64)[codes]
    in_time = days <= starts + _LATEST
    nearest_by_day = pd.Series(deliveries[in_time]).groupby(days[in_time]).min()
    log = _ExpiryLog(usual_offset)
    front = None
    due = 0
    last_quoted = 0
    first_absent = 0
    absent = 0
    for day, nearest in zip(nearest_by_day.index.tolist(), nearest_by_day.tolist()):
        if front is not None and nearest > front:
            absent += 1
            first_absent = day if absent == 1 else first_absent
            may_have_expired = day >= _start(front) + _EARLIEST
            unsure = not log.offsets or absent >= _ROWS_ABSENT
            if day < due - _SLACK and not (may_have_expired and unsure):
                continue
            # Midway between two rows; on daily ones that is the last quote.
            weekdays = int(np.busday_count(np.datetime64(last_quoted, "D"), np.datetime64(first_absent, "D")))
            ended = last_quoted if weekdays <= 2 else (last_quoted + first_absent) // 2
            log.give(day, front, ended, firm=ended >= _start(front) + _EARLIEST_CREDIBLE)
        if nearest != front:
            front = nearest
            due = log.due(nearest)
            if front in log.expiries:  # it was given up too soon
                log.give(day, front, max(day, due))
        if day > due:
            log.give(day, nearest, day)
        if not log.offsets:
            for month in range(nearest - 3, nearest):
                if month not in log.expiries and day >= _start(month) + _EARLIEST:
                    log.give(day, month, min(day - 1, log.due(month)))
        last_quoted = day
        absent = 0
    return log.news()
