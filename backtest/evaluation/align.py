"""Places outside forecasts on the targets, origins and horizons of the runs beside them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.api.description import TargetDescription
from backtest.api.history import Days
from backtest.errors import InputError, counted, listing
from backtest.evaluation.outside import QUANTILE_COLUMNS
from backtest.evaluation.periods import period_end, periods_ahead
from backtest.notices import Notice, caution, note
from backtest.reading.periods import MONTHS_IN
from backtest.store.tables import KEYS

_NO_DAY = np.datetime64("NaT", "D")
_FAR = 1.5
"""A ratio to the price at the origin that no sound forecaster keeps up at its shortest horizon."""


@dataclass(frozen=True, eq=False)
class Slots:
    """What the runs forecast."""

    rows: pd.DataFrame
    """Each `target`, `origin`, `horizon` and `date` once, with its `last`."""
    targets: Mapping[str, TargetDescription]
    mean_bars: bool
    real: bool
    """Whether the prices are deflated."""

    def is_average(self, target: str) -> bool:
        return bool(self.targets[target].kind == "average")

    def by(self, step: str) -> list[str]:
        """The targets that are forecast by this period: the averages, or else prices on such bars."""
        names = [name for name, about in self.targets.items() if about.step == step]
        return [name for name in names if self.is_average(name)] or names


def _days(column: pd.Series) -> Days:
    return np.asarray(column.to_numpy("M8[D]"))


def _next_origins(made: Days, origins: Days) -> Days:
    """NaT after the last origin, and so long before the first that an earlier one would have been met."""
    longest_wait = np.timedelta64(np.diff(origins).astype(int).max(initial=1), "D")
    met = np.append(origins, _NO_DAY)[np.searchsorted(origins, made)]
    return np.where(made > origins[0] - longest_wait, met, _NO_DAY)


def _wanted_dates(rows: pd.DataFrame, step: str) -> Days:
    """The date of the bar or period that each row is for; NaT if only a trading calendar could tell."""
    dated = rows["date"].notna().to_numpy()
    counts = rows["horizon"].notna().to_numpy()
    wanted = np.full(len(rows), _NO_DAY)
    wanted[dated] = period_end(_days(rows["date"])[dated], step)
    if step != "day":
        undated = rows[counts & ~dated]
        wanted[counts & ~dated] = period_end(_days(undated["origin"]), step, undated["horizon"].to_numpy(int))
    if step in MONTHS_IN:
        wanted[~rows["step"].isin(["", step]).to_numpy()] = _NO_DAY
    else:
        wanted[(rows["step"] != "").to_numpy()] = _NO_DAY
    return wanted


def _place(rows: pd.DataFrame, target: str, slots: Slots) -> pd.DataFrame:
    """The rows that have a place in one of the runs' targets, with the day on which each was `made`."""
    run_rows = slots.rows[slots.rows["target"] == target].drop(columns="last")
    rows = rows.assign(target=target, made=rows["origin"])
    met = _next_origins(_days(rows["origin"]), np.unique(_days(run_rows["origin"])))
    wanted = pd.DataFrame({"origin": met, "date": _wanted_dates(rows, slots.targets[target].step)})
    slot = wanted.astype("M8[s]").merge(run_rows.drop_duplicates(["origin", "date"]), how="left")
    slot = slot.set_axis(rows.index)
    matched = slot["horizon"].notna()
    if slots.is_average(target):
        as_given = pd.Series(False, rows.index)
    else:
        # A row with its own horizon and date needs no run, and moves only to the end of its own bar.
        on_origin = rows["origin"] == slot["origin"]
        complete = rows["horizon"].notna() & rows["date"].notna() & (rows["step"] == "")
        pairs = pd.MultiIndex.from_frame(rows[["origin", "horizon"]])
        in_run = pairs.isin(
            pd.MultiIndex.from_frame(run_rows[["origin", "horizon"]].astype({"horizon": float}))
        )
        same_bar = ~on_origin & (slot["horizon"] == rows["horizon"])
        as_given = (complete & ~same_bar) | (in_run & rows["date"].isna())
    moved = rows[matched & ~as_given].copy()
    moved[["origin", "horizon", "date"]] = slot.loc[moved.index, ["origin", "horizon", "date"]]
    moved.loc[moved["origin"] != moved["made"], "last"] = np.nan
    return pd.concat([rows[as_given], moved])


def _target(rows: pd.DataFrame, market: str, named: str, step: str, slots: Slots) -> str | None:
    """The runs' name for the rows' target. If they name none: the one that they fit, if any."""
    if named:
        return f"{market}.{named}" if f"{market}.{named}" in slots.targets else named
    fitting = slots.by(step) if step else [name for name in slots.targets if len(_place(rows, name, slots))]
    if market and any(about.market for about in slots.targets.values()):
        fitting = [name for name in fitting if slots.targets[name].market == market]
    if len(fitting) > 1:
        raise InputError(
            f"it names no target, and its forecasts fit {listing(fitting)}. Add a column 'target'."
        )
    return fitting[0] if fitting else None


def _nothing_fits(rows: pd.DataFrame, slots: Slots) -> InputError:
    row = rows.iloc[0]
    named = [name for name in rows["target"].unique() if name]
    if named and not set(named) & set(slots.targets):
        return InputError(
            f"it and the runs have no target in common: {listing(named)} against {listing(slots.targets)}."
        )
    if row["step"] and row["target"] not in ("", *slots.by(row["step"])) and slots.by(row["step"]):
        return InputError(
            f"its forecasts are by {row['step']}, and {row['target']} is not. "
            f"Name the target {listing(slots.by(row['step']))}, or leave that column out."
        )
    if row["step"] and not slots.by(row["step"]):
        return InputError(
            f"its forecasts are by {row['step']}, and no target of the run is. "
            f'Give the study a target with average = "{row["step"]}". Quarters are written as 2019Q3.'
        )
    wanted = f"{row['date']:%F}" if pd.notna(row["date"]) else f"horizon {row['horizon']:.0f}"
    origins = slots.rows["origin"]
    return InputError(
        f"the run has none of its forecasts' origins and dates. The first was made on {row['origin']:%F} for "
        f"{wanted}; the run's origins go from {origins.min():%F} to {origins.max():%F}, with horizons "
        f"{listing(np.unique(slots.rows['horizon']))}. Give the study those origins and horizons."
    )


def _about(placed: pd.DataFrame, given: int, slots: Slots) -> Iterator[Notice]:
    left_out = given - len(placed)
    if left_out:
        yield caution(
            f"Left out {left_out:,} of {counted(given, 'forecast')}, for periods or from origins that the "
            "run did not forecast.",
            "To judge them, give the study those origins and horizons.",
        )
    waits = (placed["origin"] - placed["made"]).dt.days
    if waits.any():
        cause = (
            f"{counted((waits > 0).sum(), 'forecast')} met the run's next origin, up to "
            f"{counted(waits.max(), 'day')} after being made. The run's forecasters knew the prices "
            "in between."
        )
        yield caution(cause, "Move the study's origins nearer.") if waits.max() > 5 else note(cause)
    for target in placed.loc[placed["step"] != "", "target"].unique():
        if target in slots.targets and not (slots.is_average(target) or slots.mean_bars):
            yield caution(
                f"Forecasts by month are judged against {target} at each month's end.",
                'If they are of averages, give the study a target with average = "month".',
            )


def _doubts(placed: pd.DataFrame, slots: Slots) -> Iterator[Notice]:
    """Signs that the figures are not in the run's unit."""
    if slots.real:
        yield caution(
            "The run's prices are real, and these forecasts are judged as they stand.",
            "They must be in the same money; compare nominal ones with a run that has no `deflate`.",
        )
    rows = placed[[*KEYS, "forecast"]].merge(slots.rows.astype({"horizon": float}), on=KEYS[1:])
    for (label, target), series in rows.groupby(["forecaster", "target"]):
        nearest = series[series["horizon"] == series["horizon"].min()]
        ratio = (nearest["forecast"] / nearest["last"]).median()
        if not slots.targets[target].signed and (ratio > _FAR or ratio < 1 / _FAR):
            yield caution(
                f"The nearest forecasts of {label} are typically {ratio:.3g} times the price of {target} at "
                "the origin.",
                "Check their unit and currency.",
            )
    bands = placed[QUANTILE_COLUMNS]
    outside = (bands.max(axis=1) < placed["forecast"]) | (bands.min(axis=1) > placed["forecast"])
    has_band = bands.count(axis=1) > 1
    if 2 * (outside & has_band).sum() > has_band.sum():
        yield caution(
            "Most forecasts lie outside their own quantiles.", "Give those as prices, not as differences."
        )


def _standing_alone(rows: pd.DataFrame) -> pd.DataFrame:
    """Without a run, a period gives the horizon: 0 for the one that holds the origin."""
    if (rows["target"] == "").any():
        raise InputError("it has no column 'target'. Add one, or name a run beside it.")
    rows = rows.assign(horizon=np.where(rows["step"] == "", rows["horizon"], periods_ahead(rows)))
    if rows["horizon"].isna().any():
        raise InputError("it has no column 'horizon'. Add one, or name a run beside it.")
    if (rows.groupby("target")["step"].nunique() > 1).any():
        raise InputError("one target has periods of different lengths. Give each length a target of its own.")
    return rows[rows["horizon"] >= 0]


def align(rows: pd.DataFrame, slots: Slots | None) -> tuple[pd.DataFrame, list[Notice]]:
    """Outside forecasts, each with a target, origin and horizon; and notices of what was moved or left out.

    A forecast made between origins meets the next one, never an earlier one.
    """
    if slots is None:
        return _standing_alone(rows), []
    parts = [rows[:0].assign(made=rows["origin"][:0])]
    for (market, named, step), group in rows.groupby(["market", "target", "step"], sort=False):
        target = _target(group, market, named, step, slots)
        if target in slots.targets:
            parts.append(_place(group, str(target), slots))
        elif named:
            complete = group.dropna(subset=["horizon", "date"])
            parts.append(complete.assign(made=complete["origin"]))
    placed = pd.concat([part for part in parts if len(part)] or parts[:1]).sort_index()
    if placed.empty:
        raise _nothing_fits(rows, slots)
    notices = [*_about(placed, len(rows), slots), *_doubts(placed, slots)]
    latest = placed["made"] == placed.groupby(KEYS)["made"].transform("max")
    if not latest.all():
        notices.append(
            note(f"Left out {counted((~latest).sum(), 'forecast')} revised before the next origin.")
        )
    return placed[latest], notices
