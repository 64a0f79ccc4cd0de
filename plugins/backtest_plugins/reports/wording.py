"""Numbers and lists as a report words them."""

from collections.abc import Sequence
from math import isnan

LOSS_NAMES = {"squared": "mean squared error", "absolute": "mean absolute error", "pinball": "pinball loss"}
FINDINGS = {
    "better": "better",
    "undecided": "undecided",
    "no_useful_gain": "no useful gain",
    "worse": "worse",
}
_HUGE = 1e4
"""A share from which the digits of a percentage are too many to read."""


def price(value: float) -> str:
    return f"{value:,.2f}" if 10 <= abs(value) < 1e9 else f"{value:#.4g}"


def ratio(value: float) -> str:
    if isnan(value):
        return "n/a"
    return f"{value:.3f}" if value < 100 else f"{value:.3g}"


def p_value(value: float) -> str:
    if isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def percent(share: float) -> str:
    """The size of a share, without its sign."""
    size = round(abs(share), 9)
    if 0 < size < 0.0005:
        return "under 0.1%"
    if size >= _HUGE:
        return f"{100 * size:.1e}%"
    return f"{size:.1%}" if 0 < size < 0.0095 else f"{size:,.0%}"


def signed_percent(share: float, digits: int = 0) -> str:
    """A share near zero gets a decimal, so that its sign shows."""
    if isnan(share):
        return "n/a"
    if not round(share, 3):
        return f"{0:.{digits}%}"
    if abs(share) >= _HUGE:
        return f"{100 * share:+.1e}%"
    if abs(share) < 0.0095:
        digits = 1
    return f"{share:+,.{digits}%}"


def percent_range(low: float, high: float, digits: int = 0) -> str:
    """The interval of a gain, for a table."""
    if isnan(low):
        return ""
    return f"{signed_percent(low, digits)} to {signed_percent(high, digits)}"


def listed(items: Sequence[object], most: int = 5) -> str:
    """Such as "a, b and c", or "a, b and 7 others"."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        texts = [*texts[: most - 1], f"{len(texts) - most + 1} others"]
    if len(texts) == 1:
        return texts[0]
    return f"{', '.join(texts[:-1])} and {texts[-1]}"


def sentences(*parts: str) -> str:
    """Those that are not empty, as one paragraph."""
    return " ".join(part for part in parts if part)


def count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
