"""The names of futures contracts: by position (CL1) or by delivery month (CLZ24, Dec-24)."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from backtest.api.history import Days
from backtest.errors import InputError
from backtest.market.schedule import Ints
from backtest.reading.names import few, short
from backtest.reading.periods import full_year, month_number
from backtest.reading.settings import setting

MAX_RANK = 240
CODES = "FGHJKMNQUVXZ"
# Roots that settle names such as NG1 (not N, February, 2001) and CLZ1 (not the first CLZ).
ROOTS = frozenset((
    "CL", "WTI", "QM", "BRN", "CO", "LCO", "BZ", "NG", "HH", "HO", "RB", "XB", "QS", "LGO", "GC", "SI", "HG",
    "ZC", "ZS", "ZW", "ZL", "ZM", "KC", "KE", "SB", "CC", "CT", "PL", "PA",
))  # fmt: skip
_ZHENGZHOU = frozenset((
    "AP", "CF", "CJ", "CY", "FG", "JR", "LR", "MA", "OI", "PF", "PK", "PL", "PM", "PR", "PX", "RI", "RM",
    "RS", "SA", "SF", "SH", "SM", "SR", "TA", "UR", "WH", "ZC",
))  # fmt: skip
# These patterns see a name after `_tidy` has made spaces of its points and underscores, as R writes them.
_EXCHANGE_CODES = "NYM|CMX|CBT|CME|NYB|ICE|SHFE?|X?DCE|CZCE?|X?ZCE|X?INE|GFEX?|XSGE"
_EXCHANGES = "CHRIS|CME|ICE|NYMEX|COMEX|CBOT|SHFE|DCE|CZCE|INE|GFEX"
_SUFFIX = re.compile(rf"( (COMB|PIT|ELEC))? (COMDTY|INDEX)$| ({_EXCHANGE_CODES})$|\^\d$|!$")
_PREFIX = re.compile(rf"^[A-Z][A-Z ]{{2,15}}:(?=[A-Z])|^(?:(?:{_EXCHANGES})[/ :])+|^[@/]")
_FIELD = re.compile(r"[ -]+((PX )?SETTLE(MENT)?|(PX )?LAST|CLOSE|PRICE)$")
_REMARK = re.compile(r"(?<=\d) ?\(([A-Z]{3} ?'?\d\d|[^()]*(USD|EUR|\$|DOLLARS|CENTS)[^()]*)\)$")
_POSITION = re.compile(r"([A-Z]{1,5}|FUTURES?|MONTH)[ +*-]?(\d{1,3})")
_NUMBERED = re.compile(r"(.*)\bCONTRACT[ #]*(\d{1,3})\b.*")
_CODED = re.compile(rf"([A-Z]{{0,4}})[ -]?([{CODES}])[ -]?((?:19|20)\d\d|\d\d?)")
_COUNTED_FROM_ZERO = re.compile(r"([A-Z0-9]{1,5}) C (\d{1,3})")  # Databento's CL.c.0
# Its CL.v.0 and Refinitiv's CLv1 are the most traded contract, whatever its rank. HIGH_1 is a field.
_NO_CONTRACT = re.compile(r"\.[nv]\.\d+$|^[A-Z]{1,4}v\d$|^(HIGH|LOW|TRDPRC|ACVOL|OPINT)_1$")
_DIGITS = re.compile(r"([A-Z]{1,2})(\d\d?)(0[1-9]|1[0-2])")  # as in China: SC2504, and SR505 in Zhengzhou
_YEAR_FIRST = re.compile(rf"([A-Z]{{1,4}})[ -]?((?:19|20)\d\d)([{CODES}])")
_SPELT = re.compile(r"(?:([A-Z]{1,5})[ -]+)?([A-Z]{3,9})[ /'-]*(\d{4}|\d\d)")
_NUMERIC = re.compile(
    r"(?:([A-Z]{1,5})[ -]*)??((?:19|20)\d\d)(?:[-/: ]?M?(0[1-9]|1[0-2])(?:[- ]?(\d\d))?|[-/:M]([1-9]))"
)
_MONTH_FIRST = re.compile(r"(0?[1-9]|1[0-2])[-/]((?:19|20)\d\d)")
_OTHER_INSTRUMENT = re.compile(
    r"\d ?[-/] ?[A-Z]+ ?\d|^\w{1,3}:\w|^(Q[1-4]|[1-4]Q|CAL|SUM|WIN|BAL)|\d ?-?[CP]-? ?\d|CASH|SPOT|Y00|TOTAL"
)
_MOST_MONTHS_LISTED = 120
_MOST_MONTHS_LISTED_IN_CHINA = 36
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


def delivery_month(text: str) -> int | None:
    """1 to 12 for a month's number, code or name, such as 3, H or Mar."""
    if text.isdecimal():
        return int(text) if len(text) < 3 and 1 <= int(text) <= 12 else None
    if len(text) == 1:
        return CODES.find(text.upper()) + 1 or None
    return month_number(text)


def _tidy(name: str) -> str:
    text = " ".join(re.sub(r"[._]", " ", name[:200].upper()).split())
    return _PREFIX.sub("", _SUFFIX.sub("", _FIELD.sub("", _REMARK.sub("", text))))


def _by_position(text: str) -> Contract | None:
    from_zero = _COUNTED_FROM_ZERO.fullmatch(text)
    if from_zero and int(from_zero[2]) < MAX_RANK:
        return Contract(from_zero[1], rank=int(from_zero[2]) + 1)
    match = _POSITION.fullmatch(text) or _NUMBERED.fullmatch(text)
    if match and 1 <= int(match[2]) <= MAX_RANK and not month_number(match[1]) and match[1] != "CAL":
        return Contract(match[1].strip(), rank=int(match[2]))
    return None


def _by_month(text: str) -> Contract | None:
    match = _SPELT.fullmatch(text)
    month = month_number(match[2].replace("JLY", "JUL")) if match else None  # as the CME spells July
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


def _by_digits(text: str) -> Contract | None:
    match = _DIGITS.fullmatch(text)
    return Contract(match[1], month=int(match[3]), year=match[2]) if match else None


_PARSERS = {
    "position": {"position": _by_position},
    "contract": {"contract": _by_month, "digits": _by_digits},
}


def meanings(name: str, layout: str | None = None) -> dict[str, Contract]:
    """What a name could be: a `position`, a `contract` by its month's name or code, or one by `digits`."""
    if _NO_CONTRACT.search(name[:200]):
        return {}
    parsers = _PARSERS[layout] if layout else _PARSERS["position"] | _PARSERS["contract"]
    text = _tidy(name)
    parsed = {kind: parse(text) for kind, parse in parsers.items()}
    return {kind: contract for kind, contract in parsed.items() if contract}


@dataclass(frozen=True, eq=False)
class _Family:
    """The names that have one root, and one kind of meaning."""

    kind: str
    root: str
    contracts: dict[str, Contract]
    plausibility: tuple[int, bool, int]


def _fit(kind: str, root: str, contracts: Collection[Contract], days: Days | None) -> int:
    """How well one meaning suits some names: the higher, the better."""
    if kind == "position":
        return 2 * any(contract.rank == 1 for contract in contracts)
    if kind == "digits":
        if days is None or not _were_listed(contracts, days, _MOST_MONTHS_LISTED_IN_CHINA):
            return -1
        return 3 if root in _ZHENGZHOU or all(len(contract.year) == 2 for contract in contracts) else 1
    if days is not None and root and all(len(contract.year) == 2 for contract in contracts):
        return 4 if _were_listed(contracts, days) else 0
    return 2 * (len(root) > 1)


def _are_bare_positions(contracts: Collection[Contract]) -> bool:
    """Whether names such as M0, M1 and Q1, or F1 and V1, were taken for months. No market has only those."""
    are_bare = all(not contract.root and len(contract.year) == 1 for contract in contracts)
    months = {contract.month for contract in contracts}
    from_zero = {"0", "1"} <= {contract.year for contract in contracts}
    return are_bare and (
        months == {6, 8} or (months == {6} and from_zero) or (len(months) == 2 and 1 in months)
    )


def _families(names: Iterable[str], layout: str | None, days: Days | None) -> list[_Family]:
    """The most plausible first."""
    grouped: dict[tuple[str, str], dict[str, Contract]] = defaultdict(dict)
    for name in names:
        for kind, contract in meanings(name, layout).items():
            grouped[kind, contract.root][name] = contract
    families = []
    for (kind, root), contracts in grouped.items():
        if kind == "digits" and days is not None and not _were_listed(contracts.values(), days):
            continue
        if not layout and _are_bare_positions(contracts.values()):
            continue
        plausibility = len(contracts), root in ROOTS, _fit(kind, root, contracts.values(), days)
        families.append(_Family(kind, root, contracts, plausibility))
    return sorted(families, key=lambda family: family.plausibility, reverse=True)


def _of_root(families: list[_Family], root: str) -> list[_Family]:
    """The families with this root, unless it is only a piece of a known one, as N is of NG11."""
    roots = {_tidy(root), _tidy(root) + "C"}  # Refinitiv writes CLc1
    of_others: set[str] = set()
    for family in families:
        if family.root in ROOTS - roots and len(family.contracts) > 1:
            of_others.update(family.contracts)
    chosen = [family for family in families if family.root in roots]
    return [family for family in chosen if family.root in ROOTS or family.contracts.keys() - of_others]


def identify(
    names: Iterable[str], root: str | None, layout: str | None, days: Days | None = None
) -> dict[str, Contract]:
    """The names that make up the one curve among `names`. The others are left alone.

    The `days` of the quotes settle a name such as KWH01, which is March 2001 only if it was quoted by then.
    """
    ends = np.array([days.min(), days.max()]) if days is not None and len(days) else None
    families = _families(names, layout, ends)
    if root is not None:
        families = _of_root(families, root)
    if not families:
        return {}
    best, *others = families
    rivals = []
    explained = set(best.contracts)
    for other in others:
        tied = other.plausibility == best.plausibility
        if tied and other.contracts.keys() == best.contracts.keys():
            raise InputError(
                f"{few(best.contracts, 3)} may be positions on the curve or delivery months. "
                f"Set {setting('layout', 'position', 'contract')}."
            )
        unexplained = len(other.contracts.keys() - explained)
        if (tied and unexplained) or (unexplained > 1 and _is_curve(other.contracts)):
            rivals.append(other)
            explained.update(other.contracts)
    if rivals:
        choices = list(dict.fromkeys(family.root for family in (best, *rivals)))
        mend = setting("root", *choices) if len(choices) > 1 else setting("layout", "position", "contract")
        raise InputError(
            f"it holds more than one curve, such as {short(next(iter(best.contracts)))} and "
            f"{short(next(iter(rivals[0].contracts)))}. Choose one with {mend}."
        )
    return best.contracts


def _were_listed(
    contracts: Collection[Contract], days: Days, months_ahead: int = _MOST_MONTHS_LISTED
) -> bool:
    """Whether some contract was near at the first quote, and some still live at the last."""
    ends = np.array([days.min(), days.max()])
    quoted = ends.astype("M8[M]").astype(np.int64)
    months = np.array([contract.delivery(ends) for contract in contracts])  # (contracts, first and last day)
    return bool(months[:, 0].min() - quoted.min() <= months_ahead and quoted.max() <= months[:, 1].max() + 1)


def is_other_instrument(name: str) -> bool:
    """Whether it names a spread, a strip, an option or the cash price, which vendors list among contracts."""
    return _OTHER_INSTRUMENT.search(name[:200].upper()) is not None


def counts_from_zero(name: str, contracts: Iterable[Contract]) -> bool:
    """Whether a name is position 0 of the same root as these positions."""
    match = _POSITION.fullmatch(_tidy(name))
    return match is not None and not int(match[2]) and Contract(match[1], rank=1) in contracts


def is_chance(contracts: Iterable[Contract]) -> bool:
    """Whether names such as RICE_05 and RICE_25 may only happen to end in a number."""
    return all(
        contract.rank > 1 and contract.root not in ROOTS and len(contract.root) > 2 for contract in contracts
    )


def _is_curve(family: dict[str, Contract]) -> bool:
    """Not so for a few series whose names end in a number, such as DGS5 and DGS10."""
    return any(contract.rank <= 1 for contract in family.values())
