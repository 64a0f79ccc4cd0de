"""What a file's titles and remarks say against the market and the horizons that its forecasts were given."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd

from backtest.errors import listing
from backtest.evaluation.outside.slots import Slots, actuals_agree
from backtest.evaluation.outside.targets import markets_called, words_of
from backtest.notices import Notice, caution
from backtest.reading.names import few
from backtest.reading.periods import parse_period
from backtest.reading.table import DataTable

_REAL = re.compile(r"\breal\b(?! time)|\bconstant (\d{4}|prices|dollars)|\binflation adjusted")
_INDEX = re.compile(r"\b\d{4} 100\b")
_END_OF_PERIOD = re.compile(r"\bend (of )?(period|month|quarter|year)\b|\b(period|month|quarter|year) end\b")
_STEP_COLUMNS = ("horizon unit", "horizon units", "horizon type", "frequency", "freq")
_STEP_WORDS = {
    "day": ("d", "b", "day", "days", "daily"),
    "week": ("w", "week", "weeks", "weekly"),
    "month": ("m", "me", "ms", "month", "months", "monthly"),
    "quarter": ("q", "qe", "qs", "quarter", "quarters", "quarterly"),
    "year": ("y", "a", "year", "years", "yearly", "annual"),
}


def about_titles(table: DataTable, placed: pd.DataFrame, slots: Slots) -> Iterator[Notice]:
    """Of a title that speaks of other prices than those that were run."""
    if actuals_agree(placed):
        return
    titles = [table.sheet]
    for column in (*table.date_columns, *table.columns):
        titles += [header for header in column.headers if header != column.name]
    text = " ".join(words_of(" ".join(titles)))
    if (placed["market"] == "").all():
        yield from _about_markets([text, *placed["forecaster"].unique()], slots)
    real = _REAL.search(text)
    if real and not slots.real:
        yield caution(
            f"Its title says {real[0]!r}, and its forecasts are judged against nominal prices.",
            "Compare them with a run that has `deflate`, in their money.",
        )
    if _INDEX.search(text):
        yield caution(
            "Its title speaks of an index, and its forecasts are judged as prices.",
            "Give each as the price that it implies. If the run is of that index, remove the title.",
        )
    end_of_period = _END_OF_PERIOD.search(text)
    targets = placed.loc[placed["in_run"], "target"].unique()
    if end_of_period and any(slots.mean_bars or slots.is_average(target) for target in targets):
        yield caution(
            f"Its title says {end_of_period[0]!r}, and its forecasts are judged against averages.",
            "Date them by their periods' last days, and compare them with a run on last prices.",
        )


def _about_markets(titles: Sequence[str], slots: Slots) -> Iterator[Notice]:
    in_run = [dataset for dataset in slots.other_markets if markets_called(dataset, slots)]
    text = f" {' '.join(words_of(' '.join(titles)))} "
    named = [dataset for dataset in slots.other_markets if f" {' '.join(words_of(dataset))} " in text]
    if in_run and named and set(named).isdisjoint(in_run):
        yield caution(
            f"Its title, sheet or label names {listing(named)}, and its forecasts are judged as "
            f"{listing(in_run)}.",
            "Use a run of that market. If they are of this one, say so in a column 'market'.",
        )


def _steps_named(table: DataTable) -> set[str]:
    """By a column such as `frequency`, or else by origins that are spelt as months or quarters."""
    column = table.find(*_STEP_COLUMNS)
    if column:
        texts = {text.lower() for text in column.texts()}
        return {step for step, words in _STEP_WORDS.items() if not texts.isdisjoint(words)}
    periods = map(parse_period, table.date_columns[0].filled)
    return {period.step for period in periods if period}


def about_horizon_steps(table: DataTable, placed: pd.DataFrame, slots: Slots) -> Iterator[Notice]:
    """Horizons without dates count the run's bars or periods, and the file may mean others."""
    targets = placed.loc[placed["dated"].isna() & placed["in_run"], "target"].unique()
    named = _steps_named(table) if len(targets) else set()
    has_step_column = table.find(*_STEP_COLUMNS) is not None
    for target in targets:
        step = slots.targets[target].step
        if named and step not in named and (has_step_column or not slots.is_average(target)):
            yield caution(
                f"Its horizons of {target} were taken as {step}s, but it speaks of "
                f"{few(f'{other}s' for other in sorted(named))}.",
                "Add a column 'period' or 'date' that says what each forecast is for.",
            )
