"""What a reader should know about outside forecasts that were placed beside a run."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from backtest.errors import counted, listing
from backtest.evaluation.outside.slots import (
    OTHER_HORIZON,
    OTHER_STEP,
    TOO_EARLY,
    TOO_LATE,
    Slots,
    actuals_agree,
    days_of,
)
from backtest.evaluation.outside.targets import OTHER_TARGET
from backtest.evaluation.periods import step_of_dates
from backtest.market.dating import DAY
from backtest.notices import Notice, caution, note
from backtest.reading.names import few
from backtest.reading.units import units_differ

REVISED = "revised before the run's next origin"
REVISION = 0.01
"""The share of a target's usual size by which a vendor may mend a price."""
_HOLIDAYS = 0.1
"""The share of months whose last weekday may be a holiday."""
_DAYS_TO_PUBLISH = 45
"""After its origin, for a round to be truly live: enough for a monthly price that is released late."""


def _origins_mend(slots: Slots) -> str:
    if slots.keeps_month_ends:
        return "Date each round by the day of its last prices, and have those days in [backtest] origins."
    bars = "" if slots.daily_bars else ", on daily bars"
    return f"Make the run on the days of these rounds, with [backtest] origins{bars}."


def _weekdays_after(first: pd.Series, last: pd.Series) -> pd.Series:
    """How many lie after each of the `first` days, up to each of the `last`."""
    return pd.Series(np.busday_count(days_of(first) + DAY, days_of(last) + DAY), first.index)


def _is_due(rows: pd.DataFrame, slots: Slots) -> pd.Series:
    """Whether the run's prices reach the date of each forecast, so that it could have been judged."""
    data_ends = pd.to_datetime(rows["target"].map(dict(slots.data_ends)))
    return ~(rows["date"].fillna(rows["made"]) > data_ends)


def about_left_out(rows: pd.DataFrame, slots: Slots) -> Iterator[Notice]:
    """`rows` are all of a file's forecasts, each with its `fate`."""
    missed = rows[rows["fate"].isin([TOO_EARLY, TOO_LATE, OTHER_HORIZON, REVISED])]
    if len(missed):
        reasons = "; ".join(f"{fate} ({count:,})" for fate, count in Counter(missed["fate"]).items())
        cause = f"Left out {len(missed):,} of {counted(len(rows), 'forecast')}: {reasons}."
        is_judged = (rows["fate"] == "").groupby([rows["forecaster"], rows["target"], rows["made"]])
        lost = missed[~is_judged.transform("any")[missed.index] & _is_due(missed, slots)]
        if len(lost):
            days = np.unique(days_of(lost["made"]))
            mend = _origins_mend(slots)
            if (lost["fate"] == OTHER_HORIZON).any():
                mend += " Give it their horizons too."
            yield caution(f"{cause} That loses {counted(len(days), 'round')}: {listing(days, 3)}.", mend)
        else:
            yield note(cause)
    for step, by_step in rows[rows["fate"] == OTHER_STEP].groupby("step"):
        yield caution(
            f"Left out {counted(len(by_step), 'forecast')} by {step}, which is not the step of their target.",
            f'Give the study a target with average = "{step}", and name that one.',
        )
    strangers = rows[rows["fate"] == OTHER_TARGET]
    if len(strangers):
        names = strangers["target"].where(strangers["target"] != "", strangers["series"])
        names = names.where(names != "", "a " + strangers["step"])
        yield caution(
            f"Left out {counted(len(strangers), 'forecast')} of {few(names.unique())}: the run has no such "
            f"target, only {listing(slots.targets, 6)}.",
            "Use the run's name for it, or give the study that target.",
        )


def _about_month_ends(placed: pd.DataFrame, slots: Slots) -> Iterator[Notice]:
    """A run's origins do not show whether a month's last weekday was a holiday, but few of them are."""
    moved = placed.loc[_weekdays_after(placed["made"], placed["stated"]) > 0, "stated"]
    days = np.unique(days_of(moved))
    if not len(days):
        return
    cause = (
        f"{counted(len(days), 'round')} at a month's end met the run's origin of the weekday before "
        f"({listing(days, 3)}). Unless the market was closed in between, the file knew newer prices."
    )
    if len(days) > max(1, _HOLIDAYS * placed["stated"].nunique()):
        yield caution(cause, _origins_mend(slots))
    else:
        yield note(cause)


def _about_dated_periods(rows: pd.DataFrame, target: str, step: str) -> Iterator[Notice]:
    """A date means the period that holds it, though the dates may stand for periods of another length."""
    # Some institutions name a quarter by its last month.
    days = rows.loc[rows["step"].isin(["", "month"]) & ~rows["counted"], "dated"].dropna().unique()
    meant = step_of_dates(list(days)) if len(days) > 1 else ""
    if meant not in ("", step):
        yield caution(
            f"Its dates all start or end {meant}s, and each is judged against the {step}'s average that "
            f"{target} has there.",
            "Write the periods that are meant, as 2019-07, 2019Q3 or 2019.",
        )


def about_dates(placed: pd.DataFrame, slots: Slots) -> Iterator[Notice]:
    """Of forecasts that are judged from another origin than their own, or against another day's price."""
    alone = placed[~placed["in_run"] & _is_due(placed, slots)]
    if len(alone):
        yield caution(
            f"The run has no forecast with the target, origin and horizon of {len(alone):,} of "
            "these, such as "
            f"that of {alone['target'].iloc[0]} from {alone['origin'].iloc[0]:%F}, so they are not compared.",
            f"{_origins_mend(slots)} Give it their targets and horizons too.",
        )
    yield from _about_month_ends(placed, slots)
    waits = _weekdays_after(placed["made"], placed["origin"])
    if waits.any():
        longest = (placed["origin"] - placed["made"]).dt.days.max()
        cause = (
            f"{counted((waits > 0).sum(), 'forecast')} met the run's next origin, up to "
            f"{counted(longest, 'day')} after being made. The run's forecasters knew the prices in between."
        )
        yield caution(cause, _origins_mend(slots)) if waits.max() > 1 else note(cause)
    for target, rows in placed[placed["in_run"]].groupby("target"):
        if actuals_agree(rows):
            continue
        step = slots.targets[target].step
        if slots.is_average(target) or slots.mean_bars:
            yield from _about_dated_periods(rows, str(target), step)
            continue
        dated = rows.dropna(subset="dated")
        early = dated[_weekdays_after(dated["dated"], dated["date"]) > 1]
        if (rows["step"] != "").any():
            yield caution(
                f"Forecasts by month are judged against {target} at each month's end.",
                'If they are of averages, give the study a target with average = "month".',
            )
        elif len(early) and step != "day":
            yield caution(
                f"{counted(len(early), 'forecast')} are judged against {target} at the end of their {step}: "
                f"that for {early['dated'].iloc[0]:%F} against {early['date'].iloc[0]:%F}.",
                f"If whole {step}s are meant, date them by their ends. If not, use a run on daily bars.",
            )


def about_horizons(rows: pd.DataFrame, slots: Slots) -> Iterator[Notice]:
    """Many count the present period as horizon 1. Without a period beside it, nothing can tell."""
    counted_rows = rows[rows["dated"].isna() & rows["target"].isin(list(slots.targets))]
    for target, horizons in counted_rows.groupby("target")["horizon"]:
        if horizons.min() == 1 and slots.of[str(target)]["horizon"].min() == 0:
            step = slots.targets[str(target)].step
            yield caution(
                f"Its horizons of {target} start at 1, which was taken as the {step} after the origin's. "
                f"If 1 is the origin's own {step}, every forecast is judged one {step} late.",
                "Add a column 'period' that says what each forecast is for.",
            )


def about_month_starts(rows: pd.DataFrame) -> Iterator[Notice]:
    """A spreadsheet turns "Jul-19" into 1 July. That is harmless if it meets the month's end."""
    days = rows["made"].drop_duplicates()
    met_early = (rows["origin"] - rows["made"]).dt.days < 27
    if len(days) > 2 and days.dt.is_month_start.all() and (met_early & rows["live"].isna()).any():
        yield caution(
            "Every origin is the first of a month. If the forecasts were made later in the month, they "
            "look ahead.",
            "Give the day, or only the month as text (2019-07), which counts from its end.",
        )


def about_units(placed: pd.DataFrame, slots: Slots) -> Iterator[Notice]:
    """Signs that the figures are not in the run's unit."""
    if slots.real and placed["live"].isna().any() and not actuals_agree(placed):
        yield caution(
            "The run's prices are real, and these forecasts are judged as they stand.",
            "They must be in the same money; compare nominal ones with a run that has no `deflate`.",
        )
    for target, rows in placed[placed["in_run"] & (placed["unit"] != "")].groupby("target"):
        units = [unit for unit in (slots.targets[target].unit, *rows["unit"].unique()) if unit]
        others = [unit for unit in units if units_differ(units[0], unit)]
        if others:
            yield caution(
                f"Forecasts of {target} in the unit or currency {few(others)} are judged as if in "
                f"{few(units[:1])}.",
                "Convert them, and the column or title that names their unit.",
            )


def about_latest_prices(placed: pd.DataFrame, slots: Slots) -> Iterator[Notice]:
    """Of a published record whose rounds started from other prices than the run's."""
    same_day = placed[placed["in_run"] & (placed["prices_of"] == placed["origin"])]
    for target, rows in same_day.dropna(subset="latest_price").groupby("target"):
        if slots.targets[target].deliveries:  # a strip's price differs by horizon
            continue
        in_run = rows["origin"].map(slots.of[str(target)].groupby("origin")["last"].first())
        differs = (rows["latest_price"] - in_run).abs() > REVISION * in_run.abs().max()
        if differs.mean() > 0.5:
            row = differs.idxmax()
            yield caution(
                f"Its rounds of {target} started from other prices than the run's, such as "
                f"{rows['latest_price'][row]:.6g} against {in_run[row]:.6g} on {rows['origin'][row]:%F}.",
                "Judge the record beside a run of its own market, target and unit.",
            )


def about_live_rounds(placed: pd.DataFrame) -> Iterator[Notice]:
    """Of a published record, whose column `live` says whether each round was made from the newest prices."""
    rounds = placed.dropna(subset="live").groupby("made")["live"].min()
    if rounds.empty:
        return
    prices_of = placed["prices_of"].fillna(placed["published"]).fillna(placed["made"])
    early = placed[_weekdays_after(prices_of, placed["made"]) > 1]
    if len(early):
        longest = (placed["made"] - prices_of).dt.days.max()
        yield caution(
            f"In {counted(early['made'].nunique(), 'round')}, the prices of "
            f"{listing(early['target'].unique(), 3)} were up to {counted(longest, 'day')} older than the "
            "origin. The run's forecasters know the days in between, so the record looks worse than it was.",
            "Publish from a finished bar, or from daily bars with --as-of the day of the oldest price.",
        )
    late = rounds.index[rounds == 0]
    is_delayed = (placed["published"] - placed["made"]).dt.days > _DAYS_TO_PUBLISH
    delayed = rounds.index.intersection(placed.loc[is_delayed, "made"]).difference(late)
    cause = (
        f"Of its {counted(len(rounds), 'round')}, {len(rounds) - len(late) - len(delayed):,} were truly "
        f"live, and {len(late):,} were published after later prices were known"
    )
    rest = f" The other {len(delayed):,} came out over {_DAYS_TO_PUBLISH} days late." if len(delayed) else ""
    if len(late):
        yield caution(
            f"{cause}: {listing(late.strftime('%F'), 3)}.{rest}",
            'Those may look ahead. Judge the live ones alone with --where "live=true".',
        )
    else:
        yield note(f"{cause}.{rest}")
    if len(delayed):
        yield note(
            f"{counted(len(delayed), 'round')} marked as live had the data's newest prices, but came out "
            f"over {_DAYS_TO_PUBLISH} days after the origin, when later ones could be known: "
            f"{listing(delayed.strftime('%F'), 3)}."
        )
