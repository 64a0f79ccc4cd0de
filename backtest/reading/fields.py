"""The fields of a bar, such as its high and its settlement, by the headers that vendors give them."""

import re
from collections.abc import Iterable

CLOSING = ("settle", "close", "last", "price")
"""The fields that may be a bar's price, the best first."""
_FIELD = re.compile(
    r"(?:px|trade|今)?(?:(?P<open>open(?:ing)?|开盘)|(?P<high>high|最高)|(?P<low>low|最低)"
    r"|(?P<settle>settle(?:ment)?|sett|结算)|(?P<close>close|closing|closelast|收盘)"
    r"|(?P<last>last|latest|trdprc)|(?P<bid>bid)|(?P<ask>ask))(?:price|prc|px|价)?|(?P<price>price)"
)


def field_of(header: str) -> str | None:
    """`open`, `high`, `low`, `bid`, `ask` or one of `CLOSING`."""
    match = _FIELD.fullmatch(re.sub(r"[\W\d_]", "", header.lower()))
    return match.lastgroup if match else None


def are_of_bars(headers: Iterable[str]) -> bool:
    """Whether two of open, high and low are among them."""
    return len({field_of(header) for header in headers} & {"open", "high", "low"}) >= 2
