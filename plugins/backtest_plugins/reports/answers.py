"""The verdict in plain sentences: who did best, whether that is real, and what they say now."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isfinite

import numpy as np

from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.latest import what_now
from backtest_plugins.reports.league import League, LeagueRow, paired_losses
from backtest_plugins.reports.wording import FINDINGS, count, listed, percent, sentences
from backtest_plugins.verdict import USEFUL_GAIN, Judgement, origins_to_settle

_MOST_INCOMPLETE = 3
_FEWEST_FOR_OUTLIER = 20
_LONGEST_LIST = 90
"""In letters. The members of a grid have long labels."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class VerdictText:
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
    if judgement.low > 0:
        return f"between {percent(judgement.low)} and {_change(judgement.high)}"
    if judgement.high < 0:
        return f"between {percent(judgement.high)} and {_change(judgement.low)}"
    return f"between {_change(judgement.low)} and {_change(judgement.high)}"


def _p_value(judgement: Judgement) -> str:
    return "p < 0.001" if judgement.p_value < 0.001 else f"p = {judgement.p_value:.3f}"


def _ranked(league: League) -> list[LeagueRow]:
    return [row for row in league.challengers if row.has_gain and not row.incomplete]


def _unranked(league: League) -> list[LeagueRow]:
    return [row for row in league.challengers if row.has_gain and row.incomplete]


def _tested(rows: Sequence[LeagueRow]) -> list[LeagueRow]:
    return [row for row in rows if row.judgement.tested]


def _with_finding(rows: Sequence[LeagueRow], finding: str) -> list[LeagueRow]:
    return [row for row in rows if row.judgement.finding == finding]


def _repeats_benchmark(row: LeagueRow) -> bool:
    return abs(row.judgement.low) + abs(row.judgement.high) < _ROUNDING


def _labels(rows: Sequence[LeagueRow], most: int = 4) -> str:
    labels = [row.label for row in rows]
    if len("".join(labels[:most])) > _LONGEST_LIST:
        most = 2
    return listed(labels, most)


def _scope(league: League) -> str:
    """What a denial must be limited to, where an incomplete forecaster did gain."""
    return " over the whole sample" if any(row.gain > 0 for row in _unranked(league)) else ""


def _headline(league: League) -> str:
    ranked = _ranked(league)
    benchmark = league.benchmark_name
    winners = _with_finding(ranked, "better")
    if winners:
        verb = "beats" if len(winners) == 1 else "beat"
        return f"{_labels(winners, most=2)} {verb} {benchmark}"
    if not _tested(ranked):
        return "Too little to tell"
    if not _with_finding(ranked, "undecided"):
        return f"Nothing gains usefully on {benchmark}{_scope(league)}"
    best = ranked[0]
    if best.gain > 0:
        return f"Undecided: {best.label} is {percent(best.gain)} ahead of {benchmark}, which may be luck"
    return f"Undecided: nothing did better than {benchmark}{_scope(league)}, but a gain is not ruled out"


def _which_did_best(league: League) -> str:
    best = _ranked(league)[0]
    subject = f"{league.loss_name} for {league.target.title}"
    across = "" if len(league.horizons) == 1 else ", on average over the horizons"
    if best.gain > _ROUNDING:
        lead = f"{percent(best.gain)} below {league.benchmark_name}"
        return f"{best.label} had the lowest {subject}: {lead}{across}."
    distance = f"{percent(best.gain)} above it" if best.gain < -_ROUNDING else "level with it"
    than = f"{league.benchmark_name}{_scope(league)}{across}"
    return f"Nothing had a lower {subject} than {than}. {best.label} was {distance}."


def _years_judged(index: RunIndex, league: League) -> float:
    origins = [
        sample.origins
        for sample in index.results.samples
        if not sample.pooled and league.target.name in (sample.target, "all")
    ]
    days = np.concatenate(origins).astype("M8[D]").astype(np.int64)
    return float(np.ptp(days)) / 365.25


def _two_digits(number: float) -> str:
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}"


def _to_settle(index: RunIndex, league: League, judgement: Judgement) -> str:
    needed = origins_to_settle(
        judgement.gain, judgement.low, judgement.high, judgement.n, len(league.challengers)
    )
    if not isfinite(needed):
        return "No realistic number of years or markets would settle so close a call."
    times = needed / judgement.n
    if times < 1.5:
        return "If the gain stayed as it is, a little more data would probably settle it."
    years = _years_judged(index, league)
    if years >= 2:
        longer = f"{_two_digits(times * years)} years in place of {years:.0f}"
    else:
        longer = f"{_two_digits(needed)} origins in place of {judgement.n:,}"
    wider = "twice" if round(times) == 2 else f"{times:,.0f} times"
    more = f"about {longer}, or {wider} as many independent markets,"
    return f"If the gain stayed as it is, {more} would probably settle it."


def _outlier(league: League, row: LeagueRow) -> str:
    """One wild forecast widens the interval so far that even a poor forecaster is undecided."""
    if row.gain >= 0:
        return ""
    for sample in league.samples:
        has_both = row.label in sample.forecasts and league.benchmark in sample.forecasts
        if not has_both or len(sample) < _FEWEST_FOR_OUTLIER:
            continue
        losses, benchmark_losses = paired_losses(sample, row.label, league.benchmark, league.loss)
        total = np.nansum(losses)
        if total and np.nanmax(losses) > max(total / 2, np.nansum(benchmark_losses)):
            worst = np.nanargmax(losses)
            return (
                f"Its forecast of {sample.origins[worst]} alone makes up {percent(losses[worst] / total)} "
                f"of its loss {league.target.ahead(sample.horizon)}; look at that one first."
            )
    return ""


def _allowing(league: League) -> str:
    others = len(league.challengers) - 1
    return f", allowing for {count(others, 'other forecaster')}" if others else ""


def _it_is_real(league: League, winners: Sequence[LeagueRow]) -> str:
    winner = winners[0]
    if winner is _ranked(league)[0]:
        opening = "Yes."
    else:
        opening = f"That one may be luck, but the gain of {winner.label} is not."
    evidence = f"{_between(winner.judgement)} ({_p_value(winner.judgement)}{_allowing(league)})"
    others = f"Also better beyond luck: {_labels(winners[1:])}." if winners[1:] else ""
    return sentences(opening, f"{winner.label} is {evidence}.", others)


def _it_is_open(index: RunIndex, league: League, row: LeagueRow) -> str:
    judgement = row.judgement
    tried = len(league.challengers)
    interval = f"{row.label} is {_between(judgement)} than {league.benchmark_name}"
    if judgement.low > 0 and tried > 1:
        luck = f"among {tried} tried one may look so by luck"
        evidence = f"Taken alone, {interval}, but {luck} ({_p_value(judgement)})."
    else:
        evidence = f"It shows that {interval} ({_p_value(judgement)}{_allowing(league)})."
    advice = _outlier(league, row) or _to_settle(index, league, judgement)
    return sentences("The sample cannot tell.", evidence, advice)


def _is_it_real(index: RunIndex, league: League) -> str:
    ranked = _ranked(league)
    tested = _tested(ranked)
    if not tested:
        return "No difference can be tested: there are too few origins, or the losses do not differ."
    winners = _with_finding(ranked, "better")
    undecided = _with_finding(tested, "undecided")
    if winners:
        answer = _it_is_real(league, winners)
    elif undecided:
        answer = _it_is_open(index, league, undecided[0])
    else:
        interval = f"{tested[0].label} is {_between(tested[0].judgement)} than {league.benchmark_name}"
        answer = f"There is no gain worth having{_scope(league)}: {interval}."
    losers = _with_finding(ranked, "worse")
    if losers:
        answer += f" Worse beyond luck: {_labels(losers)}."
    untested = [row for row in ranked if not row.judgement.tested]
    if untested:
        answer += f" Not testable: {_labels(untested)}."
    return answer


def _incomplete(index: RunIndex, league: League) -> str:
    """Of those that have only some origins or markets. They may have skipped the hard ones."""
    rows = _unranked(league)
    parts = []
    for row in rows[:_MOST_INCOMPLETE]:
        judgement = row.judgement
        where = f"its {count(judgement.n, 'origin')}"
        if league.target.name == "all" and index.run.forecasters[row.label].unserved:
            where = "the markets that it serves"
        evidence = "too few to test"
        if judgement.tested:
            evidence = f"{_between(judgement)}: {FINDINGS[judgement.finding]}"
        outcome = f"{_change(row.gain)} than {league.benchmark_name}"
        parts.append(f"On {where}, {row.label} was {outcome} ({evidence}).")
    if len(rows) > _MOST_INCOMPLETE:
        parts.append(f"The table has {count(len(rows) - _MOST_INCOMPLETE, 'other')}.")
    return sentences(*parts)


def _ranked_against_curve(league: League) -> str:
    tested = _tested(_ranked(league))
    differing = [row for row in tested if not _repeats_benchmark(row)]
    winners = _with_finding(differing, "better")
    answer = ""
    if winners:
        answer = f"Yes: {_labels(winners)}. {winners[0].label} is {_between(winners[0].judgement)}."
    elif differing:
        best = differing[0]
        if _with_finding(differing, "undecided"):
            opening = "Not beyond luck."
        else:
            opening = f"No: any gain is probably under {USEFUL_GAIN:.0%}."
        evidence = f"{_change(best.gain)} ({_between(best.judgement)})"
        answer = f"{opening} The best of the others, {best.label}, was {evidence}."
    copies = [row for row in tested if _repeats_benchmark(row)]
    if copies:
        answer = sentences(answer, f"No different from it: {_labels(copies)}.")
    return answer


def _does_anything_beat_the_curve(index: RunIndex, league: League) -> str:
    curve = index.run.curve
    if curve not in index.benchmarks or curve == league.benchmark or len(league.rows) == 2:
        return ""
    against = index.league(league.target.name, league.loss, curve)
    answer = _ranked_against_curve(against)
    incomplete = _incomplete(index, against)
    if _with_finding(_ranked(against), "better") or not _with_finding(_unranked(against), "better"):
        return sentences(answer, incomplete)
    if answer:
        answer = f"Among those with all the origins: {answer[0].lower()}{answer[1:]}"
    return sentences("Only on part of the sample.", incomplete, answer)


def _roll_warning(index: RunIndex, league: League) -> str:
    if not league.target.rolls or league.benchmark_role not in ("no_change", "last_close"):
        return ""
    curve = index.run.curve
    mend = f"Skill is a gain on {curve}." if curve else "Add futures to the study to see skill."
    return (
        "Across a roll, no change compares two different contracts, so a calendar alone can beat it and "
        f"earn nothing. {mend}"
    )


def _judged(index: RunIndex, league: League) -> VerdictText:
    """All but what now."""
    if not league.challengers:
        return VerdictText("Nothing to compare", {"Why?": f"{league.benchmark} is the only forecaster."})
    incomplete = _incomplete(index, league)
    warning = _roll_warning(index, league)
    if not _ranked(league) and incomplete:
        headline = f"Only {league.benchmark_name} covers all the origins"
        return VerdictText(headline, {"How did the others do?": incomplete}, warning)
    if not _ranked(league):
        reason = f"No origin has an actual, a forecast and an error of {league.benchmark} to compare it with."
        return VerdictText("Too little to tell", {"Why?": reason})
    answers = {"Which did best?": sentences(_which_did_best(league), incomplete)}
    if not index.judgements(league.target.name, league.loss, league.benchmark):
        reason = "[evaluation] losses has no loss by which one forecaster is better. Add squared."
        return VerdictText("No verdict", answers | {"Why no verdict?": reason})
    answers["Is it real?"] = _is_it_real(index, league)
    against_curve = _does_anything_beat_the_curve(index, league)
    if against_curve:
        answers[f"Does anything beat {index.run.curve}?"] = against_curve
    return VerdictText(_headline(league), answers, warning)


def verdict_text(index: RunIndex, league: League) -> VerdictText:
    text = _judged(index, league)
    latest = what_now(index, index.with_prices(league.target.name), index.leader(league))
    return VerdictText(text.headline, text.answers | {"What now?": latest}, text.warning)
