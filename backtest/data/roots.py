"""What the root of a curve's names says against the way in which it is ranked."""

import re
from collections.abc import Iterator

from backtest.data.contracts import CODES, ROOTS, Contract
from backtest.data.settings import FuturesSettings
from backtest.notices import Notice, caution
from backtest.reading.names import few
from backtest.reading.periods import MONTHS

# Gas and power desks write D+1, Q1 and Y1. Refinitiv's CLZc1 and Bloomberg's CLDEC1 are the next December.
_NOT_MONTHLY = re.compile(
    rf"D|DAY|WK|WEEK|Q|QTR|Y|YR|YEAR|({'|'.join(ROOTS)})([{CODES}]C|{'|'.join(MONTHS).upper()})"
)
_CALENDARS = (
    (("CL", "WTI"), ("nymex-cl",)),
    (("BRN", "CO", "LCO", "BZ"), ("ice-brent",)),
    (("NG",), ("nymex-ng",)),
    (("HO", "RB", "XB"), ("nymex-ho", "nymex-rb")),
    (("ZC", "ZW"), ("cbot-corn", "cbot-wheat")),
    (("ZS",), ("cbot-soybeans",)),
)
"""Roots, and the calendars whose rule is theirs."""
_BLOOMBERG_GRAINS = {"C": "ZC", "W": "ZW", "S": "ZS"}
"""Only with `Comdty`: elsewhere, C1 may be the first contract of anything."""


def about_roots(contracts: dict[str, Contract], source: FuturesSettings) -> Iterator[Notice]:
    """`contracts` are those of one curve, by their names."""
    contract = next(iter(contracts.values()))
    if contract.rank and not source.months and _NOT_MONTHLY.fullmatch(contract.root):
        yield caution(
            f"Took {few(contracts, 3)} as monthly contracts, though the names suggest other periods.",
            "For quarters or years, set `months` to the first month of each. Days and weeks are no curve. "
            "If they are months, call them F1, F2 and so on.",
        )
    root = contract.root
    if "COMDTY" in next(iter(contracts)).upper():
        root = _BLOOMBERG_GRAINS.get(root, root)
    is_built_in = any(source.calendar in calendars for _, calendars in _CALENDARS)
    for roots, calendars in _CALENDARS:
        is_its_root = root.removesuffix("C") in roots or root in roots  # as in CLc1
        if is_built_in and is_its_root and source.calendar not in calendars:
            yield caution(
                f"Names such as {few(contracts, 2)} belong to {calendars[0]}, but are ranked by the "
                f"calendar {source.calendar}.",
                "Correct `calendar`, or rename the contracts.",
            )
