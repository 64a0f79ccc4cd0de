"""The verdict in plain sentences: who did best, whether that is real, and what they say now."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isfinite, isnan

import numpy as np

from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.league import League, Row, paired_losses
from backtest_plugins.reports.outlook import what_now
from backtest_plugins.reports.wording import FINDINGS, count, percent, sentences, series
from backtest_plugins.verdict import USEFUL_GAIN, Judgement, origins_to_settle

_MOST_APART = 3
_FEWEST_FOR_OUTLIER = 20
_LONGEST_LIST = 90
"""In letters. The members of a grid have long names."""


@dataclass(frozen=True)
class Verdict:
    headline: str
    answers: dict[str, str] = field(default_factory=dict)
    """By question."""
    warning: str = ""

    @property
    def paragraphs(self) -> list[str]:
        answers = [f"{question} {answer}" for question, answer in self.answers.items()]
        paragraphs = [f"{self.headline}.", *answers]
        if self.warning:
            paragraphs.append(self.warning)
        return paragraphs


def _change(gain: float) -> str:
    return f"{percent(gain)} {'worse' if gain < 0 else 'better'}"


def _between(judgement: Judgement) -> str:
    low, high = judgement.low, judgement.high
    if low > 0:
        return f"between {percent(low)} and {_change(high)}"
    if high < 0:
        return f"between {percent(high)} and {_change(low)}"
    return f"between {_change(low)} and {_change(high)}"


def _p(judgement: Judgement) -> str:
    return "p < 0.001" if judgement.p_value < 0.001 else f"p = {judgement.p_value:.3f}"


def _ranked(league: League) -> list[Row]:
    return [row for row in league.rivals if not row.apart and not isnan(row.merit)]


def _same(row: Row) -> bool:
    """Whether it only repeats the benchmark."""
    return abs(row.judgement.low) + abs(row.judgement.high) < 1e-9


def _with_finding(rows: Sequence[Row], finding: str) -> list[Row]:
    return [row for row in rows if row.judgement.finding == finding]


def _names(rows: Sequence[Row], most: int = 4) -> str:
    names = [row.name for row in rows]
    return series(names, most if sum(map(len, names[:most])) <= _LONGEST_LIST else 2)


def _open_questions(league: League) -> list[Row]:
    return [row for row in _with_finding(_ranked(league), "undecided") if row.judgement.tested]


def _scope(league: League) -> str:
    """What a denial must be limited to, where one that is judged apart did gain."""
    return " over the whole sample" if any(row.apart and row.merit > 0 for row in league.rivals) else ""


def _headline(league: League) -> str:
    ranked, base, scope = _ranked(league), league.base_name, _scope(league)
    if winners := _with_finding(ranked, "better"):
        verb = "beats" if len(winners) == 1 else "beat"
        return f"{_names(winners, most=2)} {verb} {base}"
    if not any(row.judgement.tested for row in ranked):
        return "Too little to tell"
    if not _with_finding(ranked, "undecided"):
        return f"Nothing gains usefully on {base}{scope}"
    if ranked[0].merit > 0:
        return f"Undecided: {ranked[0].name} is {percent(ranked[0].merit)} ahead of {base}, which may be luck"
    return f"Undecided: nothing did better than {base}{scope}, but a gain is not ruled out"


def _best(league: League) -> str:
    first, subject = _ranked(league)[0], f"{league.loss_name} for {league.target.title}"
    across = "" if len(league.horizons) == 1 else ", on average over the horizons"
    if first.merit > 1e-9:
        return (
            f"{first.name} had the lowest {subject}: {percent(first.merit)} below {league.base_name}{across}."
        )
    closest = f"{percent(first.merit)} above it" if first.merit < -1e-9 else "level with it"
    than = f"{league.base_name}{_scope(league)}{across}"
    return f"Nothing had a lower {subject} than {than}. {first.name} was {closest}."


def _years(index: RunIndex, league: League) -> float:
    """That the judged origins cover."""
    names = [one.name for one in index.singles if league.target.name in (one.name, "all")]
    judged = [one.origins for one in index.results.samples if one.target in names and len(one)]
    days = max(origins[-1] for origins in judged) - min(origins[0] for origins in judged)
    return float(days / np.timedelta64(1, "D")) / 365.25


def _roughly(number: float) -> str:
    """To two digits."""
    return f"{float(f'{number:.2g}'):,.0f}"


def _to_settle(index: RunIndex, league: League, row: Row) -> str:
    found = row.judgement
    needed = origins_to_settle(found.gain, found.low, found.high, found.n, len(league.rivals))
    if not isfinite(needed):
        return "No realistic number of years or markets would settle so close a call."
    times, years = needed / found.n, _years(index, league)
    if times < 1.5:
        return "If the gain stayed as it is, a little more data would probably settle it."
    if years >= 2:
        longer = f"{_roughly(times * years)} years in place of {years:.0f}"
    else:
        longer = f"{_roughly(needed)} origins in place of {found.n:,}"
    wider = "twice" if round(times) == 2 else f"{times:,.0f} times"
    more = f"about {longer}, or {wider} as many independent markets,"
    return f"If the gain stayed as it is, {more} would probably settle it."


def _outlier(league: League, row: Row) -> str:
    """One wild forecast widens the interval so far that even a poor forecaster is undecided."""
    for sample in league.samples:
        has_both = row.name in sample.forecasts and league.benchmark in sample.forecasts
        if row.merit < 0 and has_both and len(sample) >= _FEWEST_FOR_OUTLIER:
            own, base = paired_losses(sample, row.name, league.benchmark, league.loss)
            if np.nansum(own) and (worst := np.nanmax(own)) > max(np.nansum(own) / 2, np.nansum(base)):
                return (
                    f"Its forecast of {sample.origins[np.nanargmax(own)]} alone makes up "
                    f"{percent(worst / np.nansum(own))} of its loss {league.target.ahead(sample.horizon)}; "
                    "look at that one first."
                )
    return ""


def _real(index: RunIndex, league: League) -> str:
    ranked, base = _ranked(league), league.base_name
    if not any(row.judgement.tested for row in ranked):
        return "No difference can be tested: there are too few origins, or the losses do not differ."
    others = len(league.rivals) - 1
    allowing = f", allowing for {count(others, 'other forecaster')}" if others else ""
    if winners := _with_finding(ranked, "better"):
        first = winners[0]
        opening = (
            "Yes." if first is ranked[0] else f"That one may be luck, but the gain of {first.name} is not."
        )
        answer = f"{opening} {first.name} is {_between(first.judgement)} ({_p(first.judgement)}{allowing})."
        if len(winners) > 1:
            answer += f" Also better beyond luck: {_names(winners[1:])}."
    elif undecided := _open_questions(league):
        first = undecided[0]
        found = first.judgement
        shows = f"{first.name} is {_between(found)} than {base}"
        if found.low > 0 and others:
            shows = (
                f"Taken alone, {shows}, but among {others + 1} tried one may look so by luck ({_p(found)})"
            )
        else:
            shows = f"It shows that {shows} ({_p(found)}{allowing})"
        answer = (
            f"The sample cannot tell. {shows}. {_outlier(league, first) or _to_settle(index, league, first)}"
        )
    else:
        first = next(row for row in ranked if row.judgement.tested)
        shows = f"{first.name} is {_between(first.judgement)} than {base}"
        answer = f"There is no gain worth having{_scope(league)}: {shows}."
    if losers := _with_finding(ranked, "worse"):
        answer += f" Worse beyond luck: {_names(losers)}."
    if untested := [row for row in ranked if not row.judgement.tested]:
        answer += f" Not testable: {_names(untested)}."
    return answer


def _apart(index: RunIndex, league: League) -> str:
    """Of those that have only some origins or markets. They may have skipped the hard ones."""
    rows = [row for row in league.rivals if row.apart and not isnan(row.merit)]
    parts = []
    for row in rows[:_MOST_APART]:
        found = row.judgement
        where = f"its {count(found.n, 'origin')}"
        if league.target.name == "all" and row.name in index.record.get("unserved", {}):
            where = "the markets that it serves"
        evidence = f"{_between(found)}: {FINDINGS[found.finding]}" if found.tested else "too few to test"
        outcome = f"{_change(row.merit)} than {league.base_name}"
        parts.append(f"On {where}, {row.name} was {outcome} ({evidence}).")
    if rest := rows[_MOST_APART:]:
        parts.append(f"The table has {count(len(rest), 'other')}.")
    return sentences(*parts)


def _against_futures(index: RunIndex, league: League) -> str:
    if index.futures is None or index.futures == league.benchmark or len(league.rows) == 2:
        return ""
    against = index.league(league.target.name, league.loss, index.futures)
    ranked = [row for row in _ranked(against) if row.judgement.tested and not _same(row)]
    if winners := _with_finding(ranked, "better"):
        answer = f"Yes: {_names(winners)}. {winners[0].name} is {_between(winners[0].judgement)}."
    elif ranked:
        first = ranked[0]
        opening = f"No: any gain is probably under {USEFUL_GAIN:.0%}."
        if _with_finding(ranked, "undecided"):
            opening = "Not beyond luck."
        evidence = f"{_change(first.merit)} ({_between(first.judgement)})"
        answer = f"{opening} The best of the others, {first.name}, was {evidence}."
    else:
        answer = ""
    if same := [row for row in _ranked(against) if _same(row)]:
        answer = sentences(answer, f"No different from it: {_names(same)}.")
    apart = _apart(index, against)
    if not winners and _with_finding([row for row in against.rivals if row.apart], "better"):
        rest = f"Among those with all the origins: {answer[0].lower()}{answer[1:]}" if answer else ""
        return sentences("Only on part of the sample.", apart, rest)
    return sentences(answer, apart)


def _roll_warning(index: RunIndex, league: League) -> str:
    if not (league.target.rolls and (league.no_change or index.use(league.benchmark) == "random_walk")):
        return ""
    mend = (
        f"Skill is a gain on {index.futures}." if index.futures else "Add futures to the study to see skill."
    )
    return (
        "Across a roll, no change compares two different contracts, so a calendar alone can beat it and "
        f"earn nothing. {mend}"
    )


def make_verdict(index: RunIndex, league: League) -> Verdict:
    now = {"What now?": what_now(index, index.priced(league.target.name), index.leader(league))}
    apart = _apart(index, league)
    if not league.rivals:
        return Verdict("Nothing to compare", {"Why?": f"{league.benchmark} is the only forecaster."} | now)
    if not _ranked(league) and apart:
        headline = f"Only {league.base_name} covers all the origins"
        return Verdict(headline, {"How did the others do?": apart} | now, _roll_warning(index, league))
    if not _ranked(league):
        reason = f"No origin has an actual, a forecast and an error of {league.benchmark} to compare it with."
        return Verdict("Too little to tell", {"Why?": reason} | now)
    best = sentences(_best(league), apart)
    if not index.judgements(league.target.name, league.loss, league.benchmark):
        reason = "[evaluation] losses has no loss by which one forecaster is better. Add squared."
        return Verdict("No verdict", {"Which did best?": best, "Why no verdict?": reason} | now)
    answers = {"Which did best?": best, "Is it real?": _real(index, league)}
    if futures := _against_futures(index, league):
        answers[f"Does anything beat {index.futures}?"] = futures
    return Verdict(_headline(league), answers | now, _roll_warning(index, league))
