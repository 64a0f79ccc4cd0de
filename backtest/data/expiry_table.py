"""Reads a table of expiries, as exchanges and vendors list them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.api.history import Days
from backtest.data.contracts import identify, meanings
from backtest.data.deliveries import (
    expiry_columns,
    holds_months,
    month_names,
    months_in_order,
    named_contracts,
)
from backtest.data.opening import notices_of
from backtest.data.settings import FuturesSettings
from backtest.errors import InputError, counted, located
from backtest.market.schedule import Ints
from backtest.notices import Notice, caution
from backtest.reading.column import Column
from backtest.reading.dates import is_date_or_serial
from backtest.reading.entries import Entries
from backtest.reading.grid import CellGrid, Cells, Mask, NoTableError, cells_where
from backtest.reading.idle import idle_settings
from backtest.reading.layout import plain_table
from backtest.reading.names import few, key, label, nearest
from backtest.reading.settings import Reading, setting
from backtest.reading.table import DataTable
from backtest.reading.where import equal_to, where_setting

_OTHER_DATES = re.compile("notice|deliver|first|fnd|lnd|fdd|ldd|ftd|fsd|holding|position")
_MOST_LEAD = 3  # months from a contract's expiry to its delivery


def expiries_from(
    tables: dict[str, DataTable], futures: FuturesSettings, quotes: pd.DataFrame
) -> tuple[Entries, list[Notice]]:
    """With `delivery` and `expiry`; and cautions. If the table names no contracts, `quotes` tell them."""
    parts = []
    for number, (path, table) in enumerate(tables.items()):
        with located(path):
            parts.append(_expiries(table, futures, quotes).assign(file=number))
    entries = Entries(pd.concat(parts, ignore_index=True), tables)
    entries = entries.without(entries.frame["expiry"].isna(), "no expiry")
    entries = entries.without(~entries.frame["of_product"], "another product")
    notices = notices_of(tables) + idle_settings(list(tables.values()))
    return entries, [notice.at("Expiries") for notice in notices if notice.needs_action]


def find_expiries(grid: CellGrid, settings: Reading) -> DataTable:
    """The rows below the fullest row without a date. Any of their cells may be empty."""
    dated = np.asarray(cells_where(is_date_or_serial, grid.cells).any(axis=1))
    if not dated.any():
        raise NoTableError("it holds no dates. A table of expiries needs a column of last trading days.")
    filled = (grid.cells != "").sum(axis=1)
    last = np.flatnonzero(dated)[-1]
    headings = np.where(dated, 0, filled)[:last]
    top = headings.argmax() if headings.any() and 2 * headings.max() >= filled.max() else 0
    first = top + dated[top:].argmax()
    data = dated | (filled >= min(2, filled.max()))
    data[:first] = data[last + 1 :] = False
    if first:
        data &= (grid.cells != grid.cells[first - 1]).any(axis=1)
    return plain_table(grid, grid.cells[top:first], data, settings)


def _expiry_column(table: DataTable) -> Column:
    wanted = table.settings.column or table.settings.date_column
    if wanted:
        column = table.find(wanted)
        if column is None:
            raise InputError(
                f"there is no column {wanted!r}. {nearest(wanted, (c.name for c in table.columns))}"
            )
        if table.settings.column or not holds_months(table, column):
            return column
    dated = [
        c for c in table.columns if c.filled and 2 * sum(map(is_date_or_serial, c.filled)) > len(c.filled)
    ]
    days = [column for column in dated if not holds_months(table, column)]
    named = [column for column in expiry_columns(table) if column in days]
    if named and sum(key(column.name) == key(named[0].name) for column in named) == 1:
        return named[0]
    candidates = named or [column for column in days if not _OTHER_DATES.search(key(column.name))]
    if len(candidates) == 1:
        return candidates[0]
    if not days:
        raise InputError(
            "it holds delivery months, but no days of expiry. Add a column of last trading days."
        )
    cause = "several columns could hold the expiries" if candidates else "no column is headed as the expiry"
    raise InputError(
        f"{cause}: {few(column.name for column in candidates or days)}. Choose one with "
        'expiries = { path = "...", column = "..." } (--expiries-column on the command line).'
    )


def _contract_names(table: DataTable, expiry: Column) -> Cells | None:
    others = replace(table, columns=[column for column in table.columns if column is not expiry])
    named = named_contracts(others, lambda names: any(meanings(name, "contract") for name in names))
    if named:
        table.use(*named[0])
        return named[1]
    for column in others.columns:
        is_other_date = "notice" in key(column.name) or "first trad" in key(column.name)
        if not is_other_date and holds_months(table, column):
            table.use(column)
            return month_names(table, column)
    return None


def _product_rows(table: DataTable, root: str | None, months: Ints, days: Days) -> Mask:
    """The rows of one product: all, unless a column of text tells apart those with the same contract."""
    rows = pd.DataFrame({"month": months, "day": days})
    texts = [c for c in table.columns if not (c.is_dated or c.is_numeric) and len(c.filled) > 1]
    if root:
        for column in texts:
            kept = equal_to(column.cells, root)
            if kept.any():
                table.use(column)
                return kept
    clashes = rows.drop_duplicates().duplicated("month").sum()
    for column in texts:
        by_product = rows.assign(product=column.texts()).drop_duplicates()
        if (
            clashes > 2 * by_product.duplicated(["month", "product"]).sum()
            and by_product["product"].duplicated().any()
        ):
            raise InputError(
                f"it lists several products in the column {column.name!r}: {few(pd.unique(column.texts()))}. "
                f"Choose one in expiries, beside its path, with "
                f"{where_setting({column.name: label(column.cells[0])}, '--expiries-where')}."
            )
    return np.ones(len(days), bool)


def _expiries(table: DataTable, futures: FuturesSettings, quotes: pd.DataFrame) -> pd.DataFrame:
    """Each row's `line` and `expiry`; and its `delivery`, if it is `of_product`."""
    table.leave_out("not needed", *table.columns)
    column = _expiry_column(table)
    table.use(column)
    days = table.days(column)
    names = _contract_names(table, column)
    rows = pd.DataFrame(
        {"line": column.lines, "expiry": days.astype("M8[s]"), "delivery": 0, "of_product": False}
    )
    known = np.flatnonzero(~np.isnat(days))
    if not len(known):
        raise InputError(f"the column {column.name!r} holds no expiry.")
    columns = [replace(c, cells=c.cells[known], lines=c.lines[known]) for c in table.columns]
    table = replace(table, columns=columns)
    days = days[known]
    if names is None:
        kept = _product_rows(table, futures.root, _months(days), days)
        expiries, places = np.unique(days[kept], return_inverse=True)
        _check_one_a_month(expiries)
        months = _months(months_in_order(expiries))
        if "delivery" in quotes and not futures.calendar:
            months += _lead(months, expiries, quotes)
        months = months[places]
    else:
        months, kept = _named_months(table, names[known], days, futures.root)
        months = _relabelled(months[kept], days[kept], table.notices)
    rows.loc[known[kept], "delivery"] = months
    rows.loc[known[kept], "of_product"] = True
    return rows


def _months(dates: Days) -> Ints:
    return dates.astype("M8[M]").astype(np.int64)


def _check_one_a_month(expiries: Days) -> None:
    """Expiries without names count as one contract each. Only a change of rule puts two in a month."""
    repeats = expiries[1:][np.diff(_months(expiries)) == 0]
    if len(repeats) > max(1, len(expiries) / 20):
        raise InputError(
            f"it has several expiries a month, as in {repeats[0].astype('M8[M]')}, and no names of contracts "
            "that can be read. Keep only this market's rows, or add a column contract with names like CLZ24."
        )


def _named_months(table: DataTable, names: Cells, days: Days, root: str | None) -> tuple[Ints, Mask]:
    """Each row's delivery month, and the rows of the one product."""
    months = np.zeros(len(days), np.int64)
    roots = np.full(len(days), "", object)
    for n, name in enumerate(names):
        contract = identify([name], None, "contract", days[n : n + 1]).get(name)
        if not contract:
            raise InputError(f"{name!r:.60} is not a contract. Name it like CLZ24 or 2024-12.")
        months[n] = contract.delivery(days[n : n + 1])[0]
        roots[n] = contract.root
    of_root = equal_to(roots, root or "")
    if root and len(set(roots)) > 1 and of_root.any():
        return months, of_root
    if root and len(set(roots)) == 1 and roots[0] and not of_root.any():
        table.notices.append(
            caution(f"Its contracts are of {roots[0]}, not {root}.", "Check that they are this market's.")
        )
    kept = _product_rows(table, root, months, days)
    kept_roots = pd.unique(roots[kept])
    if len(kept_roots) > 1:
        raise InputError(f"it lists the contracts of {few(kept_roots)}. Choose one with {setting('root')}.")
    return months, kept


def _relabelled(months: Ints, days: Days, notices: list[Notice]) -> Ints:
    """Mends a long table that gives a contract its predecessor's name, as happened when Brent's rule changed.

    Each expiry then belongs to a later contract than the one before it. If that gives no plausible
    schedule, the table is left as it is, to be refused.
    """
    stated = pd.Series(months).groupby(days).max()
    expiries = stated.index.to_numpy("M8[D]")
    mended = stated.to_numpy(copy=True)
    if not stated.duplicated().any() or len(stated) < 24:
        return months
    cycle = range(12) if np.median(np.diff(mended)) == 1 else set(mended % 12)
    for n in range(1, len(mended)):
        while mended[n] <= mended[n - 1] or mended[n] % 12 not in cycle:
            mended[n] += 1
    if (mended - _months(expiries)).max() > _MOST_LEAD or np.diff(expiries).min() < np.timedelta64(10, "D"):
        return months
    moved = np.flatnonzero(mended != stated.to_numpy())
    notices.append(
        caution(
            f"The table gives some contracts two expiries. {counted(len(moved), 'expiry date')} went to "
            "later contracts.",
            f"Check that {expiries[moved[0]]} is that of {mended[moved[0]].astype('M8[M]')}.",
        )
    )
    return np.asarray(mended[np.searchsorted(expiries, days)])


def _lead(months: Ints, expiries: Days, quotes: pd.DataFrame) -> int:
    """The months from expiry to delivery under which the nearest quoted contract is most often the front."""
    nearest_quoted = quotes.groupby("date")["delivery"].min()
    fronts = np.searchsorted(expiries, nearest_quoted.index.to_numpy("M8[D]"))
    covered = fronts < len(expiries)
    leads = nearest_quoted.to_numpy()[covered] - months[fronts[covered]]
    counts = [int((leads == lead).sum()) for lead in range(_MOST_LEAD + 1)]
    if 2 * max(counts) <= len(leads) or not len(leads):
        raise InputError(
            "it names no contracts, and its expiries do not fit those that are quoted. "
            "Check that they are this market's, and add a column contract."
        )
    return counts.index(max(counts))
