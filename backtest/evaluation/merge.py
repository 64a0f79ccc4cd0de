"""Joins runs and outside forecasts into one table, provided that they describe the same world."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import InputError, Note, counted, listing
from backtest.store.tables import BY_FORECASTER, KEYS, Tables, stack

_SIX_DIGITS = 2e-5


@dataclass(frozen=True, eq=False)
class ForecastSet:
    """A run, or a file of forecasts made elsewhere."""

    name: str
    tables: Tables
    record: dict[str, Any]

    @property
    def is_run(self) -> bool:
        return "format_version" in self.record

    def data_end(self, target: str) -> pd.Timestamp:
        """The last day of the prices behind a target; NaT if that is unknown."""
        market = self.record.get("markets", {}).get(self.record["targets"].get(target, {}).get("market"))
        return pd.Timestamp((market or self.record).get("data", {}).get("last"))

    def without(self, labels: Sequence[str]) -> "ForecastSet":
        tables = {name: getattr(self.tables, name) for name in BY_FORECASTER}
        kept = {name: table[~table["forecaster"].isin(labels)] for name, table in tables.items()}
        return replace(self, tables=replace(self.tables, **kept))


def _shown(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%F}"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _without_unfinished(source: ForecastSet, sources: Sequence[ForecastSet], notes: list[str]) -> ForecastSet:
    """A run's last bar may have been unfinished. A later run that has more of that bar takes its place."""
    forecasts, stale = source.tables.forecasts, []
    for target, origin in forecasts.groupby("target")["origin"].max().items():
        end = source.data_end(target)
        for other in sources:
            if not (origin > end and other.data_end(target) > end):
                continue
            lasts = [
                rows.loc[(rows["target"] == target) & (rows["origin"] == origin), "last"]
                for rows in (forecasts, other.tables.forecasts)
            ]
            if len(lasts[1]) and not np.isclose(lasts[0].iloc[0], lasts[1].iloc[0], rtol=_SIX_DIGITS, atol=0):
                stale.append((target, origin))
    if not stale:
        return source
    notes.append(Note(f"Left out what {source.name} forecast from the unfinished bar of {stale[0][1]:%F}."))
    tables = {name: getattr(source.tables, name) for name in ("forecasts", "quantiles", "volatility")}
    kept = {
        name: table[~pd.MultiIndex.from_frame(table[["target", "origin"]]).isin(stale)]
        for name, table in tables.items()
    }
    return replace(source, tables=replace(source.tables, **kept))


def _settled_dates(rows: pd.DataFrame) -> pd.Series:
    """A run only projects the dates beyond its data. Where a holiday has moved one, the later data decide."""
    by_news = rows.sort_values("data_end", ascending=False, kind="stable")
    newest = by_news.groupby(KEYS[1:])["date"].transform("first").reindex(rows.index)
    near = (newest - rows["date"]).abs() <= pd.Timedelta(days=7) + (rows["date"] - rows["origin"]) / 10
    return rows["date"].mask((rows["date"] > rows["data_end"]) & near, newest)


def _agree(rows: pd.DataFrame, column: str, keys: list[str], mend: str) -> pd.Series:
    """The column with one value for each combination of `keys`, which also fills its gaps."""
    groups = rows.groupby(keys, dropna=False)
    values, agreed = rows[column], groups[column].transform("first")
    same = values == agreed if column == "date" else np.isclose(values, agreed, rtol=_SIX_DIGITS, atol=0)
    if (wrong := values.notna() & ~same).any():
        other = rows[wrong].iloc[0]
        one = rows[(rows[keys] == other[keys]).all(axis=1) & values.notna()].iloc[0]
        where = ", ".join(f"{key} {_shown(other[key])}" for key in keys)
        raise InputError(
            f"{wrong.sum():,} rows disagree on the column {column!r}. For {where}, {one['forecaster']} in "
            f"{one['source']} has {_shown(one[column])}, and {other['forecaster']} in {other['source']} has "
            f"{_shown(other[column])}. {mend}"
        )
    return agreed


def _same_horizons(rows: pd.DataFrame) -> None:
    """Sources that share no origin may still count in different bars."""
    days = (rows["date"] - rows["origin"]).dt.days.groupby([rows["horizon"], rows["source"]]).median()
    for horizon, by_source in days.groupby(level=0):
        (_, short), (_, long) = by_source.idxmin(), by_source.idxmax()
        if by_source.max() > 1.5 * by_source.min() + 2:
            raise InputError(
                f"horizon {horizon} has its dates {by_source.min():g} days ahead in {short} and "
                f"{by_source.max():g} in {long}. Count horizons in the same bars."
            )


def _check_labels(sources: Sequence[ForecastSet], notes: list[str]) -> None:
    """A label may recur only for the very same forecasts, as a benchmark does in two runs."""
    for first, second in combinations(sources, 2):
        one, other = first.tables.forecasts, second.tables.forecasts
        shared = [label for label in other["forecaster"].unique() if (one["forecaster"] == label).any()]
        if not shared:
            continue
        if not one["target"].drop_duplicates().isin(other["target"].unique()).any():
            continue  # runs of different markets
        both = one.merge(other, on=KEYS)
        equal = pd.Series(np.isclose(both["forecast_x"], both["forecast_y"], rtol=_SIX_DIGITS, atol=0))
        alike = equal.groupby(both["forecaster"]).all()
        clashes = [label for label in shared if not alike.get(label, False)]
        names = f"{first.name} and {second.name}"
        repeats = len(both) == len(other) and (len(both) == len(one) or not second.is_run)
        if clashes or repeats:
            raise InputError(
                f"{names} both use the label {listing(clashes or shared)}. Rename it, or put a prefix on "
                "the labels of a folder or file by naming it as PREFIX=PATH."
            )
        notes.append(
            Note(f"The label {listing(shared)} is in both {names} with the same forecasts, and counts once.")
        )


def _check_overlap(rows: pd.DataFrame, name: str) -> None:
    """Refuse a source with no forecaster, and no target, horizon and origin, in common with the others."""
    own, others = rows[rows["source"] == name], rows[rows["source"] != name]
    if own.empty or others.empty or own["forecaster"].isin(others["forecaster"].unique()).any():
        return
    for key in ("target", "horizon", "origin"):
        mine, theirs = own[key].drop_duplicates(), others[key].drop_duplicates()
        if not mine.isin(theirs).any():
            if key == "origin":
                mine, theirs = mine[:1], theirs.iloc[(theirs - mine.iloc[0]).abs().argsort()[:1]]
            found, wanted = (listing(values.astype(str), 6) for values in (mine, theirs))
            raise InputError(
                f"{name} and the other sources have no {key} in common: {found} against {wanted}. "
                "Forecasts are compared only where the target, the horizon and the origin's date are equal."
            )


def _rows(source: ForecastSet) -> pd.DataFrame:
    forecasts = source.tables.forecasts
    ends = {target: source.data_end(target) for target in forecasts["target"].unique()}
    return forecasts.assign(source=source.name, data_end=pd.to_datetime(forecasts["target"].map(ends)))


def _volatility(sources: Sequence[ForecastSet]) -> pd.DataFrame:
    """A newer run fills in what an older one could not yet know."""
    rows = stack("volatility", (source.tables.volatility for source in sources))
    return stack("volatility", [rows.groupby(KEYS[1:], sort=False, as_index=False).first()])


def merge(sources: Sequence[ForecastSet], targets: Mapping[str, Any], notes: list[str]) -> Tables:
    """`targets` describes them as `run.json` does."""
    if len(sources) > 1:
        sources = [_without_unfinished(source, sources, notes) for source in sources]
    rows = pd.concat([_rows(source) for source in sources], ignore_index=True)
    kinds = rows["target"].map({name: about["kind"] for name, about in targets.items()})
    rows["date"] = _settled_dates(rows)
    rows["date"] = _agree(rows, "date", KEYS[1:], "Count horizons in the same bars, and date them alike.")
    _same_horizons(rows[kinds != "average"].dropna(subset="date"))
    markets = [{targets[name]["market"] for name in source.record["targets"]} for source in sources]
    for source, own in zip(sources[::-1], markets[::-1]):
        if None in own or sum(bool(own & others) for others in markets) > 1:
            _check_overlap(rows, source.name)
    if (undated := rows["date"].isna()).any():
        row = rows[undated].iloc[0]
        raise InputError(
            f"{row['source']}: no date for {counted(undated.sum(), 'forecast')}, and no other source has the "
            f"target, origin and horizon (first: {row['target']}, {row['origin']:%F}, {row['horizon']}). "
            "Add the columns date and actual, or use a run's origins."
        )
    mend = "Compare forecasts of the same prices; beside a run, a file may leave that column out."
    rows["actual"] = _agree(rows, "actual", ["target", "date"], mend)
    # The contracts of a strip, and so its price at the origin, depend on the horizon.
    fixed = kinds.isin(["price", "average"])
    rows["last"] = pd.concat(
        [
            _agree(rows[fixed], "last", ["target", "origin"], mend),
            _agree(rows[~fixed], "last", KEYS[1:], mend),
        ]
    )
    if rows["actual"].isna().all():
        notes.append(
            "No forecast has an actual, so none can be judged. Add the column actual, or a run that has them."
        )
    _check_labels(sources, notes)

    def joined(name: str, keys: list[str]) -> pd.DataFrame:
        table = stack(name, (getattr(source.tables, name) for source in sources))
        if len(sources) == 1:
            return table
        if "market" in table:
            table["market"], keys = table["market"].fillna(""), [*keys, "market"]
        return table.drop_duplicates(keys, ignore_index=True)

    return Tables(
        stack("forecasts", [rows.drop_duplicates(KEYS)]),
        joined("quantiles", [*KEYS, "quantile"]),
        joined("fits", ["forecaster", "origin"]),
        joined("parameters", ["forecaster", "origin", "parameter"]),
        _volatility(sources),
    )
