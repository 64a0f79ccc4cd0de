"""The error that users are meant to see, and the pieces of its messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the mend; the command line exits with 2.

    A forecaster raises it from `check` to say that it cannot serve a study.

    Examples:
        >>> try:
        ...     backtest.run(study | {"data": {"dataset": "wit"}})
        ... except backtest.InputError as error:
        ...     print(str(error).partition("datasets. ")[2])
        Did you mean 'wti'?
    """


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names separated by commas, cut short after `most`."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more if texts else "none"


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    by_case = {option.lower(): option for option in known}
    nearest = get_close_matches(name.lower(), by_case, n=1)
    if nearest:
        return f"Did you mean {by_case[nearest[0]]!r}?"
    return f"Known: {listing(by_case.values(), 30)}."


def describe(error: BaseException) -> str:
    """An exception on one line, with its type unless it was written for users."""
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}".removesuffix(": ")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix any `InputError` raised inside with the place that it concerns, if that has a name."""
    try:
        yield
    except InputError as error:
        if not place:
            raise
        raise InputError(f"{place}: {error}") from error.__cause__
