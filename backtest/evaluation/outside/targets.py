"""Which of the runs' targets an outside series forecasts. Rows of another market never get one."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np
import pandas as pd

from backtest.api.prices import is_price, respelt
from backtest.errors import InputError, listing
from backtest.evaluation.outside.slots import OTHER_HORIZON, Slots, actuals_agree, place
from backtest.notices import Notice, caution, note
from backtest.reading.names import few
from backtest.reading.where import where_setting

OTHER_MARKET = "of another market or series"
OTHER_TARGET = "the run has no such target"


@dataclass(frozen=True)
class NamingColumn:
    """A column that says which market or series each row is of."""

    header: str
    binding: bool
    """Whether a name that the run does not know must be another market's, and cannot be an arbitrary id."""


@dataclass(frozen=True)
class Meaning:
    """What a name stands for. Empty where it leaves that open."""

    market: str = ""
    target: str = ""


def words_of(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", normalize("NFKC", name).casefold()))


def markets_called(name: str, slots: Slots) -> list[str]:
    """Those that have this name, or else those whose title starts with it, as "WTI crude oil" does."""
    words = words_of(name)
    exact = []
    shortened = []
    for market, names in slots.market_names.items():
        known = [words_of(known_name) for known_name in names]
        if "".join(words) in map("".join, known):
            exact.append(market)
        elif words and any(title[: len(words)] == words for title in known):
            shortened.append(market)
    return exact or shortened


def _without_market(target: str, slots: Slots) -> str:
    market = slots.targets[target].market
    return target.removeprefix(f"{market}.") if market else target


def _meaning(name: str, slots: Slots) -> Meaning | None:
    """None for a name that says nothing to the runs."""
    words = words_of(name)
    for target, description in slots.targets.items():
        bare = _without_market(target, slots)
        if words == words_of(bare):
            return Meaning(target=bare)
        for market_name in slots.market_names.get(description.market, ()):
            if words == words_of(f"{market_name} {bare}"):
                return Meaning(description.market, bare)
    markets = markets_called(name, slots)
    if len(markets) == 1:
        return Meaning(market=markets[0])
    return Meaning(target=respelt(name)) if is_price(respelt(name)) else None


def _candidates(named: str, step: str, meanings: list[Meaning], slots: Slots) -> list[str]:
    """The runs' targets that all the names allow."""
    if named in slots.targets:
        targets = [named]
    elif named:
        targets = [name for name in slots.targets if named == _without_market(name, slots)]
    elif step and not any(meaning.target for meaning in meanings):
        targets = [name for name, target in slots.targets.items() if target.step == step]
    else:
        targets = list(slots.targets)
    for meaning in meanings:
        if meaning.market:
            targets = [name for name in targets if slots.targets[name].market in (meaning.market, "")]
            targets = [name for name in targets if slots.targets[name].market or name == named]
        if meaning.target and not named:
            targets = [name for name in targets if _without_market(name, slots) == meaning.target]
    return list(dict.fromkeys(targets))


def unplaced(rows: pd.DataFrame, fate: str | np.ndarray) -> pd.DataFrame:
    """The rows as the file gives them, with the columns that `place` adds."""
    rows = rows.assign(stated=rows["origin"], made=rows["origin"], dated=rows["date"])
    return rows.assign(in_run=False, run_actual=np.nan, fate=fate)


def _best_fit(rows: pd.DataFrame, placings: Mapping[str, pd.DataFrame], slots: Slots) -> pd.DataFrame:
    if len(placings) == 1:
        return next(iter(placings.values()))
    fitting = [target for target, placed in placings.items() if (placed["fate"] == "").any()]
    confirmed = [target for target in fitting if actuals_agree(placings[target])]
    by_period = [target for target in fitting if target in slots.by(rows["step"].iloc[0])]
    fitting = confirmed or by_period or fitting
    if len(fitting) > 1:
        missing = "market" if rows["target"].iloc[0] else "target"
        raise InputError(
            f"it names no {missing}, and its forecasts fit {listing(fitting)}. Add a column {missing!r}."
        )
    return placings[fitting[0]] if fitting else unplaced(rows, OTHER_HORIZON)


def _without_target(rows: pd.DataFrame) -> pd.DataFrame:
    """A target that the runs lack is judged on its own, if its rows need no run."""
    complete = (rows["target"] != "") & rows["horizon"].notna() & rows["date"].notna() & rows["live"].isna()
    return unplaced(rows, np.where(complete, "", OTHER_TARGET))


class TargetFinder:
    """Places one file's rows, series by series."""

    def __init__(self, rows: pd.DataFrame, naming: Mapping[str, NamingColumn], slots: Slots) -> None:
        self._rows = rows
        self._naming = naming
        self._slots = slots
        self._strangers: dict[str, list[str]] = {}
        """By column of `rows`: the names whose rows were left out."""
        self.notices: list[Notice] = []

    def placed(self) -> pd.DataFrame:
        """Every row, with the columns of `place`."""
        groups = self._rows.groupby(["market", "series", "target", "step"], sort=False)
        placed = pd.concat([self._place_series(rows) for _, rows in groups]).sort_index()
        for notice in self._about_strangers():
            if (placed["fate"] == OTHER_MARKET).all():
                raise InputError(f"{notice.cause} {notice.mend}")
            self.notices.append(notice)
        return placed

    def _place_series(self, rows: pd.DataFrame) -> pd.DataFrame:
        first = rows.iloc[0]
        meanings = {column: _meaning(first[column], self._slots) for column in self._naming}
        known = [meaning for meaning in meanings.values() if meaning]
        unknown = [column for column, meaning in meanings.items() if not meaning]
        named = first["target"]
        spelt_out = _meaning(named, self._slots) if named not in self._slots.targets else None
        if spelt_out and spelt_out.target:  # such as "Quarter", or "WTI F1"
            named = spelt_out.target
            known.append(spelt_out)
        targets = _candidates(named, first["step"], known, self._slots)
        if not targets and known and first["target"] in self._slots.targets:
            return self._leave_out(rows, next(iter(meanings)))  # its market and its target disagree
        if not targets:
            doubted = [column for column in unknown if not self._may_be_the_runs(first, column)]
            return self._leave_out(rows, doubted[0]) if doubted else _without_target(rows)

        placings = {target: place(rows, target, self._slots) for target in targets}
        if any(map(actuals_agree, placings.values())):
            return _best_fit(rows, placings, self._slots)
        for column in unknown:
            if not self._may_be_the_runs(first, column):
                return self._leave_out(rows, column)
        self.notices += [self._taken_on_trust(column, first[column]) for column in unknown if first[column]]
        return _best_fit(rows, placings, self._slots)

    def _may_be_the_runs(self, row: pd.Series, column: str) -> bool:
        """Whether a name that the runs do not know is alone, and so may be another word for theirs."""
        if self._slots.markets and row["target"] in self._slots.targets:
            return True  # such a target names its own market
        if words_of(row[column]) in map(words_of, self._slots.other_markets) and self._run_names():
            return False
        beside = self._rows
        if not self._naming[column].binding:
            other_column = "series" if column == "market" else "market"
            beside = beside[(beside["target"] == row["target"]) & (beside[other_column] == row[other_column])]
        if beside[column].nunique() > 1:
            return False
        return not (row[column] and self._naming[column].binding and self._run_names())

    def _run_names(self) -> list[str]:
        return [names[0] for names in self._slots.market_names.values() if names]

    def _leave_out(self, rows: pd.DataFrame, column: str) -> pd.DataFrame:
        self._strangers.setdefault(column, []).append(rows[column].iloc[0])
        return unplaced(rows, OTHER_MARKET)

    def _taken_on_trust(self, column: str, name: str) -> Notice:
        header = self._naming[column].header
        cause = f"Its column {header!r:.60} names {few([name])}, which was taken to be the run's market."
        if self._run_names():
            return caution(cause, f"If it is, remove the column, or call it {listing(self._run_names(), 6)}.")
        if self._naming[column].binding:
            return caution(cause, f"If it is, say so with {where_setting({header: name})}.")
        return note(cause)

    def _about_strangers(self) -> Iterator[Notice]:
        for column, names in self._strangers.items():
            header = self._naming[column].header
            shown = few(dict.fromkeys(name or "(blank)" for name in names))
            if self._run_names():
                yield caution(
                    f"Its column {header!r:.60} names {shown}. Those rows are not judged, as the run's "
                    f"market is {listing(self._run_names(), 6)}.",
                    "If that market is meant, call it so. Otherwise keep only its rows, with --where.",
                )
            else:
                yield caution(
                    f"Its column {header!r:.60} names {shown}, and nothing shows that to be the "
                    "run's market.",
                    f"Choose the run's rows with {where_setting({header: names[0]})}.",
                )
