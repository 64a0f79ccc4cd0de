"""Settings that had no effect on the reading, which suggests that they were meant for another file."""

from collections.abc import Callable, Sequence
from datetime import datetime

from backtest.notices import Notice, caution, no_effect
from backtest.reading.clock import stamped_time, starts_utc_day, zone_named
from backtest.reading.dates import needs_order
from backtest.reading.table import DataTable


def idle(
    setting: str, why: str, mend: str = "Remove it, or check that this is the file you meant."
) -> Notice:
    return no_effect(f"The setting `{setting}`", why, mend)


def idle_settings(tables: Sequence[DataTable]) -> list[Notice]:
    """A caution for each setting that could apply to none of a source's tables."""
    settings = tables[0].settings
    notices = []
    for name, (applies, why) in _SETTINGS.items():
        if getattr(settings, name) and not any(map(applies, tables)):
            notices.append(idle(name, why))
    if settings.timezone and all(map(_moved_midnight, tables)):
        notices.append(
            caution(
                "Every timestamp is midnight in UTC, which `timezone` moves to the day before.",
                "If they are plain dates, remove `timezone`.",
            )
        )
    return notices


def _moments(table: DataTable) -> list[datetime]:
    cells = [cell for column in table.date_columns for cell in column.filled]
    return list(filter(None, map(stamped_time, cells)))


def _moved_midnight(table: DataTable) -> bool:
    moments = _moments(table)
    zone = zone_named(table.settings.timezone)
    at_midnight = [moment for moment in moments if starts_utc_day(moment)]
    return 0 < len(at_midnight) == len(moments) and moments[0].astimezone(zone).date() < moments[0].date()


def _has_zones(table: DataTable) -> bool:
    return any(moment.tzinfo for moment in _moments(table))


def _has_unordered_dates(table: DataTable) -> bool:
    if table.settings.date_order == "ymd":  # it agrees with any date that needs no order
        return True
    columns = (*table.date_columns, *table.columns)
    return any(any(map(needs_order, (*column.filled, *column.headers))) for column in columns)


def _has_spelt_numbers(table: DataTable) -> bool:
    cells = (cell for column in table.columns if column.is_numeric for cell in column.filled)
    return table.settings.decimal == "." or any(isinstance(cell, str) for cell in cells)


def _has_column(table: DataTable) -> bool:
    wanted = table.settings.column or ""
    return any(column.is_called(wanted) or wanted.lower() in column.name.lower() for column in table.columns)


_SETTINGS: dict[str, tuple[Callable[[DataTable], bool], str]] = {
    "column": (_has_column, "no column has that name"),
    "date_order": (_has_unordered_dates, "no date is text such as 01/02/2024"),
    "decimal": (_has_spelt_numbers, "the figures are stored as numbers, not as text"),
    "encoding": (lambda table: table.dialect.is_text, "the file is not text"),
    "sheet": (lambda table: bool(table.sheet), "the file has no sheets"),
    "timezone": (_has_zones, "no date states its own zone or offset, so each was taken as written"),
}
