"""What a unit such as "dollars a barrel" names."""

import re

_MONEYS = (r"\$|usd|dollars?", "€|eur|euros?", "£|gbp", "p|pence", "¢|c|cents?", "cad", "jpy|yen", "cny|yuan")
_QUANTITIES = ("bbl|barrels?", "gal|gallons?", "mmbtu", "therms?", "mwh", "t|mt|tons?|tonnes?", "bu|bushels?")


def units_differ(first: str, second: str) -> bool:
    """Whether the two name different moneys, or different quantities."""

    def named_in(text: str, spellings: tuple[str, ...]) -> set[str]:
        words = re.findall(r"[a-z]+|[$€£¢]", text.lower())
        return {spelling for spelling in spellings if any(re.fullmatch(spelling, word) for word in words)}

    for spellings in (_MONEYS, _QUANTITIES):
        in_first = named_in(first, spellings)
        in_second = named_in(second, spellings)
        if in_first and in_second and not in_first & in_second:
            return True
    return False
