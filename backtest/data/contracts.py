"""The names of futures contracts: by position (CL1) or by delivery month (CLZ24, Dec-24)."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from backtest.api.history import Days
from backtest.errors import InputError
from backtest.market.calendar import Ints
from backtest.reading.names import few, short
from backtest.reading.periods import full_year, month_number
from backtest.reading.settings import setting

MAX_RANK = 240
CODES = "FGHJKMNQUVXZ"
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# Roots that settle names such as NG1 (not N, February, 2001) and CLZ1 (not the first CLZ).
_ROOTS = frozenset((
    "CL", "WTI", "QM", "BRN", "CO", "LCO", "BZ", "NG", "HH", "HO", "RB", "XB", "QS", "LGO", "GC", "SI", "HG",
    "ZC", "ZS", "ZW", "ZL", "ZM", "KC", "KE", "SB", "CC", "CT", "PL", "PA",
))  # fmt: skip
# These patterns see a name after `_tidy` has made spaces of its points and underscores, as R writes them.
_SUFFIX = re.compile(r"( (COMB|PIT|ELEC))? (COMDTY|INDEX)$| (NYM|CMX|CBT|CME|NYB|ICE)$|\^\d$|!$")
_PREFIX = re.compile(r"^(?:(?:CHRIS|CME|ICE|NYMEX|COMEX|CBOT)[/ :])+|^[@/]")
_FIELD = re.compile(r"[ -]+((PX )?SETTLE(MENT)?|(PX )?LAST|CLOSE|PRICE)$")
_REMARK = re.compile(r"(?<=\d) ?\(([A-Z]{3} ?'?\d\d|[^()]*(USD|EUR|\$|DOLLARS|CENTS)[^()]*)\)$")
_POSITION = re.compile(r"([A-Z]{1,5}|FUTURES?|MONTH)[ +-]?(\d{1,3})")
_NUMBERED = re.compile(r"(.*)\bCONTRACT[ #]*(\d{1,3})\b.*")
_CODED = re.compile(rf"([A-Z]{{0,4}})[ -]?([{CODES}])[ -]?(\d{{4}}|\d\d?)")
_YEAR_FIRST = re.compile(rf"([A-Z]{{1,4}})[ -]?((?:19|20)\d\d)([{CODES}])")
_SPELT = re.compile(r"(?:([A-Z]{1,5})[ -]+)?([A-Z]{3,9})[ /'-]*(\d{4}|\d\d)")
_NUMERIC = re.compile(
    r"(?:([A-Z]{1,5})[ -]*)??((?:19|20)\d\d)(?:[-/: ]?M?(0[1-9]|1[0-2])(?:[- ]?(\d\d))?|[-/:M]([1-9]))"
)
_MONTH_FIRST = re.compile(r"(0?[1-9]|1[0-2])[-/]((?:19|20)\d\d)")
_MOST_MONTHS_LISTED = 120
_MONTHS_AHEAD = {1: 113, 2: 599}
"""How far ahead a year of so many digits may lie. One digit leaves six months for repeats after expiry."""


@dataclass(frozen=True)
class Contract:
    """A position on the curve, or a delivery month whose year may lack its leading digits."""

    root: str
    rank: int = 0
    month: int = 0
    year: str = ""

    def delivery(self, days: Days) -> Ints:
        """Months since 1970, for quotes on `days`. A short year is the first not long past."""
        latest_months = days.astype("M8[M]").astype(np.int64) + _MONTHS_AHEAD.get(len(self.year), 0)
        latest_years = 1970 + (latest_months - (self.month - 1)) // 12
        return np.asarray((full_year(self.year, latest_years) - 1970) * 12 + self.month - 1)


def _tidy(name: str) -> str:
    text = " ".join(re.sub(r"[._]", " ", name[:200].upper()).split())
    return _PREFIX.sub("", _SUFFIX.sub("", _FIELD.sub("", _REMARK.sub("", text))))


def _by_position(text: str) -> Contract | None:
    match = _POSITION.fullmatch(text) or _NUMBERED.fullmatch(text)
    if match and 1 <= int(match[2]) <= MAX_RANK and not month_number(match[1]):
        return Contract(match[1].strip(), rank=int(match[2]))
    return None


def _by_month(text: str) -> Contract | None:
    match = _SPELT.fullmatch(text)
    month = month_number(match[2]) if match else None
    if match and month:
        return Contract(match[1] or "", month=month, year=match[3])
    match = _CODED.fullmatch(text)
    if match:
        return Contract(match[1], month=CODES.index(match[2]) + 1, year=match[3])
    match = _YEAR_FIRST.fullmatch(text)
    if match:
        return Contract(match[1], month=CODES.index(match[3]) + 1, year=match[2])
    match = _MONTH_FIRST.fullmatch(text)
    if match:
        return Contract("", month=int(match[1]), year=match[2])
    match = _NUMERIC.fullmatch(text)
    if match:
        # Spreadsheets turn a typed Dec-24 into 24 December of this year, or into 1 December 2024.
        if match[4] not in (None, "00", "01"):
            raise InputError(
                f"{text} is a day, not a delivery month; a spreadsheet may have changed a name such as "
                "Dec-24. Name contracts like CLZ24 or 2024-12."
            )
        return Contract(match[1] or "", month=int(match[3] or match[5]), year=match[2])
    return None


def meanings(name: str, layout: str | None = None) -> dict[str, Contract]:
    """What a name could be, as a `position` and as a `contract`."""
    parsers = {"position": _by_position, "contract": _by_month}
    parsed = {kind: parse(_tidy(name)) for kind, parse in parsers.items() if layout in (None, kind)}
    return {kind: contract for kind, contract in parsed.items() if contract}


def identify(
    names: Iterable[str], root: str | None, layout: str | None, days: Days | None = None
) -> dict[str, Contract]:
    """The names that make up the one curve among `names`. The others are left alone.

    The `days` of the quotes settle a name such as KWH01, which is March 2001 only if it was quoted by then.
    """
    families: dict[tuple[str, str], dict[str, Contract]] = defaultdict(dict)
    for name in names:
        for kind, contract in meanings(name, layout).items():
            families[kind, contract.root][name] = contract
    if root is not None:
        roots = {_tidy(root), _tidy(root) + "C"}  # Refinitiv writes CLc1
        families = {key: family for key, family in families.items() if key[1] in roots}
    if not families:
        return {}

    def plausibility(key: tuple[str, str]) -> tuple[int, bool, int]:
        (kind, stem) = key
        family = families[key].values()
        if kind == "position":
            return len(family), stem in _ROOTS, int(any(contract.rank == 1 for contract in family))
        if days is not None and len(days) and stem and all(len(contract.year) == 2 for contract in family):
            return len(family), stem in _ROOTS, 2 if _were_listed(family, days) else 0
        return len(family), stem in _ROOTS, int(len(stem) > 1)

    best, *others = sorted(families, key=plausibility, reverse=True)
    for other in others:
        same = families[other].keys() == families[best].keys()
        if same and plausibility(other) == plausibility(best):
            raise InputError(
                f"{few(families[best], 3)} may be positions on the curve or delivery months. "
                f"Set {setting('layout', 'position', 'contract')}."
            )
    apart = [key for key in others if len(families[key].keys() - families[best].keys()) > 1]
    tied = [key for key in others if plausibility(key) == plausibility(best)]
    rivals = [key for key in apart if _is_curve(families[key])] + tied
    if rivals:
        choices = list(dict.fromkeys(stem for _, stem in (best, *rivals)))
        mend = setting("root", *choices) if len(choices) > 1 else setting("layout", "position", "contract")
        raise InputError(
            f"it holds more than one curve, such as {short(next(iter(families[best])))} and "
            f"{short(next(iter(families[rivals[0]])))}. Choose one with {mend}."
        )
    return families[best]


def _were_listed(contracts: Iterable[Contract], days: Days) -> bool:
    """Whether some contract was near at the first quote, and some still live at the last."""
    quoted = days.astype("M8[M]").astype(np.int64)
    months = [int(contract.delivery(days[:1])[0]) for contract in contracts]
    return bool(min(months) - quoted.min() <= _MOST_MONTHS_LISTED and quoted.max() <= max(months) + 1)


def is_chance(contracts: Iterable[Contract]) -> bool:
    """Whether names such as RICE_05 and RICE_25 may only happen to end in a number."""
    return all(
        contract.rank > 1 and contract.root not in _ROOTS and len(contract.root) > 2 for contract in contracts
    )


def _is_curve(family: dict[str, Contract]) -> bool:
    """Not so for a few series whose names end in a number, such as DGS5 and DGS10."""
    return any(contract.rank <= 1 for contract in family.values())
