"""Made-up files of every contract, in a market with any cycle of delivery months."""

import numpy as np
import pandas as pd

MONTHLY = tuple(range(1, 13))
GRAINS = (3, 5, 7, 9, 12)


def quotes(months, years, volatility=0.015, price=None, listed=20):
    """Daily from 2001, each contract for its last `listed` months, to the 14th of its delivery month.

    A contract's price is `price` of its delivery month's number since 2001, by default a random level, times
    a random walk that moves near contracts most.
    """
    random = np.random.default_rng(0)
    days = pd.bdate_range("2001-01-01", f"{2000 + years}-12-31")
    level, tilt = random.normal(0, volatility, (2, len(days))).cumsum(axis=1)
    tables = []
    for number in range(12 * years + listed):
        delivery = pd.Period("2001-01", "M") + number
        if delivery.month in months:
            expiry = pd.offsets.BDay().rollback(delivery.start_time + pd.Timedelta(days=13))
            live = (days <= expiry) & (days > expiry - pd.DateOffset(months=listed))
            moves = level[live] + 0.5 * tilt[live] * np.exp(-(expiry - days[live]).days.to_numpy() / 365)
            settle = (price(number) if price else random.uniform(90, 110)) * np.exp(moves)
            columns = {"date": days[live], "contract": str(delivery), "expiry": expiry, "settle": settle}
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables).sort_values(["date", "contract"], ignore_index=True)
