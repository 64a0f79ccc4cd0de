"""A gain and its interval in words. An end that says nothing is never printed."""

from backtest_plugins.reports.wording import percent, percent_range, signed_percent
from backtest_plugins.verdict import USEFUL_GAIN, Judgement

_LUCK = {
    "better": "beyond luck",
    "worse": "beyond luck",
    "undecided": "may be luck",
    "no_useful_gain": "no useful gain",
}
_WIDEST = 1.0
"""An interval that is wider than the benchmark's whole loss has at most one end worth reading."""


def _is_open_ended(judgement: Judgement) -> bool:
    """No gain can exceed 100%, so an interval that ends there has merely been cut off."""
    return judgement.high >= 1 or judgement.high - judgement.low > _WIDEST


def is_too_wide(judgement: Judgement) -> bool:
    """Whether the interval is open-ended, and rules out neither a loss nor a useful gain."""
    return _is_open_ended(judgement) and judgement.low <= 0 and judgement.high >= USEFUL_GAIN


def interval_text(judgement: Judgement) -> str:
    """For a table; empty if there is no interval."""
    if is_too_wide(judgement):
        return "too wide to show"
    if not _is_open_ended(judgement):
        return percent_range(judgement.low, judgement.high)
    if judgement.low > 0:
        return f"at least {signed_percent(judgement.low)}"
    return f"at most {signed_percent(judgement.high)}"


def change(gain: float) -> str:
    return f"{percent(gain)} {'worse' if gain < 0 else 'better'}"


def interval_words(judgement: Judgement) -> str:
    """To follow "X is", and to precede "than Y"."""
    if is_too_wide(judgement):
        return "possibly better and possibly worse"
    if _is_open_ended(judgement):
        if judgement.low > 0:
            return f"at least {change(judgement.low)}"
        return f"{'at least' if judgement.high < 0 else 'at most'} {change(judgement.high)}"
    if change(judgement.low) == change(judgement.high):
        return f"very nearly {change(judgement.low)}"
    if judgement.low > 0:
        return f"between {percent(judgement.low)} and {change(judgement.high)}"
    if judgement.high < 0:
        return f"between {percent(judgement.high)} and {change(judgement.low)}"
    return f"between {change(judgement.low)} and {change(judgement.high)}"


def bracketed_interval(judgement: Judgement) -> str:
    """To follow the gain itself, in brackets."""
    return "too uncertain for an interval" if is_too_wide(judgement) else interval_words(judgement)


def finding_words(judgement: Judgement) -> str:
    """The interval and the finding, to follow the gain in brackets."""
    return f"{bracketed_interval(judgement)}; {_LUCK[judgement.finding]}"


def p_value_words(judgement: Judgement) -> str:
    return "p < 0.001" if judgement.p_value < 0.001 else f"p = {judgement.p_value:.3f}"
