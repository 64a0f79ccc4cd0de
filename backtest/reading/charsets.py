"""When to believe the charset that a server declares."""

import codecs

_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


def declared_encoding(content: bytes, charset: str) -> str | None:
    """The encoding in which to read a reply; None where its bytes say more than its header does.

    Many servers declare one charset for everything, workbooks and UTF-8 included.
    """
    try:
        encoding = codecs.lookup(charset).name
    except (LookupError, ValueError):
        return None
    if encoding in ("ascii", "iso8859-1"):
        encoding = "cp1252"  # as browsers read them
    if content.startswith(_MARKS):
        return None
    is_wide = encoding.startswith(("utf-16", "utf-32"))
    if (b"\0" in content[:1000]) != is_wide:
        return None
    if not is_wide and not content.isascii() and _decodes(content, "utf-8"):
        return None
    return encoding if _decodes(content, encoding) else None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True
