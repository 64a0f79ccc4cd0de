"""Futures quotes from wide files, long files, or one file a contract."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.data.contracts import (
    Contract,
    counts_from_zero,
    identify,
    is_chance,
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
from backtest.data.opening import notices_of, place_of
from backtest.data.sessions import by_trading_day, dated_by_their_start
from backtest.data.settings import FuturesSettings
from backtest.data.zeros import lone_zeros
from backtest.errors import InputError, counted, located
from backtest.notices import Notice, caution, note
from backtest.reading.entries import Entries
from backtest.reading.grid import Cells, cells_where
from backtest.reading.idle import idle, idle_settings
from backtest.reading.names import NOT_PRICE_NAMES, few
from backtest.reading.numbers import is_missing
from backtest.reading.repeats import drop_repeats, mixed_markets
from backtest.reading.settings import setting
from backtest.reading.table import Column, DataTable

_NO_DAY = np.datetime64("NaT", "s")


def _distinct_headers(column: Column, source: FuturesSettings) -> list[str]:
    """A column's headers, without those that call the same contract by another root."""
    by_meaning: dict[object, str] = {}
    for header in column.headers:
        contract = next(iter(meanings(header, source.layout).values()), None)
        if contract and source.root is None:
            by_meaning.setdefault((contract.rank, contract.month, contract.year[-2:]), header)
        else:
            by_meaning.setdefault(header, header)
    return list(by_meaning.values())


def _chosen_column(table: DataTable, source: FuturesSettings) -> Column | None:
    """The one column that the setting `column` names, as against a field that every contract has."""
    called = [column for column in table.columns if source.column and column.is_called(source.column)]
    return called[0] if len(called) == 1 else None


def _of_price_field(table: DataTable, source: FuturesSettings) -> list[Column]:
    """The columns that may be a contract's prices. One that lacks the field never takes another."""
    columns = [column for column in table.columns if not column.is_dated]
    called = [column for column in columns if source.column and column.is_called(source.column)]
    is_field = len(called) > 1 and not meanings(source.column or "")
    if is_field:
        return called
    return [column for column in columns if column in called or not column.is_called(*NOT_PRICE_NAMES)]


def _wide_columns(table: DataTable, source: FuturesSettings) -> dict[str, Column]:
    """The column of each contract that the headers name."""
    headers = {column: _distinct_headers(column, source) for column in _of_price_field(table, source)}
    if source.layout == "position" and not any(headers.values()):
        prices = [column for column in headers if column.is_numeric]
        return {f"{source.root or 'F'}{rank}": column for rank, column in enumerate(prices, 1)}
    root = source.root
    days = table.dates(table.date_columns[0])
    chosen = _chosen_column(table, source)
    if root is None and chosen and chosen in headers:
        named = identify(headers[chosen], None, source.layout, days)
        root = next((contract.root for contract in named.values()), None)
    contracts = identify(dict.fromkeys(chain.from_iterable(headers.values())), root, source.layout, days)
    chance = root is None and is_chance(contracts.values())
    if chance and 2 * len(contracts) < sum(column.is_numeric for column in headers):
        return {}
    names: dict[Contract, str] = {}
    fields: dict[str, list[Column]] = {}
    for column, column_headers in headers.items():
        header = next(filter(contracts.__contains__, column_headers), None)
        if header:
            name = names.setdefault(contracts[header], header)
            fields.setdefault(name, []).append(column)
    return {name: table.value_column(group) if len(group) > 1 else group[0] for name, group in fields.items()}


def _named_contracts(table: DataTable, source: FuturesSettings) -> tuple[list[Column], Cells] | None:
    def are_contracts(names: Cells) -> bool:
        return bool(identify(names, source.root, source.layout, table.dates(table.columns[0])))

    return named_contracts(table, are_contracts)


def _long_rows(table: DataTable, source: FuturesSettings) -> pd.DataFrame | None:
    """The quotes of a table whose rows name their contracts, or at least their expiries."""
    naming, names = _named_contracts(table, source) or ([], None)
    expiring = expiry_columns(table)
    if names is None and (not expiring or _wide_columns(table, source)):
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
        rows["name"] = names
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
        return not _chosen_column(table, source) and (
            len(_wide_columns(table, source)) > 1 or bool(source.root)
        )


def _continue_each_other(tables: dict[str, DataTable], source: FuturesSettings) -> bool:
    """Whether files are stretches of one series, such as spot_2022 and spot_2023."""
    days = []
    for path, table in tables.items():
        if is_curve({path: table}, source):
            return False
        with located(path):
            days.append(np.unique(table.dates(table.date_columns[0])))
            stem = re.sub(rf"[ _-]{days[-1][-1].astype('M8[Y]')}(?!\d).*", "", _stem(path))
            numbers_a_part = re.search(r"(part|page|file|chunk|data|batch)[ _-]?\d+$", stem, re.IGNORECASE)
            names_contract = _contract_in(stem, None, source.layout) and not numbers_a_part
            if names_contract or _named_contracts(table, source):
                return False
    every_day = np.concatenate(days)
    return 3 * len(np.unique(every_day)) > 2 * len(every_day)


def _rows(path: str, table: DataTable, source: FuturesSettings, alone: bool) -> pd.DataFrame:
    long = [_long_rows(block, source) for block in table.blocks()]
    if all(rows is not None for rows in long):
        return pd.concat(long)
    wide = _wide_columns(table, source)
    if wide:
        others = [column for column in table.columns if column.is_numeric and column not in wide.values()]
        table.leave_out("not a price of this curve", *others)
        table.notices.extend(_about_position_zero(others, wide))
        names = pd.Index(list(wide)).repeat([len(column.cells) for column in wide.values()])
        return table.rows(*wide.values()).assign(name=names, expiry=_NO_DAY)
    name = _from_file_name(path, table, source, alone)
    return table.rows(_price_column(table, source)).assign(name=name, expiry=_NO_DAY)


def _about_position_zero(unused: Sequence[Column], names: Iterable[str]) -> Iterator[Notice]:
    """Position 0 is the cash price to some vendors, and the nearest contract to others."""
    contracts = [contract for name in names for contract in meanings(name).values()]
    for column in unused:
        if any(counts_from_zero(header, contracts) for header in column.headers):
            yield caution(
                f"Left out the column {column.name!r:.60}, and took position 1 as F1.",
                "If it is the nearest contract, number the columns from 1. If it is spot, call it that.",
            )


def _stem(path: str) -> str:
    """A file's name without its suffixes, or the interval that TradingView adds after a comma."""
    name = re.sub(r"(\.[A-Za-z]{2,7}2?)+$", "", Path(path).name)
    return name.split(",")[0]


def _contract_in(stem: str, root: str | None, layout: str | None) -> str | None:
    """The stem, or the last of its words that names a contract."""
    before_point = stem.split(".")[0]
    for name in (stem, before_point, *reversed(re.split(r"[-_ ]", before_point))):
        for kind in [layout] if layout else ["position", "contract"]:
            if identify([name], root, kind):
                return name
    return None


def _from_file_name(path: str, table: DataTable, source: FuturesSettings, alone: bool) -> str:
    """In a folder, a file of another root is named too, so that its quotes can be counted."""
    name = _contract_in(_stem(path), source.root, source.layout)
    if name is None and not alone:
        name = _contract_in(_stem(path), None, source.layout)
    if name:
        return name
    raise InputError(
        f"no contract is named in its {'' if alone else 'file name or '}columns "
        f"({few(c.name for c in table.columns)}). Name columns or files like CL1, F1, CLZ24 or Dec-24, "
        "or give the columns date, contract and settle." + _check_root(source)
    )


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
        quotes = by_trading_day(quotes, notices)
        notices += dated_by_their_start(quotes, "its contracts are ranked as on those days")
        quotes = drop_repeats(
            quotes.with_frame(_placed(quotes.frame, contracts)), ["date", "contract"], notices
        )
    notices += lone_zeros(quotes.frame, by="contract")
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
    for name, where in rows.groupby("name").indices.items():
        numbers[where] = contracts[name].rank or contracts[name].delivery(days[where])
    if next(iter(contracts.values())).rank:
        return rows.assign(contract=numbers, rank=numbers).reset_index(drop=True)
    return rows.assign(contract=numbers.astype("M8[M]"), delivery=numbers).reset_index(drop=True)
