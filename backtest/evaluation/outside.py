"""Reads forecasts that were made elsewhere."""

import re
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from backtest.api.history import QUANTILES
from backtest.api.prices import is_price
from backtest.errors import InputError, counted
from backtest.evaluation.forecast_shapes import (
    ORIGIN_NAMES,
    PERIOD_NAMES,
    find_forecasts,
    origins_in,
    periods_in,
    unfolded,
)
from backtest.evaluation.periods import periods_ahead
from backtest.notices import Notice, caution, note
from backtest.reading.entries import Entries
from backtest.reading.formats import read_grids
from backtest.reading.names import few, key
from backtest.reading.periods import parse_period
from backtest.reading.pipeline import table_in
from backtest.reading.repeats import drop_repeats
from backtest.reading.settings import Reading
from backtest.reading.table import Column, DataTable
from backtest.store.tables import COLUMNS, KEYS, unguarded

QUANTILE_COLUMNS = [f"q{100 * level:.0f}" for level in QUANTILES]
_ALIASES = {
    "forecaster": ("model", "method", "institution", "analyst"),
    "target": (),
    "market": (),
    "horizon": (),
    "date": ("target date", "forecast date", "for date", "valid date"),
    "period": PERIOD_NAMES,
    "forecast": ("point forecast", "prediction", "projection", "value", "mean", "point", "central", "price"),
    "actual": (),
    "last": (),
}
_QUANTILE = re.compile(r"[qp][ _]?(\d\d|5)|q[ _]?(0?\.\d\d?)|(\d\d?) ?%", re.IGNORECASE)
_TEXTS = ("forecaster", "target", "market", "step")
_NUMBERS = ("horizon", "forecast", "actual", "last", *QUANTILE_COLUMNS)


def read_forecasts(
    source: Path | pd.DataFrame, reading: Reading, default_label: str
) -> tuple[pd.DataFrame, list[Notice]]:
    """The forecast table with each row's `step`, `market`, `line` and quantiles; and notices of the reading.

    What the file leaves out is "" or missing. `date` is a period's last day where `step` names its length.
    """
    table = table_in(read_grids(source, reading), reading, find_forecasts)
    columns = _known_columns(table)
    if "target" not in columns:
        _refuse_several_series(table)
    wide = None if "forecast" in columns else unfolded(table)
    if wide:
        rows, used = wide
        for name in {"forecaster", "target", "market"} & columns.keys():
            rows[name] = _texts(columns[name])[rows["row"]]
        unused = [column.name for column in table.columns if column.is_numeric and column not in used]
        if unused:
            table.notices.append(note(f"Left out the columns that name no period or round: {few(unused)}."))
    else:
        rows = _long_rows(table, columns)
    rows["line"] = table.date_columns[0].lines[rows["row"]]
    absent: dict[str, object] = dict.fromkeys(_TEXTS, "") | dict.fromkeys(_NUMBERS, np.nan)
    absent |= {"forecaster": default_label, "date": np.datetime64("NaT", "s")}
    rows = rows.assign(**{name: value for name, value in absent.items() if name not in rows})
    rows["target"] = _targets(rows)
    _check(rows, table, named="target" in columns)
    notices = table.notices
    rows = _looking_ahead(rows, notices, count_gaps=not wide)
    keys = KEYS if rows["horizon"].notna().all() else ["forecaster", "target", "origin", "date", "step"]
    rows = rows.assign(value=rows["forecast"], file=0, block=0)
    rows = drop_repeats(Entries(rows, {"": table}), [*keys, "market"], notices).frame
    rows = rows[[*COLUMNS["forecasts"], "step", "market", "line", *QUANTILE_COLUMNS]]
    rows = rows.astype({"origin": "M8[s]", "date": "M8[s]"} | dict.fromkeys(_TEXTS, "str"))
    return rows, notices


def _known_columns(table: DataTable) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for name, aliases in _ALIASES.items():
        named = [column for column in table.columns if column.is_called(name)]
        if len(named) > 1 and name in ("forecast", "period"):  # a caption over the columns of a wide table
            named = [column for column in named if column.name.lower() == name]
        if len(named) > 1:
            raise InputError(f"it has {len(named)} columns called {name!r}. Keep one.")
        others = [c for alias in aliases for c in table.columns if key(c.name) == alias]
        if named or (others and not (name in ("date", "period") and "horizon" in columns)):
            columns[name] = (named or others)[0]
    for column in table.columns:
        match = _QUANTILE.fullmatch(column.name)
        if match:
            level = 100 * float(match[2]) if match[2] else float(match[1] or match[3])
            columns.setdefault(f"q{level:.0f}", column)
        elif column.is_called("median"):
            columns.setdefault("q50", column)
    return columns


def _refuse_several_series(table: DataTable) -> None:
    for column in table.columns:
        if not column.is_called("variable", "series", "indicator"):
            continue
        names = pd.unique(_texts(column))
        if len(names) > 1:
            raise InputError(
                f"its column {column.name!r} names several series ({few(names)}). "
                f'Choose one with --where "{column.name}={names[0]}".'
            )


def _texts(column: Column) -> Any:
    codes, distinct = pd.factorize(column.cells)
    texts = [f"{cell:.15g}" if isinstance(cell, float) else unguarded(str(cell).strip()) for cell in distinct]
    return np.array([normalize("NFC", re.sub(r"[^\S ]+", " ", text)) for text in texts], object)[codes]


def _origin_and_aim(table: DataTable, columns: dict[str, Column]) -> tuple[Column, dict[str, Column]]:
    """The column of origins, and the others once it is known whether `date` is that column."""
    dated = table.date_columns[0]
    if dated.is_called(*ORIGIN_NAMES) or (dated.is_called("date") and "period" in columns):
        return dated, columns
    if dated.is_called(*PERIOD_NAMES) and "date" in columns:
        return columns["date"], {name: c for name, c in columns.items() if name != "date"} | {"period": dated}
    raise InputError(
        f"it has no column 'origin', only {few(c.name for c in (dated, *table.columns))}. "
        "Add one with the day on which each forecast was made."
    )


def _long_rows(table: DataTable, columns: dict[str, Column]) -> pd.DataFrame:
    origin, columns = _origin_and_aim(table, columns)
    present = few((column.name for column in (*table.date_columns, *table.columns)), 10)
    if columns.keys().isdisjoint(("horizon", "date", "period")):
        raise InputError(
            f"it has no column 'horizon', 'period' or 'date', only {present}. Add one that says what each "
            "forecast is for, or give the file one column a period, such as 2019Q3."
        )
    if "forecast" not in columns:
        spare = [c for c in table.columns if c.is_numeric and c is not origin and c not in columns.values()]
        if "q50" not in columns and len(spare) != 1:
            raise InputError(f"it has no column 'forecast', only {present}. Give that name to one of them.")
        columns["forecast"] = columns.get("q50") or spare[0]
        table.notices.append(
            caution(
                f"Took the column {columns['forecast'].name!r:.60} as the forecast.",
                "If it is, name it 'forecast'.",
            )
        )
    rows = pd.DataFrame({"origin": origins_in(table, origin), "row": np.arange(len(origin.cells))})
    for name, column in columns.items():
        if name in _TEXTS:
            rows[name] = _texts(column)
        elif name in _NUMBERS:
            rows[name] = table.numbers(column)
        elif name not in ("date", "period"):
            table.notices.append(
                note(f"Left out the column {column.name!r}: the quantiles are {few(QUANTILE_COLUMNS, 7)}.")
            )
    if "horizon" not in columns:
        aim = "period" if "period" in columns else "date"
        return rows.join(periods_in(table, columns[aim], dates_may_be_periods=aim == "period"))
    rows["counted"] = True
    if "date" in columns:
        rows["date"] = table.days(columns["date"]).astype("M8[s]")
    elif "period" in columns and all(map(parse_period, pd.unique(columns["period"].cells))):
        periods = periods_in(table, columns["period"])
        # Only the horizons of a named target can be the run's own, in bars.
        if "target" not in columns or _counts_periods(rows.join(periods)):
            return rows.drop(columns=["horizon", "counted"]).join(periods)
        table.notices.append(
            caution(
                "Its horizons do not count its periods, and were taken as the run's own.",
                "If the periods say what is forecast, remove the column 'horizon'.",
            )
        )
    return rows


def _counts_periods(rows: pd.DataFrame) -> bool:
    """Whether horizons count the periods beside them, from 0 or from 1. Then the periods are the surer."""
    offsets = set(rows["horizon"] - periods_ahead(rows))
    return offsets == {0} or (offsets == {1} and rows["horizon"].nunique() > 1)


def _targets(rows: pd.DataFrame) -> pd.Series:
    """The run's spelling of each target, after its market if the file has several."""

    def spelt(name: str) -> str:
        market, dot, price = name.rpartition(".")
        for spelling in (price.lower(), price.upper()):
            if is_price(spelling):
                return market + dot + spelling
        return name

    targets = rows["target"].map({name: spelt(name) for name in rows["target"].unique()})
    if rows["market"].nunique() < 2:
        return targets
    bare = (targets != "") & (rows["market"] != "") & ~targets.str.contains(".", regex=False)
    return targets.where(~bare, rows["market"] + "." + targets)


def _check(rows: pd.DataFrame, table: DataTable, named: bool) -> None:
    names = rows[["forecaster", "target"] if named else ["forecaster"]]
    unfit = [name for name in pd.unique(names.to_numpy().ravel()) if not name or not name.isprintable()]
    horizons = rows["horizon"]
    quantiles = rows[QUANTILE_COLUMNS]
    counts = horizons.notna() | ("counted" in rows)
    least = rows["target"].map(lambda target: 1 if is_price(target.rpartition(".")[2]) else 0)
    for wrong, what in (
        (names.isin(unfit).any(axis=1), "the forecaster and the target need printable names"),
        (rows["target"] == "all", "the target `all` is reserved for the average over targets"),
        (rows["origin"].isna(), "the origin is missing"),
        (
            counts & ~(horizons.between(least, 1e9) & (horizons % 1 == 0)),
            "the horizon should be a whole number from 1, or 0 for an average over the present period",
        ),
        (~counts & rows["date"].isna() & rows["forecast"].notna(), "the period or date is missing"),
        (
            counts & ((rows["date"] < rows["origin"]) | ((rows["date"] == rows["origin"]) & (horizons > 0))),
            "the date should lie after the origin",
        ),
        ((quantiles.cummax(axis=1) > quantiles).any(axis=1), "its quantiles should rise from q5 to q95"),
    ):
        if wrong.any():
            raise InputError(f"{table.dialect.unit} {rows['line'][wrong].iloc[0]}: {what}. Mend it.")


def _looking_ahead(rows: pd.DataFrame, notices: list[Notice], count_gaps: bool) -> pd.DataFrame:
    """Without gaps, or the outcomes that a sheet repeats before each round's forecasts."""
    gaps = rows["forecast"].isna().sum()
    if count_gaps and gaps:
        notices.append(note(f"Skipped {counted(gaps, 'row')} without a forecast."))
    rows = rows.dropna(subset="forecast")
    if rows.empty:
        raise InputError("it holds no forecast.")
    past = (rows["step"] != "") & (rows["date"] < rows["origin"])
    if past.all():
        raise InputError("each of its periods ended before its origin. Check which column is which.")
    if past.any():
        notices.append(
            note(f"Skipped {counted(past.sum(), 'figure')} for periods that had ended by their origin.")
        )
    origins = rows["origin"].drop_duplicates()
    if rows["horizon"].isna().all() and len(origins) > 2 and origins.dt.is_month_start.all():
        notices.append(
            caution(
                "Every origin is the first of a month. If the forecasts were made later in the month, they "
                "look ahead.",
                "Give the day, or only the month as text (2019-07), which counts from its end.",
            )
        )
    return rows[~past]
