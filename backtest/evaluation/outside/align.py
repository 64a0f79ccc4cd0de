"""Places outside forecasts on the targets, origins and horizons of the runs beside them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.accounts import Account, AccountLine
from backtest.errors import InputError, listing
from backtest.evaluation.outside import cautions, hints
from backtest.evaluation.outside.bands import about_bands
from backtest.evaluation.outside.reading import ForecastFile
from backtest.evaluation.outside.slots import OTHER_STEP, Slots, days_of, disagreeing
from backtest.evaluation.outside.targets import OTHER_MARKET, OTHER_TARGET, TargetFinder, unplaced
from backtest.evaluation.periods import periods_ahead
from backtest.notices import Notice
from backtest.reading.entries import source_names
from backtest.store.tables import KEYS


@dataclass(frozen=True, eq=False)
class AlignedForecasts:
    rows: pd.DataFrame
    """Each with a target, origin and horizon."""
    quantiles: pd.DataFrame
    """The same rows, with a column for each level."""
    accounts: tuple[AccountLine, ...]
    notices: tuple[Notice, ...]


def align(file: ForecastFile, slots: Slots | None) -> AlignedForecasts:
    """A forecast made between origins meets the next one, never an earlier one."""
    notices = list(file.notices)
    if slots is None:
        rows = _standing_alone(file.rows)
    else:
        finder = TargetFinder(file.rows, file.naming, slots)
        rows = _latest_rounds(finder.placed())
        notices += finder.notices
    placed = rows[rows["fate"] == ""]
    if slots is not None:
        if placed.empty:
            raise _nothing_fits(rows, slots)
        _check_actuals(placed)
        notices += cautions.about_left_out(rows, slots)
        notices += cautions.about_dates(placed, slots)
        notices += cautions.about_horizons(placed, slots)
        notices += cautions.about_units(placed, slots)
        notices += cautions.about_latest_prices(placed, slots)
        notices += hints.about_titles(file.table, placed, slots)
        notices += hints.about_horizon_steps(file.table, placed, slots)
        # A backtest's actuals are only checked: its last may be that of an unfinished bar.
        placed = placed.assign(actual=placed["actual"].mask(placed["cutoff"] & placed["in_run"]))
    _check_distinct(placed, file.table.dialect.unit)
    quantiles = file.quantiles.loc[placed.index]
    notices += cautions.about_month_starts(placed)
    notices += cautions.about_live_rounds(rows)
    notices += about_bands(placed, quantiles)
    return AlignedForecasts(placed, quantiles, _accounts(file, rows, placed), tuple(dict.fromkeys(notices)))


def _standing_alone(rows: pd.DataFrame) -> pd.DataFrame:
    """Without a run, a period gives the horizon: 0 for the one that holds the origin."""
    targets = rows["target"].where(rows["target"] != "", rows["series"])
    if (targets == "").any():
        raise InputError("it has no column 'target'. Add one, or name a run beside it.")
    if rows["series"].groupby([rows["market"], targets]).nunique().max() > 1:
        targets = rows["series"] + "." + targets
    if rows["market"].nunique() > 1:
        is_bare = (rows["market"] != "") & ~rows["target"].str.contains(".", regex=False)
        targets = targets.mask(is_bare, rows["market"] + "." + targets)
    rows = rows.assign(
        target=targets, horizon=np.where(rows["step"] == "", rows["horizon"], periods_ahead(rows))
    )
    if rows["cutoff"].all():
        rows["horizon"] = rows["horizon"].fillna(_bars_after_cutoff(rows))
        rows["step"] = ""  # nothing says that they are averages
    if rows["horizon"].isna().any():
        raise InputError("it has no column 'horizon'. Add one, or name a run beside it.")
    if (rows.groupby("target")["step"].nunique() > 1).any():
        raise InputError("one target has periods of different lengths. Give each length a target of its own.")
    return unplaced(rows, "")


def _bars_after_cutoff(rows: pd.DataFrame) -> pd.Series:
    """The bars of a backtest are all the dates that it names."""
    horizons = pd.Series(np.nan, rows.index)
    for _, series in rows.groupby("target"):
        bars = np.union1d(series["origin"], series["date"])
        horizons[series.index] = bars.searchsorted(series["date"]) - bars.searchsorted(series["origin"])
    return horizons


def _latest_rounds(rows: pd.DataFrame) -> pd.DataFrame:
    """Of two forecasts that meet the same origin, the later counts."""
    placed = rows[rows["fate"] == ""]
    revised = placed.index[placed["made"] < placed.groupby(KEYS)["made"].transform("max")]
    return rows.assign(fate=rows["fate"].mask(rows.index.isin(revised), cautions.REVISED))


def _check_distinct(placed: pd.DataFrame, unit: str) -> None:
    twins = placed[placed.duplicated(KEYS, keep=False)].sort_values(KEYS, kind="stable")
    if twins.empty:
        return
    first = twins.iloc[0]
    second = twins.iloc[1]
    cause = (
        f"{unit}s {first['line']} and {second['line']} are both {first['forecaster']}'s forecast of "
        f"{first['target']} from {first['origin']:%F} at horizon {first['horizon']:.0f}."
    )
    if pd.notna(first["dated"]) and first["dated"] != second["dated"]:
        raise InputError(
            f"{cause} They are for {first['dated']:%F} and {second['dated']:%F}, which the run does not tell "
            "apart. Keep one row for each of its bars or periods, or use a run with shorter ones."
        )
    raise InputError(f"{cause} Remove one, or give each its own 'forecaster'.")


def _check_actuals(placed: pd.DataFrame) -> None:
    """Those of a backtest, which show whether it was made on the run's prices."""
    differs = disagreeing(placed[placed["cutoff"]])
    if differs.any():
        row = placed.loc[differs.idxmax()]
        raise InputError(
            f"its column 'y' is not the run's actual in {differs.sum():,} of {len(differs):,} forecasts: for "
            f"{row['target']} on {row['date']:%F} it has {row['actual']:.8g}, and the run "
            f"{row['run_actual']:.8g}. "
            "Make both from the same prices and bars (means or last prices, and not logs)."
        )


def _nothing_fits(rows: pd.DataFrame, slots: Slots) -> InputError:
    rows = rows[rows["fate"] != OTHER_MARKET]
    row = rows.iloc[0]
    named = [name for name in rows["target"].unique() if name] or list(rows["series"].unique())
    if row["step"] and not slots.by(row["step"]):
        return InputError(
            f"its forecasts are by {row['step']}, and no target of the run is. "
            f'Give the study a target with average = "{row["step"]}". Quarters are written as 2019Q3.'
        )
    if (rows["fate"] == OTHER_TARGET).all():
        return InputError(
            f"it and the runs have no target in common: {listing(named)} against {listing(slots.targets)}."
        )
    if row["fate"] == OTHER_STEP:
        return InputError(
            f"its forecasts are by {row['step']}, and {row['target']} is not. "
            f"Name the target {listing(slots.by(row['step']))}, or leave that column out."
        )
    wanted = f"{row['date']:%F}" if pd.notna(row["date"]) else f"horizon {row['horizon']:.0f}"
    origins = slots.rows["origin"]
    return InputError(
        f"the run has none of its forecasts' origins and dates. The first was made on {row['origin']:%F} for "
        f"{wanted}; the run's origins go from {origins.min():%F} to {origins.max():%F}, with horizons "
        f"{listing(np.unique(slots.rows['horizon']))}. Give the study those origins and horizons."
    )


def _accounts(file: ForecastFile, rows: pd.DataFrame, placed: pd.DataFrame) -> tuple[AccountLine, ...]:
    """Of the file's rows, columns and figures, and of the forecasts that those make up."""
    figures = file.figures
    forecasts = Account("forecasts", len(file.rows))
    for fate, left_out in rows[rows["fate"] != ""].groupby("fate", sort=False):
        figures = figures.without(figures.frame["number"].isin(left_out.index), fate)
        forecasts.drop(fate, len(left_out), np.unique(days_of(left_out["made"])))
    [name] = source_names(figures.tables)
    return (*figures.accounts("figures"), *forecasts.close(name, len(placed)))
