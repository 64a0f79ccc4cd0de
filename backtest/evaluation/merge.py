"""Joins runs and outside forecasts into one table, provided that they describe the same world."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from backtest.api.description import TargetDescription
from backtest.errors import InputError, counted, listing
from backtest.evaluation.forecast_set import ForecastSet
from backtest.notices import Notice, caution, note
from backtest.store.tables import KEYS, Tables, stack

_SIX_DIGITS = 2e-5
_SLOT = ["target", "origin", "horizon"]
"""What a forecast is of, whoever made it."""


def same_figures(first: pd.Series | float, second: pd.Series | float) -> np.ndarray:
    """As far as a file that was saved with six digits can tell."""
    return np.asarray(np.isclose(first, second, rtol=_SIX_DIGITS, atol=0))


def _shown(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%F}"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _last_prices(source: ForecastSet, target: str, origin: pd.Timestamp) -> pd.Series:
    rows = source.tables.forecasts
    return rows.loc[(rows["target"] == target) & (rows["origin"] == origin), "last"]


def _is_superseded(source: ForecastSet, other: ForecastSet, target: str, origin: pd.Timestamp) -> bool:
    """Whether the source's data end within the bar of this origin, and the other has more of that bar."""
    end = source.data_end(target)
    if not (origin > end and other.data_end(target) > end):
        return False
    later = _last_prices(other, target, origin)
    return len(later) > 0 and not same_figures(_last_prices(source, target, origin).iloc[0], later.iloc[0])


def _without_unfinished(
    source: ForecastSet, sources: Sequence[ForecastSet], notices: list[Notice]
) -> ForecastSet:
    """A run's last bar may have been unfinished. A later run that has more of that bar takes its place."""
    superseded = []
    for target, origin in source.tables.forecasts.groupby("target")["origin"].max().items():
        if any(_is_superseded(source, other, target, origin) for other in sources):
            superseded.append((target, origin))
    if not superseded:
        return source
    _, origin = superseded[0]
    notices.append(note(f"Left out what {source.name} forecast from the unfinished bar of {origin:%F}."))
    kept = {}
    for name in ("forecasts", "quantiles", "volatility"):
        table = getattr(source.tables, name)
        kept[name] = table[~pd.MultiIndex.from_frame(table[["target", "origin"]]).isin(superseded)]
    return replace(source, tables=replace(source.tables, **kept))


def is_near(rows: pd.DataFrame, dates: pd.Series) -> pd.Series:
    """Whether holidays may have moved each row's projected `date` to the other."""
    return (dates - rows["date"]).abs() <= pd.Timedelta(days=7) + (rows["date"] - rows["origin"]) / 10


def _settled_dates(rows: pd.DataFrame) -> pd.Series:
    """A run only projects the dates beyond its data. Where a holiday has moved one, the later data decide."""
    newest_first = rows.sort_values("data_end", ascending=False, kind="stable")
    newest = newest_first.groupby(_SLOT)["date"].transform("first").reindex(rows.index)
    return rows["date"].mask((rows["date"] > rows["data_end"]) & is_near(rows, newest), newest)


def _agreed(rows: pd.DataFrame, column: str, keys: list[str], mend: str) -> pd.Series:
    """The column with one value for each combination of `keys`, which also fills its gaps."""
    values = rows[column]
    agreed = rows.groupby(keys, dropna=False)[column].transform("first")
    same = values == agreed if column == "date" else same_figures(values, agreed)
    differs = values.notna() & ~same
    if differs.any():
        second = rows[differs].iloc[0]
        first = rows[(rows[keys] == second[keys]).all(axis=1) & values.notna()].iloc[0]
        where = ", ".join(f"{key} {_shown(second[key])}" for key in keys)
        raise InputError(
            f"{differs.sum():,} rows disagree on the column {column!r}. For {where}, "
            f"{first['forecaster']} in {first['source']} has {_shown(first[column])}, and "
            f"{second['forecaster']} in {second['source']} has {_shown(second[column])}. {mend}"
        )
    return agreed


def _check_horizons(rows: pd.DataFrame) -> None:
    """Sources that share no origin may still count in different bars."""
    days = (rows["date"] - rows["origin"]).dt.days.groupby([rows["horizon"], rows["source"]]).median()
    for horizon, by_source in days.groupby(level=0):
        if by_source.max() > 1.5 * by_source.min() + 2:
            _, shortest = by_source.idxmin()
            _, longest = by_source.idxmax()
            raise InputError(
                f"horizon {horizon} has its dates {by_source.min():g} days ahead in {shortest} and "
                f"{by_source.max():g} in {longest}. Count horizons in the same bars."
            )


def _check_labels(first: ForecastSet, second: ForecastSet, notices: list[Notice]) -> None:
    """A label may recur only for the very same forecasts, as a benchmark does in two runs."""
    first_rows = first.tables.forecasts
    second_rows = second.tables.forecasts
    first_labels = set(first_rows["forecaster"].unique())
    shared = [label for label in second_rows["forecaster"].unique() if label in first_labels]
    of_other_markets = set(first_rows["target"].unique()).isdisjoint(second_rows["target"].unique())
    if not shared or of_other_markets:
        return
    both = first_rows.merge(second_rows, on=KEYS)
    alike = pd.Series(same_figures(both["forecast_x"], both["forecast_y"])).groupby(both["forecaster"]).all()
    clashes = [label for label in shared if not alike.get(label, False)]
    names = f"{first.name} and {second.name}"
    only_repeats = len(both) == len(second_rows) and (len(both) == len(first_rows) or not second.is_run)
    if clashes or only_repeats:
        raise InputError(
            f"{names} both use the label {listing(clashes or shared)}. Rename it, or put a prefix on "
            "the labels of a folder or file by naming it as PREFIX=PATH."
        )
    notices.append(
        note(f"The label {listing(shared)} is in both {names} with the same forecasts, and counts once.")
    )


def _check_overlap(rows: pd.DataFrame, name: str) -> None:
    """Refuse a source with no forecaster, and no target, horizon and origin, in common with the others."""
    its_rows = rows[rows["source"] == name]
    other_rows = rows[rows["source"] != name]
    if its_rows.empty or other_rows.empty:
        return
    if its_rows["forecaster"].isin(other_rows["forecaster"].unique()).any():
        return
    for key in ("target", "horizon", "origin"):
        its_values = its_rows[key].drop_duplicates()
        other_values = other_rows[key].drop_duplicates()
        if its_values.isin(other_values).any():
            continue
        if key == "origin":  # its first, beside the nearest of the others'
            its_values = its_values[:1]
            other_values = other_values.iloc[(other_values - its_values.iloc[0]).abs().argsort()[:1]]
        raise InputError(
            f"{name} and the other sources have no {key} in common: {listing(its_values.astype(str), 6)} "
            f"against {listing(other_values.astype(str), 6)}. Forecasts are compared only where the target, "
            "the horizon and the origin's date are equal."
        )


def _check_overlaps(
    rows: pd.DataFrame, sources: Sequence[ForecastSet], targets: Mapping[str, TargetDescription]
) -> None:
    """A source that alone has its markets need not overlap any other."""
    markets = {source: {targets[name].market for name in source.description.targets} for source in sources}
    for source in reversed(sources):
        shares_market = any(markets[source] & markets[other] for other in sources if other is not source)
        if "" in markets[source] or shares_market:
            _check_overlap(rows, source.name)


def _check_dated(rows: pd.DataFrame) -> None:
    undated = rows[rows["date"].isna()]
    if len(undated):
        row = undated.iloc[0]
        raise InputError(
            f"{row['source']}: no date for {counted(len(undated), 'forecast')}, and no other source has the "
            f"target, origin and horizon (first: {row['target']}, {row['origin']:%F}, {row['horizon']}). "
            "Add the columns date and actual, or use a run's origins."
        )


def _rows(source: ForecastSet) -> pd.DataFrame:
    forecasts = source.tables.forecasts
    ends = {target: source.data_end(target) for target in forecasts["target"].unique()}
    return forecasts.assign(source=source.name, data_end=pd.to_datetime(forecasts["target"].map(ends)))


def _joint_forecasts(
    sources: Sequence[ForecastSet], targets: Mapping[str, TargetDescription]
) -> pd.DataFrame:
    rows = pd.concat([_rows(source) for source in sources], ignore_index=True)
    kinds = rows["target"].map({name: target.kind for name, target in targets.items()})
    rows["date"] = _settled_dates(rows)
    rows["date"] = _agreed(rows, "date", _SLOT, "Count horizons in the same bars, and date them alike.")
    _check_horizons(rows[kinds != "average"].dropna(subset="date"))
    _check_overlaps(rows, sources, targets)
    _check_dated(rows)

    mend = "Compare forecasts of the same prices; beside a run, a file may leave that column out."
    rows["actual"] = _agreed(rows, "actual", ["target", "date"], mend)
    # The contracts of a strip, and so its price at the origin, depend on the horizon.
    without_strips = kinds.isin(["price", "average"])
    by_origin = _agreed(rows[without_strips], "last", ["target", "origin"], mend)
    by_horizon = _agreed(rows[~without_strips], "last", _SLOT, mend)
    rows["last"] = pd.concat([by_origin, by_horizon])
    return stack("forecasts", [rows.drop_duplicates(KEYS)])


def _joint_table(sources: Sequence[ForecastSet], name: str, keys: list[str]) -> pd.DataFrame:
    table = stack(name, (getattr(source.tables, name) for source in sources))
    if len(sources) == 1:
        return table
    if "market" in table:
        table["market"] = table["market"].fillna("")
        keys = [*keys, "market"]
    return table.drop_duplicates(keys, ignore_index=True)


def _joint_volatility(sources: Sequence[ForecastSet]) -> pd.DataFrame:
    """A newer run fills in what an older one could not yet know."""
    rows = stack("volatility", (source.tables.volatility for source in sources))
    return stack("volatility", [rows.groupby(_SLOT, sort=False, as_index=False).first()])


def merge(
    sources: Sequence[ForecastSet], targets: Mapping[str, TargetDescription], notices: list[Notice]
) -> Tables:
    if len(sources) > 1:
        sources = [_without_unfinished(source, sources, notices) for source in sources]
    forecasts = _joint_forecasts(sources, targets)
    if forecasts["actual"].isna().all():
        cause = "No forecast has an actual, so none can be judged."
        notices.append(caution(cause, "Add the column actual, or a run that has them."))
    for first, second in combinations(sources, 2):
        _check_labels(first, second, notices)
    return Tables(
        forecasts,
        _joint_table(sources, "quantiles", [*KEYS, "quantile"]),
        _joint_table(sources, "fits", ["forecaster", "origin"]),
        _joint_table(sources, "parameters", ["forecaster", "origin", "parameter"]),
        _joint_volatility(sources),
    )
