"""What headers mean, and how messages list them."""

import re
import unicodedata
from collections.abc import Iterable

from backtest.errors import listing, suggest

EXPIRY_NAMES = (
    "last trade", "last trade date", "last trading day", "last trading date", "last trade day",
    "last tradeable dt", "last tradable dt", "last tradeable date", "fut last trade dt", "ltd",
    "expiry date", "expiration date", "expiry", "expiration", "expires", "expire date", "exp date",
    "expir date", "maturity date", "maturity",
)  # fmt: skip
CONTRACT_NAMES = (
    "contract", "contract month", "delivery", "delivery month", "symbol", "ticker", "ric", "security",
    "series", "code", "month", "mmy", "contract code", "contract symbol", "contract name", "product code",
    "instrument", "expiry month", "expiration month", "maturity month", "fut month yr", "position", "rank",
    "strip", "delivery period", "lieferperiode", "raw symbol", "ts code", "合约", "合约代码", "合约名称",
)  # fmt: skip
RELEASE_NAMES = (
    "realtime start", "realtime start date", "vintage", "vintage date", "release", "release date",
    "released", "published", "publication date", "pub date", "as of", "as of date", "edition",
)  # fmt: skip
NOT_PRICE_NAMES = (
    "volume", "vol", "est volume", "total volume", "px volume", "open interest", "open int", "oi",
    "prior day oi", "change", "chg", "net change", "change %", "% change", "%chg",
)  # fmt: skip
CLOCK_NAMES = ("time", "timestamp", "datetime", "hour")
_DATE_NAME = re.compile(
    r"(trade|trading|transaction|deal|auction|price|pricing|assessment|observation|business|quote|settlement"
    r"|as of|period start)? ?(dates?|day|time|timestamp|datetime|period|datum|fecha)( ?\(.*\))?"
    r"|bizdt|time period|traded( on)?|handelstag"
)
_ATTRIBUTE = re.compile(
    r"expir|matur|last ?trad|first ?trad|notice|deliver|real ?time|vintage|^(ltd|ftd|fnd|lnd|fdd|ldd)$"
    r"|^contract( ?month)?$|^strip$"
)
_CROP_YEAR = re.compile(r"\b(market(ing)?|mkt|crop|fiscal|financial|gas) ?(year|yr)|^fy$")
_CHANGED = re.compile(r"(date)?(last)?(updated?|modified|mod|revised|revision)(date|at|on)?")
_REMARK = re.compile(r"settlement|value ?date|releas|publi|update|revis|modif|as ?of|start|\bend|first|last")


def label(cell: object) -> str:
    """A cell as text."""
    if hasattr(cell, "toordinal") and hasattr(cell, "strftime"):
        return str(cell.strftime("%Y-%m-%d"))  # a spreadsheet turns a header such as Dec-24 into a date
    text = f"{cell:.15g}" if isinstance(cell, float) else unicodedata.normalize("NFC", str(cell))
    return " ".join(text.split())


def key(name: object) -> str:
    """A header without regard to case, spacing or punctuation between words."""
    return " ".join(label(name).lower().replace("_", " ").replace(".", " ").split())


def compact(name: object) -> str:
    """Its `key` without spaces, by which a column is chosen."""
    return key(name).replace(" ", "")


def same_name(first: object, second: object) -> bool:
    return compact(first) == compact(second)


def names_dates(header: object) -> bool:
    """Whether a header is one that the rows' dates usually have."""
    return _DATE_NAME.fullmatch(key(header)) is not None


def date_precedence(header: object) -> int:
    """Of several columns of dates, that with the least dates the prices. Settlement may be days later."""
    if re.fullmatch(r"trad(e|ing)(date|day)", compact(header)):
        return 0
    return 2 if compact(header).startswith("settlement") else 1


def mentions_dates(header: object) -> bool:
    """As "Report date" does."""
    return names_dates(header) or not {"date", "dates"}.isdisjoint(key(header).split())


def names_attribute(header: object) -> bool:
    """Whether the dates under a header belong to a contract or a release, and never to a series of prices."""
    return _ATTRIBUTE.search(key(header)) is not None


def names_crop_years(header: object) -> bool:
    """Whether it heads years that need not start in January."""
    return _CROP_YEAR.search(key(header)) is not None


def names_issue(header: object) -> bool:
    """Whether the dates under a header say when a row was released or changed."""
    return key(header) in RELEASE_NAMES or _CHANGED.fullmatch(compact(header)) is not None


def names_remark(header: object) -> bool:
    """Whether the dates under a header, such as "Last updated", more likely describe a row than date it."""
    return _REMARK.search(key(header)) is not None


def short(name: object) -> str:
    text = label(name)
    return text if len(text) <= 50 else f"{text[:47]}..."


def few(names: Iterable[object], most: int = 6) -> str:
    """The first few names, each cut short, and a count of the rest."""
    return listing(map(short, names), most)


def nearest(name: str, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else the first few."""
    names = [text for text in dict.fromkeys(map(label, known)) if text]
    offer = suggest(name, (text for text in names if len(text) < 200))
    return f"Known: {few(names, 8)}." if offer.startswith("Known") else offer
