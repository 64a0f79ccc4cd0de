"""What the runs forecast, and the place that an outside forecast has there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.api.description import TargetDescription
from backtest.api.history import Days
from backtest.errors import InputError
from backtest.evaluation.merge import is_near, same_figures
from backtest.evaluation.periods import period_end
from backtest.market.dating import NO_DAY, bar_date, origin_met, weeks_are_ambiguous, within_month
from backtest.reading.periods import MONTHS_IN

TOO_EARLY = "made before the run's first origin"
TOO_LATE = "made after the run's last origin"
OTHER_STEP = "its period is not the target's"
OTHER_HORIZON = "the run has no such horizon"


@dataclass(frozen=True, eq=False)
class Slots:
    """What the runs forecast."""

    rows: pd.DataFrame
    """Each `target`, `origin` and `horizon` once, with its `date`, `last` and `actual`."""
    targets: Mapping[str, TargetDescription]
    market_names: Mapping[str, Sequence[str]]
    """By market: what it is called. A study's only market has the key "", and may have no name."""
    other_markets: Sequence[str]
    """Names that are known to be those of markets: the installed datasets."""
    data_ends: Mapping[str, pd.Timestamp]
    """By target: the last day of its prices."""
    daily_bars: bool
    mean_bars: bool
    real: bool
    """Whether the prices are deflated."""
    keeps_month_ends: bool
    """Whether a round at a month's end was made on its last daily bar: by `origins` or `origin_day`."""

    @property
    def markets(self) -> list[str]:
        """Empty without `[markets]`."""
        return [market for market in self.market_names if market]

    def is_average(self, target: str) -> bool:
        return self.targets[target].kind == "average"

    def by(self, step: str) -> list[str]:
        """The targets that are forecast by this period: the averages, or else prices on such bars."""
        names = [name for name, target in self.targets.items() if target.step == step]
        return [name for name in names if self.is_average(name)] or names

    @cached_property
    def of(self) -> dict[str, pd.DataFrame]:
        """The rows of each target."""
        return dict(iter(self.rows.astype({"horizon": float}).groupby("target")))


def days_of(column: pd.Series) -> Days:
    return np.asarray(column.to_numpy("M8[D]"))


def disagreeing(placed: pd.DataFrame) -> pd.Series:
    """For each row of which both the file and the run have an actual: whether the two differ."""
    both = placed.dropna(subset=["actual", "run_actual"])
    return pd.Series(~same_figures(both["actual"], both["run_actual"]), both.index)


def actuals_agree(placed: pd.DataFrame) -> bool:
    """Whether the file's actuals show that the rows are in the right place."""
    return bool(disagreeing(placed).mean() < 0.5)


def place(rows: pd.DataFrame, target: str, slots: Slots) -> pd.DataFrame:
    """All the rows, with the `origin`, `horizon` and `date` that they have in one of the runs' targets.

    `stated` and `dated` keep the file's origin and date, and `made` is the day from which the row counts.
    `fate` is empty, or why a row has no place. A row that is not `in_run` stands as the file gives it.
    """
    if slots.targets[target].step != "week" or (rows["step"] != "").any():
        return _place(rows, target, slots)
    labels = rows["date"].dropna() if rows["date"].notna().any() else rows["origin"]
    if not weeks_are_ambiguous(days_of(labels), "weekly"):
        return _place(rows, target, slots)
    readings = [_place(_on_fridays(rows, weeks_ahead), target, slots) for weeks_ahead in (-1, 0)]
    confirmed = [placed for placed in readings if actuals_agree(placed)]
    if len(confirmed) != 1:
        check = "its actuals fit neither" if rows["actual"].notna().any() else "nothing shows which"
        raise InputError(
            f"its weeks are dated on weekends, such as {labels.iloc[0]:%F}. Those may end the weeks or start "
            f"them, and {check}. Date each week by its Friday, or give the run's prices as the "
            "column 'actual'."
        )
    return confirmed[0]


def _on_fridays(rows: pd.DataFrame, weeks_ahead: int) -> pd.DataFrame:
    """With each Saturday and Sunday as the Friday before it (-1), or after it (0)."""
    rows = rows.copy()
    for column in ("origin", "date"):
        weekend = rows[column].dt.day_of_week >= 5
        rows.loc[weekend, column] = bar_date(days_of(rows.loc[weekend, column]), "weekly", weeks_ahead)
    return rows


def _origins_met(made: Days, origins: Days) -> Days:
    """NaT after the last origin, and so long before the first that an earlier one would have been met."""
    longest_gap = int(np.diff(origins).astype(int).max(initial=1))
    return np.asarray(np.append(origins, NO_DAY)[origin_met(made, origins, longest_gap - 1)])


def _dates_meant(rows: pd.DataFrame, step: str) -> Days:
    """The date of the bar or period that each row is for; NaT if only a trading calendar could tell."""
    dated = rows["date"].notna().to_numpy()
    meant = np.full(len(rows), NO_DAY)
    meant[dated] = period_end(days_of(rows["date"])[dated], step)
    if step != "day":
        undated = rows[~dated]
        meant[~dated] = period_end(days_of(undated["origin"]), step, undated["horizon"].to_numpy(int))
    return meant


def _look_up(run_rows: pd.DataFrame, index: pd.Index, **keys: object) -> pd.DataFrame:
    """For each value of the keys, the run's row that has it; or a row of gaps."""
    wanted = pd.DataFrame(keys).astype(run_rows.dtypes[list(keys)].to_dict())
    return wanted.merge(run_rows.drop_duplicates(list(keys)), how="left").set_axis(index)


def _place(rows: pd.DataFrame, target: str, slots: Slots) -> pd.DataFrame:
    step = slots.targets[target].step
    run_rows = slots.of[target]
    origins = np.unique(days_of(run_rows["origin"]))
    rows = rows.assign(stated=rows["origin"])
    if slots.keeps_month_ends:
        rows = rows.assign(origin=within_month(days_of(rows["origin"]), origins).astype("M8[s]"))
    placed = rows.assign(target=target, made=rows["origin"], dated=rows["date"])
    if step == "week" and rows["cutoff"].all():  # a cutoff names the last week that the model saw
        placed["made"] = bar_date(days_of(rows["origin"]), "weekly").astype("M8[s]")
    met = _origins_met(days_of(placed["made"]), origins)
    by_date = _look_up(run_rows, rows.index, origin=met, date=_dates_meant(rows, step))
    by_horizon = _look_up(run_rows, rows.index, origin=rows["origin"], horizon=rows["horizon"])

    other_step = ~rows["step"].isin(["", step if step in MONTHS_IN else ""])
    counts_bars = rows["horizon"].notna() & (rows["step"] == "") & (not slots.is_average(target))
    # A published date was projected, and a holiday may have moved it since.
    published = rows["live"].notna()
    moved_by_holiday = published & (step == "day") & is_near(rows, by_horizon["date"])
    takes_horizon = counts_bars & by_horizon["date"].notna() & (rows["date"].isna() | moved_by_holiday)
    # A row with its own horizon and date needs no run, and moves only to the ends of its own bars.
    as_given = counts_bars & rows["date"].notna() & ~published & (by_date["horizon"] != rows["horizon"])
    takes_date = by_date["horizon"].notna() & ~(other_step | takes_horizon | as_given)

    for column in ("origin", "horizon", "date"):
        placed[column] = placed[column].mask(takes_date, by_date[column])
    placed["date"] = placed["date"].mask(takes_horizon, by_horizon["date"])
    placed["last"] = placed["last"].where(placed["origin"] == rows["origin"])
    placed["in_run"] = takes_date | (counts_bars & by_horizon["date"].notna())
    placed["run_actual"] = _look_up(run_rows.dropna(subset="actual"), rows.index, date=placed["date"])[
        "actual"
    ]
    placed["fate"] = np.select(
        [
            takes_date | takes_horizon | as_given,
            other_step,
            placed["made"] > run_rows["origin"].max(),
            np.isnat(met),
        ],
        ["", OTHER_STEP, TOO_LATE, TOO_EARLY],
        OTHER_HORIZON,
    )
    return placed
