"""The figures of a long file: whose forecast each column holds, and at which level."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.api.history import Floats
from backtest.errors import InputError
from backtest.evaluation.outside.columns import NamedColumns, is_cross_validation, numbers_rows, texts_of
from backtest.notices import Notice, caution
from backtest.reading.column import Column
from backtest.reading.levels import POINT, QuantileName, parse_levels, quantile_names
from backtest.reading.names import compact, few
from backtest.reading.origins import PERIOD_NAMES
from backtest.reading.table import DataTable


@dataclass(frozen=True)
class FigureColumn:
    column: Column
    model: str
    """Empty where each row's `forecaster`, or the file's name, says whose figure it is."""
    quantile: QuantileName | None = None
    """None for point forecasts, and for figures whose levels are in a column."""


def _spare_columns(table: DataTable, columns: NamedColumns) -> list[Column]:
    """Those that may hold forecasts or quantiles."""
    taken = [column for role, column in columns.items() if role != "forecast"]
    with_bands = {name.model for name in quantile_names(column.name for column in table.columns).values()}
    spare = []
    for column in table.columns:
        is_figures = (
            column.is_numeric
            or column is columns.get("forecast")
            or (column.name in with_bands and not column.filled)
        )
        is_time = column.is_called("horizon", "h", *PERIOD_NAMES)
        if is_figures and column not in taken and not is_time and not numbers_rows(column):
            spare.append(column)
    return spare


def _point_columns(
    table: DataTable, columns: NamedColumns, spare: Sequence[Column], quantiles: dict[Column, QuantileName]
) -> list[FigureColumn]:
    """There are none where only the median can serve."""
    plain = [column for column in spare if column not in quantiles]
    with_bands = {compact(quantile.model) for quantile in quantiles.values()}
    named = columns.get("forecast")
    models = [column for column in plain if compact(column.name) in with_bands]
    if is_cross_validation(table) and not (named and "forecaster" in columns):
        models = plain
    elif named and models != [named] and models:
        models = [named, *(column for column in models if column is not named)]
    if len(models) == 1 and ("forecaster" in columns or models == [named]):
        return [FigureColumn(models[0], "")]
    if models:
        return [FigureColumn(column, column.name) for column in models]
    if named:
        return [FigureColumn(named, "")]
    if any(quantile.level == 0.5 for quantile in quantiles.values()):
        return []
    if len(plain) != 1:
        present = few((column.name for column in (*table.date_columns, *table.columns)), 10)
        raise InputError(f"it has no column 'forecast', only {present}. Give that name to one of them.")
    cause = f"Took the column {plain[0].name!r:.60} as the forecast."
    table.notices.append(caution(cause, "If it is, name it 'forecast'."))
    return [FigureColumn(plain[0], "")]


def _quantile_columns(
    points: Sequence[FigureColumn], quantiles: dict[Column, QuantileName], labels: Sequence[str]
) -> list[FigureColumn]:
    """Each with the model that its header names. `labels` are those in the file's column of forecasters."""
    model_of = {compact(point.column.name): point.model for point in points}
    medians = [name.model for name in quantiles.values() if name.level == 0.5]
    strangers = {name.model for name in quantiles.values() if compact(name.model) not in model_of}
    for model in strangers:
        # Beside a model's own column, quantiles under another name are those of a second model.
        is_second_model = model and any(point.model for point in points)
        if model in labels and len(labels) > 1:
            model_of[compact(model)] = model
        elif len(strangers) == len(points) == 1 and not is_second_model:
            model_of[compact(model)] = points[0].model
        elif model in medians:
            model_of[compact(model)] = "" if labels and len(strangers) == 1 else model
    for column, name in quantiles.items():
        if compact(name.model) not in model_of:
            raise InputError(
                f"nothing shows whose quantile the column {column.name!r:.60} is. Put the name of its "
                "forecast's column in front, as in A-lo-80 beside A."
            )
    return [FigureColumn(column, model_of[compact(name.model)], name) for column, name in quantiles.items()]


def figure_columns(table: DataTable, columns: NamedColumns) -> list[FigureColumn]:
    spare = _spare_columns(table, columns)
    names = quantile_names(column.name for column in spare)
    unowned = [header for header, name in names.items() if not name.model]
    if is_cross_validation(table) and list(map(compact, unowned)) == ["median"]:
        del names[unowned[0]]  # a model's own median is named after it, so this is a model
    quantiles = {column: names[column.name] for column in spare if column.name in names}
    points = _point_columns(table, columns, spare, quantiles)
    labels = list(pd.unique(texts_of(columns["forecaster"]))) if "forecaster" in columns else []
    return points + _quantile_columns(points, quantiles, labels)


def about_percentages(columns: Sequence[Column]) -> Iterator[Notice]:
    """A change or a chance would be judged as a price."""
    cells = [cell for column in columns for cell in pd.unique(column.cells) if isinstance(cell, str)]
    percentages = [cell for cell in cells if cell.rstrip().endswith("%")]
    if percentages:
        yield caution(
            f"Figures in percent ({few(percentages, 3)}) are judged as prices.",
            "Give each as the price that it implies, or remove it.",
        )


def row_levels(table: DataTable, column: Column) -> Floats:
    codes, texts = pd.factorize(texts_of(column))
    levels = parse_levels(texts)
    if None in levels:
        row = int((codes == levels.index(None)).argmax())
        raise InputError(
            f"{table.place(column, row)}: {column.cells[row]!r:.60} is not the level of a quantile. Write it "
            "as 0.1, 10% or q10, and leave it empty for the point forecast."
        )
    return np.asarray(np.array(levels, float)[codes])


def long_figures(table: DataTable, columns: NamedColumns) -> tuple[pd.DataFrame, list[Column]]:
    """Each figure's `row`, `column`, `model`, `level` and `value`; and the columns that hold them.

    The level is `POINT` for a point forecast, and NaN for the end of a band of unknown coverage.
    """
    figures = figure_columns(table, columns)
    given_levels = row_levels(table, columns["level"]) if "level" in columns else None
    has_quantiles = any(figure.quantile for figure in figures)
    values = table.find("value")
    levels_apply = given_levels is not None and not has_quantiles
    if (
        levels_apply
        and values
        and values.is_numeric
        and all(values is not figure.column for figure in figures)
    ):
        # Each row repeats its point forecast beside the quantile.
        figures.append(FigureColumn(values, figures[0].model))
    else:
        values = None

    parts = []
    for figure in figures:
        level: Floats | float | None = POINT
        if figure.quantile and figure.quantile.share is None and given_levels is not None:
            ends = (0.5 + figure.quantile.side * given_levels / 2).round(9)  # the column gives the coverage
            level = np.where(given_levels == POINT, np.nan, ends)
        elif figure.quantile:
            level = figure.quantile.level
        elif levels_apply and values in (None, figure.column):
            level = given_levels
        part = {
            "row": np.arange(len(figure.column.cells)),
            "column": figure.column.place,
            "model": figure.model,
        }
        parts.append(
            pd.DataFrame(part).assign(
                level=np.nan if level is None else level, value=table.numbers(figure.column)
            )
        )
        if level is None and figure.quantile and figure.quantile.side < 0:
            table.notices.append(
                caution(
                    "Nothing shows the coverage of the band that starts at "
                    f"{figure.column.name!r:.60}, so it is "
                    "not judged, and no other takes its place.",
                    "Put the coverage in the names of its columns, as in lower_80 and upper_80.",
                )
            )
    return pd.concat(parts, ignore_index=True), [figure.column for figure in figures]
