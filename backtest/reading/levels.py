"""The levels of quantiles, as other tools spell them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from backtest.reading.numbers import is_missing

POINT = 0.0
"""Stands in place of a level for the point forecast."""
_NUMBER = r"(?P<number>\d*[.,]?\d+) ?(?P<percent>%)?"
_GAP = r"[-_ .:]*"
_SIDE = r"(?:(?P<lower>lo|low|lower|lwr|lb)|hi|high|upper|upr|ub)"
_BAND = rf"(?:{_GAP}(?:ci|pi|bound|band|limit|interval){_GAP})?"
_MARK = r"(?:q|ql|quantile|percentile|pct|pctl)"
_BAND_ENDS = (
    rf"{_BAND}{_SIDE}{_BAND}[-_ .:]?{_NUMBER}{_BAND}",
    rf"{_BAND}{_NUMBER}{_BAND}{_GAP}{_SIDE}{_BAND}",
)
_QUANTILES = (rf"{_MARK}[-_ :]?{_NUMBER}", rf"{_NUMBER}(?:st|nd|rd|th)?{_GAP}{_MARK}", "median")
_DOUBTFUL = (
    rf"p[-_ ]?{_NUMBER}",
    r"x?(?P<number>0[.,]\d+)",
    r"(?P<number>\d*[.,]?\d+) ?(?P<percent>%)",
    rf"{_BAND}{_SIDE}{_BAND}",
)
"""A model's own name may end like these, as `SES_0.1` and `AR_p12` do."""
_SPELLINGS = (*_BAND_ENDS, *_QUANTILES, *_DOUBTFUL)
_MODEL_PLACES = ("{}", r"(?P<model>.+?)[-_ .:]+{}", r"{}[-_ :]+(?P<model>[^\W\d].*)")
_QUARTER = re.compile(r"(?:.*[-_ .:])?q ?[1-4](?:[-_ :].*)?", re.IGNORECASE)


@dataclass(frozen=True)
class QuantileName:
    """What a header says of the quantile below it."""

    model: str
    """The rest of the header, if any."""
    share: float | None
    """The quantile's level, or the coverage of the band that it ends. None if the header gives neither."""
    side: int = 0
    """-1 for a band's lower end, and 1 for its upper end."""
    doubtful: bool = False

    @property
    def level(self) -> float | None:
        if self.share is None or not self.side:
            return self.share
        return round(0.5 + self.side * self.share / 2, 9)


def _is_bare(text: str) -> bool:
    return re.fullmatch(r"\d*[.,]?\d+", text) is not None


def _parse_share(number: str, percent: bool = False) -> float | None:
    """0.1 for `0.1`, `10` and `10%`; 0.025 for `2.5` and `025`. None unless it lies between 0 and 1."""
    share = float(number.replace(",", "."))
    if not percent and re.fullmatch(r"0\d\d|9\d\d", number):
        share /= 1000
    elif percent or share >= 1:
        share /= 100
    return round(share, 9) if 0 < share < 1 else None


def parse_quantile(text: str) -> QuantileName | None:
    """None unless the text is spelt as a quantile, such as `q10`, `2.5%`, `lower_80` or `Naive-lo-80`."""
    if len(text) > 200 or _QUARTER.fullmatch(text):
        return None
    for place in _MODEL_PLACES:
        for spelling in _SPELLINGS:
            match = re.fullmatch(place.format(spelling), text, re.IGNORECASE)
            if not match:
                continue
            parts = match.groupdict()
            share = 0.5 if spelling == "median" else None
            if "number" in parts:
                share = _parse_share(parts["number"], bool(parts.get("percent")))
                if share is None:
                    continue
            side = 0
            if "lower" in parts:
                side = -1 if parts["lower"] else 1
            model = parts.get("model", "")
            is_sure = share is not None and (not model or spelling in _BAND_ENDS + _QUANTILES[:2])
            return QuantileName(model, share, side, doubtful=not is_sure)
    return None


def quantile_names(texts: Iterable[str]) -> dict[str, QuantileName]:
    """Those of the texts that name quantiles, each judged beside the others."""
    parsed = {text: parse_quantile(text) for text in texts}
    names = {text: name for text, name in parsed.items() if name}
    numbers = {text for text in parsed if re.fullmatch(r"[1-9]\d?", text)}
    if len(numbers) > 1 and numbers == {str(100 - int(text)) for text in numbers}:  # such as 10, 50 and 90
        names |= {text: QuantileName("", int(text) / 100) for text in sorted(numbers)}
    for_model = Counter(name.model for name in names.values())
    ends = {(name.model, name.side, name.share) for name in names.values()}
    settled = {}
    for text, name in names.items():
        if name.doubtful and for_model[name.model] < 2:
            continue
        settled[text] = replace(name, side=0) if _gives_its_level(name, ends) else name
    return settled


def _gives_its_level(name: QuantileName, ends: set[tuple[str, int, float | None]]) -> bool:
    """Whether a band's end is named as `lower_10` is beside `upper_90`, and not beside `upper_10`."""
    if not name.side or name.share is None or (name.model, -name.side, name.share) in ends:
        return False
    return (name.model, -name.side, round(1 - name.share, 9)) in ends


def _parse_level(text: str, percent: bool) -> float | None:
    """A cell in a column of levels: a quantile's level, or `POINT`. None if it is neither.

    `percent` says how the column counts a bare number.
    """
    if is_missing(text) or text.lower() in ("mean", "point", "forecast", "central"):
        return POINT
    if _is_bare(text):
        share = float(text.replace(",", ".")) / (100 if percent else 1)
        return round(share, 9) if 0 < share < 1 else None
    name = parse_quantile(text)
    return name.level if name and not name.model else None


def parse_levels(texts: Sequence[str]) -> list[float | None]:
    """Of a whole column. Its bare numbers are percentages if any is above 1."""
    percent = any(float(text.replace(",", ".")) > 1 for text in texts if _is_bare(text))
    return [_parse_level(text, percent) for text in texts]
