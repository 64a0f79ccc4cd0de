"""Reads a file of forecasts that were made elsewhere, whatever its shape."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.api.prices import is_price, respelt
from backtest.errors import InputError, counted
from backtest.evaluation.outside.bands import sorted_quantiles
from backtest.evaluation.outside.captions import find_captioned_forecasts
from backtest.evaluation.outside.columns import (
    NamedColumns,
    account_for_columns,
    is_cross_validation,
    named_columns,
    texts_of,
    unit_in_titles,
)
from backtest.evaluation.outside.dating import origin_and_others, row_times
from backtest.evaluation.outside.figures import about_percentages, long_figures, row_levels
from backtest.evaluation.outside.shapes import unfolded
from backtest.evaluation.outside.targets import NamingColumn
from backtest.notices import Notice, caution, note
from backtest.reading.column import Column
from backtest.reading.entries import Entries
from backtest.reading.formats import read_grids
from backtest.reading.levels import POINT, quantile_names
from backtest.reading.pipeline import table_in
from backtest.reading.repeats import drop_repeats
from backtest.reading.settings import Reading
from backtest.reading.table import DataTable

_SERIES = ["forecaster", "market", "series", "target"]
_LEFT_OUT = {
    **dict.fromkeys(("market", "series", "target", "step", "unit", "currency", "model"), ""),
    **dict.fromkeys(("horizon", "actual", "last", "live", "latest_price"), np.nan),
    **dict.fromkeys(("date", "published", "prices_of"), np.datetime64("NaT", "s")),
    "level": POINT,
    "counted": False,
}
"""What stands in for each column that a file lacks."""
_TRUE = ("true", "t", "yes", "y", "1", "wahr", "vrai", "verdadero", "vero", "waar")
_FALSE = ("false", "f", "no", "n", "0", "falsch", "faux", "falso", "onwaar")


@dataclass(frozen=True, eq=False)
class ForecastFile:
    rows: pd.DataFrame
    """One for each forecast: the forecast table's columns, and `step`, `market`, `series`, `unit`, `line`,
    `live`, `published` and whether its origin is a `cutoff`.

    What the file leaves out is "" or missing. `date` is a period's last day where `step` names its length.
    """
    quantiles: pd.DataFrame
    """The same rows, with a column for each level."""
    with_bands: frozenset[str]
    """The forecasters that have bands of their own, even if those cannot be judged."""
    figures: Entries
    """Each has the `number` of its forecast among `rows`."""
    naming: Mapping[str, NamingColumn]
    table: DataTable

    @property
    def notices(self) -> list[Notice]:
        return self.table.notices


def read_forecasts(
    source: Path | pd.DataFrame,
    reading: Reading,
    default_label: str,
    name: str = "",
    names_market: Callable[[str], bool] | None = None,
) -> ForecastFile:
    """`name` is what the accounts call the file. `names_market` knows the names of the runs' markets."""
    table = table_in(read_grids(source, reading), reading, find_captioned_forecasts)
    columns = named_columns(table, names_market)
    frame, used = _figures(table, columns, default_label)
    _check(frame, table, names_targets="target" in columns)
    figures = _looking_ahead(Entries(frame, {name: table}), table.notices)
    # Bands that cannot be read are not replaced either.
    has_unread_bands = bool(
        quantile_names(column.name for column in table.columns if column not in used and column.is_numeric)
    )
    with_bands = frozenset(
        figures.frame.loc[(figures.frame["level"] != POINT) | has_unread_bands, "forecaster"]
    )
    figures = figures.without(figures.frame["level"].isna(), "a band of unknown coverage")

    times = ["horizon"] if figures.frame["horizon"].notna().all() else ["date", "step"]
    keys = [*_SERIES, "origin", *times]
    figures = _first_published(figures, keys, table.notices)
    figures = _without_repeats(figures, keys, table.notices)
    figures = _with_points(figures, keys, table.notices)
    table.notices.extend(account_for_columns(table, columns, used, figures.frame))

    frame = figures.frame
    points = frame[frame["is_point"]].set_index("number").sort_index()
    rows = points.rename(columns={"value": "forecast"}).assign(cutoff=is_cross_validation(table))
    rows["unit"] = (rows["currency"] + " " + rows["unit"]).str.strip().replace("", unit_in_titles(used))
    quantiles = frame[frame["level"] != POINT].pivot(index="number", columns="level", values="value")
    naming = {}
    for role in {"market", "series"} & columns.keys():
        is_chosen = columns[role].is_called(*(reading.where or ()))
        naming[role] = NamingColumn(columns[role].name, binding=role == "market" and not is_chosen)
    quantiles = sorted_quantiles(quantiles.reindex(rows.index), rows, table)
    return ForecastFile(rows, quantiles, with_bands, figures, dict(sorted(naming.items())), table)


def _figures(
    table: DataTable, columns: NamedColumns, default_label: str
) -> tuple[pd.DataFrame, list[Column]]:
    """One row for each figure, with all that the file says of it; and the columns used."""
    wide = None if "forecast" in columns or is_cross_validation(table) else unfolded(table)
    if wide:
        frame, with_figures = wide
        about = [table.date_columns[0]]
        # The outcomes beside a sheet's rounds run by period, and a run supplies its own.
        roles = columns.keys() - {"actual", "last"}
        if "level" in columns:
            frame["level"] = row_levels(table, columns["level"])[frame["row"]]
        if "actual" in columns:
            table.leave_out("outcomes beside a wide table", columns["actual"])
            with_figures = [*with_figures, columns["actual"]]
    else:
        origin, columns = origin_and_others(table, columns)
        times, about = row_times(table, origin, columns)
        frame, with_figures = long_figures(table, columns)
        frame = frame.join(times, on="row")
        about.append(origin)
        roles = set(columns)

    for role in roles - {"forecast", "horizon", "date", "period"}:
        column = columns[role]
        about.append(column)
        if role == "live":
            frame[role] = _live(table, column)[frame["row"]]
        elif role in ("published", "prices_of"):
            frame[role] = table.days(column)[frame["row"]]
        elif role in ("actual", "last", "latest_price"):
            frame[role] = table.numbers(column)[frame["row"]]
        elif role != "level":
            frame[role] = texts_of(column)[frame["row"]]
    table.use(*about)
    table.notices.extend(about_percentages(with_figures))

    frame = frame.assign(**{role: value for role, value in _LEFT_OUT.items() if role not in frame})
    frame["forecaster"] = _labels(frame, default_label)
    frame["target"] = frame["target"].map({name: _spelt(name) for name in frame["target"].unique()})
    frame = frame.assign(line=table.date_columns[0].lines[frame["row"]], file=0, block=0)
    frame = frame.astype({"origin": "M8[s]", "date": "M8[s]"} | dict.fromkeys([*_SERIES, "step"], "str"))
    return frame, [*about, *with_figures]


def _labels(frame: pd.DataFrame, default_label: str) -> pd.Series:
    """From a figure's column, its row, or both."""
    models = frame["model"]
    if "forecaster" not in frame:
        return models.where(models != "", default_label)
    labels = frame["forecaster"]
    names_a_forecaster = models.isin(labels.unique())
    both = (labels + "." + models).where(~names_a_forecaster, models)
    return both.where(models != "", labels)


def _live(table: DataTable, column: Column) -> np.ndarray:
    texts = pd.Series(texts_of(column)).str.lower()
    unclear = ~texts.isin([*_TRUE, *_FALSE, ""])
    if unclear.any():
        row = int(unclear.argmax())
        raise InputError(
            f"{table.place(column, row)}: 'live' should be true or false, not {texts[row]!r:.60}."
        )
    return np.asarray(texts.isin(_TRUE), float)  # a round is not live unless it says so


def _spelt(target: str) -> str:
    """As runs spell it."""
    market, dot, price = target.rpartition(".")
    return market + dot + respelt(price)


def _is_printable(name: str) -> bool:
    return (
        bool(name) and re.sub("[\u200c\u200d]", "", name).isprintable()
    )  # joiners belong to words and emoji


def _check(frame: pd.DataFrame, table: DataTable, names_targets: bool) -> None:
    names = frame[["forecaster", "target"] if names_targets else ["forecaster"]]
    unfit = [name for name in pd.unique(names.to_numpy().ravel()) if not _is_printable(name)]
    prices = [name for name in frame["target"].unique() if is_price(name.rpartition(".")[2])]
    horizons = frame["horizon"]
    counts = horizons.notna() | frame["counted"]
    is_whole = horizons.between(frame["target"].isin(prices).astype(int), 1e9) & (horizons % 1 == 0)
    too_early = (frame["date"] < frame["origin"]) | ((frame["date"] == frame["origin"]) & (horizons > 0))
    for wrong, what in (
        (names.isin(unfit).any(axis=1), "the forecaster and the target need printable names"),
        (frame["target"] == "all", "the target `all` is reserved for the average over targets"),
        (frame["origin"].isna(), "the origin is missing"),
        (
            counts & ~is_whole,
            "the horizon should be a whole number from 1, or 0 for an average over the present period",
        ),
        (~counts & frame["date"].isna() & frame["value"].notna(), "the period or date is missing"),
        (counts & too_early, "the date should lie after the origin"),
    ):
        if wrong.any():
            raise InputError(f"{table.dialect.unit} {frame['line'][wrong].iloc[0]}: {what}. Mend it.")


def _looking_ahead(figures: Entries, notices: list[Notice]) -> Entries:
    """Without gaps, or the outcomes that a sheet repeats before each round's forecasts."""
    rows = figures.frame["row"].nunique()
    figures = figures.without(figures.frame["value"].isna(), "no forecast")
    frame = figures.frame
    if frame.empty:
        raise InputError("it holds no forecast.")
    gaps = rows - frame["row"].nunique()
    if gaps:
        notices.append(note(f"Skipped {counted(gaps, 'row')} without a forecast."))
    past = (frame["step"] != "") & (frame["date"] < frame["origin"])
    if past.all():
        raise InputError("each of its periods ended before its origin. Check which column is which.")
    if past.any():
        notices.append(
            note(f"Skipped {counted(past.sum(), 'figure')} for periods that had ended by their origin.")
        )
    return figures.without(past, "its period had ended by its origin")


def _first_published(figures: Entries, keys: list[str], notices: list[Notice]) -> Entries:
    """Of a forecast that was published twice, the later may have known more."""
    frame = figures.frame
    if frame["published"].isna().all():
        return figures
    later = frame["published"] > frame.groupby(keys, dropna=False)["published"].transform("min")
    if later.any():
        repeats = counted(frame.loc[later, "row"].nunique(), "forecast")
        notices.append(note(f"Left out {repeats} published again: the first counts."))
    return figures.without(later, "published again")


def _without_repeats(figures: Entries, keys: list[str], notices: list[Notice]) -> Entries:
    """The level is a key too, but a message need not name that of a point forecast."""
    frame = figures.frame
    figures = figures.with_frame(frame.assign(quantile=frame["level"].where(frame["level"] != POINT)))
    return drop_repeats(figures, [*keys, "quantile"], notices)


def _with_points(figures: Entries, keys: list[str], notices: list[Notice]) -> Entries:
    """With each figure's forecast as its `number`, and whether it `is_point`: that forecast itself."""
    frame = figures.frame
    is_point = frame["level"] == POINT
    only_quantiles = ~is_point.groupby(frame["forecaster"]).transform("any")
    is_median = only_quantiles & (frame["level"] == 0.5)
    if is_median.any():
        notices.append(note("Took the median as the forecast."))
    numbers = frame.groupby(keys, sort=False, dropna=False).ngroup()
    figures = figures.with_frame(frame.assign(number=numbers, is_point=is_point | is_median))
    lacks_point = ~(is_point | is_median).groupby(numbers).transform("any")
    if lacks_point.all():
        raise InputError("it has quantiles, but neither a column 'forecast' nor a median. Add one.")
    if lacks_point.any():
        forecasts = counted(numbers[lacks_point].nunique(), "forecast")
        cause = f"Left out the quantiles of {forecasts} without a point."
        notices.append(caution(cause, "Give each its point forecast."))
    return figures.without(lacks_point, "quantiles without a forecast")
