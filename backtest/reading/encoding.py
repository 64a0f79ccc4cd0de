"""From bytes to text."""

import codecs

from backtest.errors import InputError
from backtest.notices import Notice, note
from backtest.reading.settings import setting

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None = None) -> tuple[str, list[Notice]]:
    """Text by its byte-order mark, else UTF-16 or UTF-8 by its bytes, else Windows-1252 with a note."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").replace("\ufeff", ""), []
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"it is not {encoding} text ({error}). Set {setting('encoding')}.") from None
    text = content.decode(errors="replace")
    if 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore")):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        return text, [note(f"Read as UTF-8, though line {line} has a byte that is not.")]
    guess = f"Not UTF-8, so read as Windows-1252; if names look wrong, set {setting('encoding')}."
    return content.decode("cp1252", errors="replace"), [note(guess)]
