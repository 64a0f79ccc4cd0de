"""What each column of a file of forecasts is for, and what to say of those that are for nothing."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from backtest.api.prices import is_price, respelt
from backtest.errors import InputError
from backtest.notices import Notice, caution, note
from backtest.reading.column import Column
from backtest.reading.levels import parse_levels
from backtest.reading.names import compact, few
from backtest.reading.numbers import is_missing
from backtest.reading.origins import PERIOD_NAMES, is_time, periods_in
from backtest.reading.table import DataTable
from backtest.reading.where import where_setting
from backtest.store.tables import unguarded

NamedColumns = Mapping[str, Column]
"""By the keys of `_ALIASES`, and `level` and `published`."""
_MARKET_NAMES = ("market name", "commodity", "product", "grade", "hub")
_SERIES_NAMES = (
    "unique id", "item id", "series id", "series name", "variable", "indicator", "item", "symbol", "ticker",
    "region", "country", "location", "benchmark",
)  # fmt: skip
_ALIASES = {
    "forecaster": ("model", "method", "institution", "analyst", "model id", "model name"),
    "target": (),
    "market": _MARKET_NAMES,
    "series": _SERIES_NAMES,
    "unit": ("units", "uom"),
    "currency": ("ccy",),
    "horizon": (),
    "date": ("target date", "forecast date", "for date", "valid date", "target end date", "ds"),
    "period": PERIOD_NAMES,
    "forecast": (
        "point forecast", "prediction", "projection", "value", "mean", "point", "central", "price",
        "predictions", "yhat",
    ),
    "actual": (),
    "last": (),
    "live": (),
}  # fmt: skip
_IGNORED_IF_EMPTY = (
    "forecaster",
    "market",
    "series",
    "unit",
    "currency",
    "live",
    "published",
    "prices_of",
    "latest_price",
    "level",
)
_LEVEL_NAMES = ("quantile", "quantile level", "percentile", "tau", "output type id")
_DOUBTFUL_LEVEL_NAMES = ("level", "q", "probability", "prob", "statistic", "coverage")
_TELLING_NAMES = (
    "scenario", "case", "variant", "unit", "units", "uom", "currency", "ccy", "market", "series",
    *_MARKET_NAMES, *_SERIES_NAMES,
)  # fmt: skip
_REMARK_NAMES = ("comment", "comments", "note", "notes", "remark", "remarks", "author", "description")
_LONGEST_ROUND = 60
"""Days from the closing of a round's figures to their release."""
_MONEY = re.compile(r"[$€£]|(?<![a-z])(usd|eur|gbp|euros?|dollars?|pence|cents)(?![a-z])", re.IGNORECASE)
_ROW_NUMBERS = re.compile(r"column \d+|unnamed: \d+|index|level_0|row|id|x|#|no\.?|fold|\.*1", re.IGNORECASE)


def texts_of(column: Column) -> Any:
    """Each cell as the text that its author wrote."""
    codes, distinct = pd.factorize(column.cells)
    texts = [f"{cell:.15g}" if isinstance(cell, float) else unguarded(str(cell).strip()) for cell in distinct]
    return np.array([normalize("NFC", re.sub(r"[^\S ]+", " ", text)) for text in texts], object)[codes]


def unit_in_titles(columns: Sequence[Column]) -> str:
    """The titles and headers above the columns that name a currency, such as "EUR per barrel"."""
    headers = dict.fromkeys(header for column in columns for header in column.headers)
    return " ".join(filter(_MONEY.search, headers))


def is_cross_validation(table: DataTable) -> bool:
    """Whether it is laid out as Nixtla's libraries and Prophet return their backtests."""
    return table.date_columns[0].is_called("cutoff") and table.find("ds") is not None


def _column_for(role: str, table: DataTable, aliases: Sequence[str]) -> Column | None:
    namesakes = [column for column in table.columns if column.is_called(role)]
    is_caption = len(namesakes) > 1 or any(is_time(column.name) for column in namesakes)
    if is_caption and role in ("forecast", "period"):  # over the columns of a wide table
        namesakes = [column for column in namesakes if column.name.lower() == role]
    if len(namesakes) > 1:
        raise InputError(f"it has {len(namesakes)} columns called {role!r}. Keep one.")
    for alias in aliases:
        namesakes += [column for column in table.columns if compact(column.name) == compact(alias)]
    return namesakes[0] if namesakes else None


def _level_column(table: DataTable) -> Column | None:
    """That of a long file, which has one row for each quantile."""
    column = table.find(*_LEVEL_NAMES)
    if column:
        return column
    column = table.find(*_DOUBTFUL_LEVEL_NAMES)
    if column is None or not column.filled or 2 * len(pd.unique(column.cells)) > max(len(column.cells), 2):
        return None
    figures = [other for other in table.columns if other.is_numeric and not other.is_called("horizon")]
    are_levels = None not in parse_levels(pd.unique(texts_of(column)))
    return column if are_levels and set(figures) - {column} else None


def _may_describe_origin(table: DataTable, name: str) -> bool:
    """Whether a column has a name such as "month", and one value for each origin."""
    column = table.find(name)
    if column is None or name not in ("forecast date", "month", "quarter", "year"):
        return False
    return bool(pd.Series(column.texts()).groupby(table.date_columns[0].texts()).nunique().max() == 1)


def named_columns(table: DataTable, names_market: Callable[[str], bool] | None) -> dict[str, Column]:
    """Those whose names say what they hold; and one that names markets or prices, whatever it is called."""
    aliases: dict[str, Sequence[str]] = dict(_ALIASES)
    if table.find("horizon"):
        for role in ("period", "date"):
            aliases[role] = [name for name in aliases[role] if not _may_describe_origin(table, name)]
    elif not table.find("date", *aliases["date"], *PERIOD_NAMES):
        aliases["horizon"] = ("h", "step", "lead")
    if table.find("ds"):
        aliases["actual"] = ("y",)
    columns = {role: _column_for(role, table, names) for role, names in aliases.items()}
    if is_cross_validation(table):
        columns["period"] = None  # a `month` or `year` beside `ds` is a feature
    columns["level"] = _level_column(table)
    if columns["live"]:
        columns["published"] = table.find("published")
        columns["prices_of"] = table.find("prices of")
        columns["latest_price"] = table.find("latest price")
    for column in table.columns:
        if not names_market or column in columns.values() or column.is_numeric or column.is_dated:
            continue
        texts = pd.unique(texts_of(column))[:100]
        if not columns["market"] and any(map(names_market, texts)):
            columns["market"] = column
        elif not (columns["target"] or columns["series"]) and all(is_price(respelt(text)) for text in texts):
            columns["series"] = column
    present = {role: column for role, column in columns.items() if column}
    return {
        role: column for role, column in present.items() if column.filled or role not in _IGNORED_IF_EMPTY
    }


def numbers_rows(column: Column) -> bool:
    """Whether it is an index, such as pandas and R save with a table."""
    return bool(_ROW_NUMBERS.fullmatch(column.name)) and all(text.isdigit() for text in texts_of(column))


def _holds_prices(column: Column) -> bool:
    """As a column headed "Year" does that follows four quarters."""
    is_time_or_count = [is_time(cell) or str(cell).removesuffix(".0").isdigit() for cell in column.filled]
    return column.is_numeric and not all(is_time_or_count)


def _mixed_values(column: Column, rows: pd.DataFrame) -> list[str]:
    """The column's values in the first series that has several. `rows` have their `row` in the table."""
    texts = pd.Series(texts_of(column)[rows["row"]], rows.index)
    texts = texts[~texts.isin([text for text in texts.unique() if text == "" or is_missing(text)])]
    series = [
        rows.loc[texts.index, key] for key in ("forecaster", "target", "market", "series", "step", "level")
    ]
    for _, values in texts.groupby(series, sort=False):
        if values.str.casefold().nunique() > 1:
            return list(values.unique())
    return []


def _refuse_mixture(column: Column, rows: pd.DataFrame) -> None:
    values = _mixed_values(column, rows)
    if values:
        raise InputError(
            f"its column {column.name!r:.60} tells rows apart ({few(values)}), and they are not one series. "
            f"Choose with {where_setting({column.name: values[0]})}, or give each its own 'forecaster'."
        )


def account_for_columns(
    table: DataTable, columns: NamedColumns, used: Sequence[Column], rows: pd.DataFrame
) -> Iterator[Notice]:
    """Give each column that is not `used` its reason. Refuses rows that a scenario or unit tells apart."""
    for role in ("unit", "currency"):
        if role in columns:
            _refuse_mixture(columns[role], rows)
    figures = []
    for column in table.columns:
        if column in used or not column.filled:
            continue
        if column.is_called(*(table.settings.where or ())):
            table.use(column)
        elif column.is_called(*_TELLING_NAMES):
            _refuse_mixture(column, rows)
            table.leave_out("the same throughout a series", column)
            yield _unused(column)
        elif column.is_called("horizon", "h", *PERIOD_NAMES) and not _holds_prices(column):
            table.leave_out("another column says what is forecast", column)
        elif numbers_rows(column):
            table.leave_out("row numbers", column)
        elif column.is_numeric:
            table.leave_out("figures of unknown meaning", column)
            figures.append(column.name)
        else:
            table.leave_out("remarks", column)
            yield _about_days(table, column, rows) if column.is_dated else _about_remarks(column, rows)
    if figures:
        yield caution(
            f"Left out the figures in the column {few(map(repr, figures), 8)}.",
            "Give another forecaster rows of its own, or name a quantile as in q10. Otherwise "
            "remove the column.",
        )


def _unused(column: Column) -> Notice:
    return note(f"Its column {column.name!r:.60} is not used. It says {few(pd.unique(column.texts()), 3)}.")


def _about_days(table: DataTable, column: Column, rows: pd.DataFrame) -> Notice:
    """A round is often named by its month or its release, beside the day on which its figures closed."""
    origin = table.date_columns[0]
    if origin.is_called("origin", "cutoff", "cut-off", "cutoff date", "cut-off date"):
        return _unused(column)
    try:
        days = periods_in(table, column)["date"].to_numpy()[rows["row"]]
    except InputError:
        return _unused(column)
    earlier = (rows["origin"] - days).dt.days.median()
    if not 1 < earlier < _LONGEST_ROUND:
        return _unused(column)
    return caution(
        f"Its origins were taken from {origin.name!r:.60}, and the column {column.name!r:.60} is typically "
        f"{earlier:.0f} days earlier. If the forecasts closed then, the run's forecasters know newer prices.",
        "Name the column of the closing days 'origin'.",
    )


def _about_remarks(column: Column, rows: pd.DataFrame) -> Notice:
    """Texts that recur divide the rows into kinds, whatever the column is called."""
    if column.is_clock or column.is_called(*_REMARK_NAMES):
        return _unused(column)
    values = _mixed_values(column, rows)
    if not 0 < len(values) < rows["row"].nunique():
        return _unused(column)
    return caution(
        f"Rows that differ in the column {column.name!r:.60} ({few(values, 4)}) are judged as one series.",
        f"Choose with {where_setting({column.name: values[0]})}, or remove the column.",
    )
