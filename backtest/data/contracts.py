"""The names of futures contracts: by position (CL1) or by delivery month (CLZ24, Dec-24)."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from backtest.api.history import Days
from backtest.errors import InputError, listing
from backtest.market.calendar import Ints
from backtest.reading.dates import month_number
from backtest.reading.settings import setting

MAX_RANK = 240
_CODES = "FGHJKMNQUVXZ"
# Roots that settle names such as NG1 (not N, February, 2001) and CLZ1 (not the first CLZ).
_ROOTS = frozenset(
    ["CL", "WTI", "QM", "BRN", "CO", "LCO", "BZ", "NG", "HH", "HO", "RB", "XB", "QS", "LGO", "GC", "SI", "HG"]
)
_SUFFIX = re.compile(r"(\s+(COMB|PIT|ELEC))?\s+(COMDTY|INDEX)$|\.(NYM|CMX|CBT|ICE)$|\^\d$|!$")
_PREFIX = re.compile(r"^(?:(?:CHRIS|CME|ICE|NYMEX)[/_:])+|^[@/]")
_FIELD = re.compile(r"[\s_.-]+((PX_)?SETTLE(MENT)?|(PX_)?LAST|CLOSE|PRICE)$")
_POSITION = re.compile(r"([A-Z]{1,5}|FUTURES?|MONTH)[ _.-]?(\d{1,3})")
_NUMBERED = re.compile(r"(.*)\bCONTRACT[ _#]*(\d{1,3})\b.*")
_CODED = re.compile(rf"([A-Z]{{0,4}})[ _-]?([{_CODES}])[ _-]?(\d{{4}}|\d\d?)")
_SPELT = re.compile(r"(?:([A-Z]{1,5})[ _-]+)?([A-Z]{3,9})[ _/'-]*(\d{4}|\d\d)")
_NUMERIC = re.compile(r"(?:([A-Z]{1,5})[ _-]*)?((?:19|20)\d\d)[-/M]?(0[1-9]|1[0-2])(?:-?(\d\d))?")


@dataclass(frozen=True)
class Contract:
    """A position on the curve, or a delivery month whose year may lack its leading digits."""

    root: str
    rank: int = 0
    month: int = 0
    year: str = ""

    def delivery(self, days: Days) -> Ints:
        """Months since 1970, for quotes on `days`. A short year is the first not long past."""
        month = (int(self.year) - 1970) * 12 + self.month - 1
        if len(self.year) == 4:
            return np.full(len(days), month)
        # Vendors repeat a last price for a while after expiry, hence the allowance.
        cycle, allowance = (120, 6) if len(self.year) == 1 else (1200, 600)
        earliest = days.astype("M8[M]").astype(np.int64) - allowance
        return np.asarray(earliest + (month - earliest) % cycle)


def _tidy(name: str) -> str:
    text = " ".join(name.upper().split())
    return _PREFIX.sub("", _SUFFIX.sub("", _FIELD.sub("", text)))


def _by_position(text: str) -> Contract | None:
    match = _POSITION.fullmatch(text) or _NUMBERED.fullmatch(text)
    if match and 1 <= int(match[2]) <= MAX_RANK and not month_number(match[1]):
        return Contract(match[1].strip(), rank=int(match[2]))
    return None


def _by_month(text: str) -> Contract | None:
    if (match := _SPELT.fullmatch(text)) and (month := month_number(match[2])):
        return Contract(match[1] or "", month=month, year=match[3])
    if match := _CODED.fullmatch(text):
        return Contract(match[1], month=_CODES.index(match[2]) + 1, year=match[3])
    if match := _NUMERIC.fullmatch(text):
        # Spreadsheets turn a typed Dec-24 into 24 December of this year, or into 1 December 2024.
        if match[4] not in (None, "01"):
            raise InputError(
                f"{text} is a day, not a delivery month; a spreadsheet may have changed a name such as "
                "Dec-24. Name contracts like CLZ24 or 2024-12."
            )
        return Contract(match[1] or "", month=int(match[3]), year=match[2])
    return None


def identify(names: Iterable[str], root: str | None, layout: str | None) -> dict[str, Contract]:
    """The names that make up the one curve among `names`. The others are left alone."""
    families: dict[tuple[str, str], dict[str, Contract]] = defaultdict(dict)
    for name in names:
        for kind, parse in (("position", _by_position), ("contract", _by_month)):
            if layout in (None, kind) and (contract := parse(_tidy(name))):
                families[kind, contract.root][name] = contract
    if root is not None:
        roots = {root.upper(), root.upper() + "C"}  # Refinitiv writes CLc1
        families = {key: family for key, family in families.items() if key[1] in roots}
    if not families:
        return {}

    def plausibility(key: tuple[str, str]) -> tuple[int, bool, bool]:
        kind, stem = key
        starts_at_one = any(contract.rank == 1 for contract in families[key].values())
        return len(families[key]), stem in _ROOTS, starts_at_one if kind == "position" else len(stem) > 1

    best, *others = sorted(families, key=plausibility, reverse=True)
    for other in others:
        same = families[other].keys() == families[best].keys()
        if same and plausibility(other) == plausibility(best):
            raise InputError(
                f"{listing(families[best], 3)} may be positions on the curve or delivery months. "
                f"Set {setting('layout', 'position', 'contract')}."
            )
    rivals = [key for key in others if len(families[key].keys() - families[best].keys()) > 1]
    tied = [key for key in others if plausibility(key) == plausibility(best)]
    if rivals := [key for key in rivals if _is_curve(families[key])] + tied:
        choices = sorted({best[1], *(stem for _, stem in rivals)})
        mend = setting("root", *choices) if len(choices) > 1 else setting("layout", "position", "contract")
        raise InputError(
            f"it holds more than one curve, such as {next(iter(families[best]))} and "
            f"{next(iter(families[rivals[0]]))}. Choose one with {mend}."
        )
    return families[best]


def _is_curve(family: dict[str, Contract]) -> bool:
    """Not so for a few series whose names end in a number, such as DGS5 and DGS10."""
    return any(contract.rank <= 1 for contract in family.values())
