"""Futures quotes from wide files, long files, or one file a contract."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from backtest.data.contracts import (
    Contract,
    identify,
    is_other_instrument,
    meanings,
)
from backtest.data.deliveries import (
    expiry_columns,
    expiry_days,
    holds_months,
    month_names,
    months_in_order,
    named_contracts,
)
from backtest.data.file_names import contract_in, file_stem
from backtest.data.opening import notices_of, place_of
from backtest.data.roots import about_roots
from backtest.data.sessions import by_trading_day, dated_by_their_start
from backtest.data.settings import FuturesSettings
from backtest.data.wide import about_misspelt, about_position_zero, chosen_column, wide_columns
from backtest.data.zeros import lone_zeros, missing_codes
from backtest.errors import InputError, counted, located
from backtest.notices import Notice, caution, note
from backtest.reading.column import Column
from backtest.reading.entries import Entries
from backtest.reading.fields import CLOSING, field_of
from backtest.reading.grid import Cells, cells_where
from backtest.reading.idle import idle, idle_settings
from backtest.reading.names import CONTRACT_NAMES, NOT_PRICE_NAMES, few
from backtest.reading.numbers import is_missing
from backtest.reading.repeats import drop_repeats, mixed_markets
from backtest.reading.settings import setting
from backtest.reading.table import DataTable

_NO_DAY = np.datetime64("NaT", "s")


def _named_contracts(table: DataTable, source: FuturesSettings) -> tuple[list[Column], Cells] | None:
    def are_contracts(names: Cells) -> bool:
        return bool(identify(names, source.root, source.layout, table.dates(table.columns[0])))

    return named_contracts(table, are_contracts)


def _long_rows(table: DataTable, source: FuturesSettings) -> pd.DataFrame | None:
    """The quotes of a table whose rows name their contracts, or at least their expiries."""
    naming, names = _named_contracts(table, source) or ([], None)
    expiring = expiry_columns(table)
    if names is None and (not expiring or wide_columns(table, source)):
        return None
    rows = table.rows(_price_column(table, source, [*naming, *expiring])).assign(expiry=_NO_DAY)
    table.use(*naming)
    months = [column for column in expiring if holds_months(table, column)]
    exact = [column for column in expiring if column not in months]
    if exact:
        table.use(exact[0])
        rows["expiry"] = expiry_days(table, exact[0]).astype("M8[s]")
    elif months:
        table.notices.append(
            note(f"Took the column {months[0].name!r} as delivery months, not as days of expiry.")
        )
    if names is not None:
        rows["name"] = pd.Categorical.from_codes(*pd.factorize(names))
    elif months:
        table.use(months[0])
        rows["name"] = month_names(table, months[0])
    else:
        vague = rows["expiry"].isna() & ~cells_where(is_missing, exact[0].cells)
        if vague.any():
            raise InputError(f"{table.place(exact[0], vague.argmax())}: its expiry lacks the day. Add it.")
        expiries = pd.Series(rows["expiry"].dropna().unique()).sort_values()
        rows["name"] = rows["expiry"].map(dict(zip(expiries, months_in_order(expiries.to_numpy()))))
    if not (source.duplicates or source.root):
        table.notices.extend(mixed_markets(table, but=naming))
    return rows


def _price_column(table: DataTable, source: FuturesSettings, taken: Sequence[Column] = ()) -> Column:
    others = [column for column in table.columns if column not in taken]
    return table.value_column(
        others if source.column else [c for c in others if not c.is_called(*NOT_PRICE_NAMES, "column 1")]
    )


def is_curve(tables: dict[str, DataTable], source: FuturesSettings) -> bool:
    """Whether files hold several contracts rather than one series."""
    if source.expiries:
        return True
    if len(tables) > 1:
        return not _continue_each_other(tables, source)
    [(path, table)] = tables.items()
    with located(path):
        names = set()
        for block in table.blocks():
            named = _named_contracts(block, source)
            if named:
                names.update(pd.unique(named[1]))
        if names:
            return len(names) > 1
        if expiry_columns(table):
            return True
        return not chosen_column(table, source) and (
            len(wide_columns(table, source)) > 1 or bool(source.root)
        )


def _continue_each_other(tables: dict[str, DataTable], source: FuturesSettings) -> bool:
    """Whether files are stretches of one series, such as spot_2022 and spot_2023."""
    days = []
    for path, table in tables.items():
        if is_curve({path: table}, source):
            return False
        with located(path):
            days.append(np.unique(table.dates(table.date_columns[0])))
            stem = re.sub(rf"[ _-]{days[-1][-1].astype('M8[Y]')}(?!\d).*", "", file_stem(path))
            numbers_a_part = re.search(r"(part|page|file|chunk|data|batch)[ _-]?\d+$", stem, re.IGNORECASE)
            names_contract = contract_in(stem, None, source.layout) and not numbers_a_part
            if names_contract or _named_contracts(table, source):
                return False
    every_day = np.concatenate(days)
    return 3 * len(np.unique(every_day)) > 2 * len(every_day)


def _rows(path: str, table: DataTable, source: FuturesSettings, alone: bool) -> pd.DataFrame:
    long = [_long_rows(block, source) for block in table.blocks()]
    if all(rows is not None for rows in long):
        return pd.concat(long)
    wide = wide_columns(table, source)
    if wide:
        others = [column for column in table.columns if column.is_numeric and column not in wide.values()]
        table.leave_out("not a price of this curve", *others)
        table.notices.extend(about_position_zero(others, wide))
        table.notices.extend(about_misspelt(others, wide, source))
        lengths = [len(column.cells) for column in wide.values()]
        names = pd.Categorical.from_codes(np.repeat(np.arange(len(wide)), lengths), list(wide))
        return table.rows(*wide.values()).assign(name=names, expiry=_NO_DAY)
    name = _from_file_name(path, table, source, alone)
    return table.rows(_price_column(table, source)).assign(name=name, expiry=_NO_DAY)


def _from_file_name(path: str, table: DataTable, source: FuturesSettings, alone: bool) -> str:
    """In a folder, a file of another root is named too, so that its quotes can be counted."""
    name = contract_in(file_stem(path), source.root, source.layout)
    if name is None and not alone:
        name = contract_in(file_stem(path), None, source.layout)
    if name:
        return name
    raise InputError(
        f"no contract is named in its {'' if alone else 'file name or '}columns "
        f"({few(c.name for c in table.columns)}). Name columns or files like CL1, F1, CLZ24 or Dec-24, "
        "or give the columns date, contract and settle." + _empty_names(table) + _check_root(source)
    )


def _empty_names(table: DataTable) -> str:
    column = table.find(*CONTRACT_NAMES)
    return f" The column {column.name!r:.60} is empty." if column and not column.filled else ""


def _check_root(source: FuturesSettings) -> str:
    return f" No name has the root {source.root!r}; check {setting('root')}." if source.root else ""


def read_quotes(tables: dict[str, DataTable], source: FuturesSettings, notices: list[Notice]) -> Entries:
    """With the columns `date`, `value` and `expiry`, and `rank` or else `delivery` (months since 1970)."""
    parts = []
    for number, (path, table) in enumerate(tables.items()):
        with located(path):
            parts.append(_rows(path, table, source, len(tables) == 1).assign(file=number))
    notices += notices_of(tables)
    notices += idle_settings(list(tables.values()))
    quotes = Entries(pd.concat(parts, ignore_index=True), tables)
    with located(place_of(tables, source)):
        quotes, contracts = _of_one_curve(quotes, source, notices)
        notices += _about_mixed_fields(quotes)
        notices += about_roots(contracts, source)
        quotes = by_trading_day(quotes, notices)
        notices += dated_by_their_start(quotes, "its contracts are ranked as on those days")
        quotes = drop_repeats(
            quotes.with_frame(_placed(quotes.frame, contracts)), ["date", "contract"], notices
        )
    notices += lone_zeros(quotes.frame, by="contract")
    notices += missing_codes(quotes.frame)
    kept = ["date", "expiry", "value", "rank", "delivery", "file", "line", "column"]
    return quotes.with_frame(quotes.frame.filter(kept))


def _of_one_curve(
    quotes: Entries, source: FuturesSettings, notices: list[Notice]
) -> tuple[Entries, dict[str, Contract]]:
    """The quotes that have a price and are of the one curve, and what their names mean."""
    rows = quotes.frame
    names = rows["name"].dropna().unique()
    days = rows.loc[rows["value"].notna(), "date"].to_numpy("M8[D]")
    contracts = identify(names, source.root, source.layout, days)
    if not contracts:  # names made of a year and a month have no root
        contracts = identify(names, "", "contract")
        if contracts and source.root and not source.expiries:
            mend = "If the file holds several markets, choose one with `where`. Otherwise remove `root`."
            notices.append(idle("root", "the contracts' names have none", mend))
    strangers = ~rows["name"].isin(contracts)
    if strangers.any():
        notices += _about_strangers(rows[strangers], source)
    quotes = quotes.without(strangers, "no contract of this curve")
    gaps = quotes.frame["value"].isna()
    if gaps.all():
        raise InputError("it holds no quote." + ("" if contracts else _check_root(source)))
    if gaps.any():
        notices.append(note(f"Skipped {counted(gaps.sum(), 'missing quote')}."))
    return quotes.without(gaps, "missing value"), contracts


def _about_mixed_fields(quotes: Entries) -> Iterator[Notice]:
    """A close may stand beside a settlement, but an open or a bid is another price."""
    tables = quotes.tables.values()
    last_place = max(column.place for table in tables for column in table.columns)
    is_used = np.zeros((len(tables), last_place + 1), bool)
    is_used[quotes.frame["file"], quotes.frame["column"]] = True
    fields: set[str] = set()
    for number, table in enumerate(tables):
        for column in table.columns:
            if is_used[number, column.place]:
                fields.update(filter(None, map(field_of, column.headers)))
    fields.discard("price")  # it may head any field
    if len(fields) > 1 and not fields.issubset(CLOSING):
        yield caution(
            f"The contracts' prices are of different fields: {few(sorted(fields))}.",
            "Export the same field for all, and name it with `column`.",
        )


def _about_strangers(rows: pd.DataFrame, source: FuturesSettings) -> list[Notice]:
    """Spreads, strips and other roots are expected. Any other name may be a contract that is misspelt."""
    expected = []
    for name in rows["name"].dropna().unique():
        of_other_root = source.root and any(contract.root for contract in meanings(name).values())
        if of_other_root or is_other_instrument(name):
            expected.append(name)
    doubtful = rows["value"].notna() & ~rows["name"].isin(expected)

    def dropped(names: pd.Series) -> str:
        return (
            f"Dropped {counted(len(names), 'row')} of no contract on this curve ({few(names.unique(), 3)})."
        )

    notices = []
    if not doubtful.all():
        notices.append(note(dropped(rows["name"][~doubtful])))
    if doubtful.any():
        mend = "If they are its contracts, name them like the others. If not, remove them, or set `root`."
        notices.append(caution(dropped(rows["name"][doubtful]), mend))
    return notices


def _placed(rows: pd.DataFrame, contracts: dict[str, Contract]) -> pd.DataFrame:
    """With each quote's `contract`, and its `rank` or `delivery`."""
    days = rows["date"].to_numpy("M8[D]")
    numbers = np.zeros(len(rows), np.int64)
    for name, where in rows.groupby("name", observed=True).indices.items():
        numbers[where] = contracts[name].rank or contracts[name].delivery(days[where])
    if next(iter(contracts.values())).rank:
        return rows.assign(contract=numbers, rank=numbers).reset_index(drop=True)
    codes, months = pd.factorize(numbers)
    first_days = months.astype("M8[M]").astype("M8[s]")[codes]
    return rows.assign(contract=first_days, delivery=numbers).reset_index(drop=True)
