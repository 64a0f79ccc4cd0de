"""The verdict in plain sentences: who did best, whether that is real, and what they say now."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from backtest_plugins.reports.gain_words import (
    bracketed_interval,
    change,
    finding_words,
    interval_words,
    is_too_wide,
    p_value_words,
)
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.latest import what_now
from backtest_plugins.reports.league import League, LeagueRow
from backtest_plugins.reports.settling import advice
from backtest_plugins.reports.training import about_hindsight, unproven, unproven_headline
from backtest_plugins.reports.wording import count, listed, percent, sentences
from backtest_plugins.verdict import USEFUL_GAIN

_MOST_INCOMPLETE = 3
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


def _tested(rows: Sequence[LeagueRow]) -> list[LeagueRow]:
    return [row for row in rows if row.judgement.tested]


def _with_finding(rows: Sequence[LeagueRow], *findings: str) -> list[LeagueRow]:
    return [row for row in rows if row.judgement.finding in findings]


def _repeats_benchmark(row: LeagueRow) -> bool:
    return abs(row.judgement.low) + abs(row.judgement.high) < _ROUNDING


def _labels(rows: Sequence[LeagueRow], most: int = 4) -> str:
    labels = [row.label for row in rows]
    if len("".join(labels[:most])) > _LONGEST_LIST:
        most = 2
    return listed(labels, most)


def _denial_limit(league: League) -> str:
    """What a denial must be limited to, where an incomplete forecaster did gain, or may."""
    has_gained = any(row.gain > 0 for row in league.unranked)
    may_gain = _with_finding(league.unranked, "better", "undecided")
    return " over the whole sample" if has_gained or may_gain else ""


def _headline(league: League) -> str:
    benchmark = league.benchmark_name
    winners = _with_finding(league.ranked, "better")
    if winners:
        verb = "beats" if len(winners) == 1 else "beat"
        return f"{_labels(winners, most=2)} {verb} {benchmark}"
    if unproven(league):
        return unproven_headline(league)
    if not _tested(league.ranked):
        return "Too little to tell"
    if not _with_finding(league.ranked, "undecided"):
        return f"Nothing gains usefully on {benchmark}{_denial_limit(league)}"
    best = league.ranked[0]
    if best.gain > _ROUNDING:
        return f"Undecided: {best.label} is {percent(best.gain)} ahead of {benchmark}, which may be luck"
    return (
        f"Undecided: nothing did better than {benchmark}{_denial_limit(league)}, but a gain is not ruled out"
    )


def _incomplete_winners(league: League) -> str:
    """To follow a headline that names no winner, and so must not seem to deny these."""
    winners = _with_finding(league.unranked, "better")
    if not winners or _with_finding(league.ranked, "better"):
        return ""
    where = "beats {} where it has forecasts" if len(winners) == 1 else "beat {} where they have forecasts"
    return f". {_labels(winners, most=2)} {where.format(league.benchmark_name)}"


def _headline_without_ranks(league: League) -> str:
    """Incomplete forecasters cannot be ranked against each other. A single one has no need to be."""
    if len(league.unranked) > 1:
        return f"Only {league.benchmark_name} has every forecast"
    [row] = league.unranked
    where = f"{league.benchmark_name} where it has forecasts"
    if not row.judgement.tested:
        return unproven_headline(league) if unproven(league) else "Too little to tell"
    if row.judgement.finding == "better":
        return f"{row.label} beats {where}"
    if row.judgement.finding != "undecided":
        return f"{row.label} gains nothing useful on {where}"
    side = "ahead of" if row.gain > 0 else "behind"
    return f"Undecided: {row.label} is {percent(row.gain)} {side} {where}, which may be luck"


def _which_did_best(index: RunIndex, league: League) -> str:
    best = league.ranked[0]
    scope = index.scope(league)
    subject = f"{league.loss_name} for {scope.subject(league.target) if scope else league.target.title}"
    average = scope.average if scope else ""
    if best.gain > _ROUNDING:
        is_outdone = any(row.gain > best.gain for row in league.unranked)
        among = "Of those with every forecast, " if is_outdone else ""
        lead = f"{percent(best.gain)} below {league.benchmark_name}"
        return f"{among}{best.label} had the lowest {subject}: {lead}{average}."
    distance = f"{percent(best.gain)} above it" if best.gain < -_ROUNDING else "level with it"
    than = f"{league.benchmark_name}{_denial_limit(league)}{average}"
    return f"Nothing had a lower {subject} than {than}. {best.label} was {distance}."


def _allowing(league: League) -> str:
    others = len(_tested(league.challengers)) - 1
    return f", allowing for {count(others, 'other forecaster')}" if others else ""


def _it_is_real(league: League, winners: Sequence[LeagueRow]) -> str:
    winner = winners[0]
    if winner is league.ranked[0]:
        opening = "Yes."
    else:
        opening = f"That one may be luck, but the gain of {winner.label} is not."
    p_value = f"{p_value_words(winner.judgement)}{_allowing(league)}"
    if is_too_wide(winner.judgement):  # only the sign test can find such a winner
        evidence = f"had the lower loss in every stretch of the sample ({p_value}), by an uncertain amount"
    else:
        evidence = f"is {interval_words(winner.judgement)} ({p_value})"
    others = f"Also better beyond luck: {_labels(winners[1:])}." if winners[1:] else ""
    return sentences(opening, f"{winner.label} {evidence}.", others)


def _it_is_open(index: RunIndex, league: League, row: LeagueRow) -> str:
    tried = len(_tested(league.challengers))
    p_value = p_value_words(row.judgement)
    interval = f"{row.label} is {interval_words(row.judgement)} than {league.benchmark_name}"
    if is_too_wide(row.judgement):
        evidence = (
            f"It is too short or too noisy to bound the gain of {row.label} ({p_value}{_allowing(league)})."
        )
    elif row.judgement.low > 0 and tried > 1:
        evidence = f"Taken alone, {interval}, but among {tried} tried one may look so by luck ({p_value})."
    else:
        evidence = f"It shows that {interval} ({p_value}{_allowing(league)})."
    return sentences("The sample cannot tell.", evidence, advice(index, league, row))


def _is_it_real(index: RunIndex, league: League) -> str:
    tested = _tested(league.ranked)
    if not tested and unproven(league):
        return ""
    if not tested:
        return "No difference can be tested: there are too few origins, or the losses do not differ."
    winners = _with_finding(tested, "better")
    undecided = _with_finding(tested, "undecided")
    if winners:
        answer = _it_is_real(league, winners)
    elif undecided:
        answer = _it_is_open(index, league, undecided[0])
    else:
        best = tested[0]
        answer = f"There is no gain worth having{_denial_limit(league)}"
        if not is_too_wide(best.judgement):
            answer += f": {best.label} is {interval_words(best.judgement)} than {league.benchmark_name}"
        answer += "."
    losers = _with_finding(tested, "worse")
    if losers:
        answer += f" Worse beyond luck: {_labels(losers)}."
    untested = [row for row in league.ranked if not row.judgement.tested and row not in unproven(league)]
    if untested:
        answer += f" Not testable: {_labels(untested)}."
    return answer


def _left_out(index: RunIndex, league: League, label: str | None = None) -> str:
    """What the gain of this forecaster leaves out; by default that of every ranked one."""
    scope = index.scope(league, label)
    return scope.left_out if scope else ""


def _incomplete_sentence(index: RunIndex, league: League, row: LeagueRow) -> str:
    judgement = row.judgement
    where = f"On its {count(judgement.n, 'origin')}" if judgement.n else "Where it has forecasts"
    evidence = "not tested" if row in unproven(league) else "too few to test"
    if judgement.tested:
        evidence = finding_words(judgement)
    sentence = f"{where}, {row.label} was {change(row.gain)} than {league.benchmark_name} ({evidence})."
    left_out = _left_out(index, league, row.label)
    if left_out and left_out != _left_out(index, league):
        sentence += f" That leaves out {left_out}."
    return sentence


def _incomplete(index: RunIndex, league: League) -> str:
    """Of those that have only some origins, horizons or markets. They may have skipped the hard ones."""
    parts = [_incomplete_sentence(index, league, row) for row in league.unranked[:_MOST_INCOMPLETE]]
    if len(league.unranked) > _MOST_INCOMPLETE:
        parts.append(f"The table has {count(len(league.unranked) - _MOST_INCOMPLETE, 'other')}.")
    return sentences(*parts)


def _ranked_against_curve(league: League) -> str:
    tested = _tested(league.ranked)
    differing = [row for row in tested if not _repeats_benchmark(row)]
    winners = _with_finding(differing, "better")
    answer = ""
    if winners:
        best = winners[0]
        answer = f"Yes: {_labels(winners)}."
        if not is_too_wide(best.judgement):
            answer += f" {best.label} is {interval_words(best.judgement)}."
    elif differing:
        best = differing[0]
        if _with_finding(differing, "undecided"):
            opening = "Not beyond luck."
        else:
            opening = f"No: any gain is probably under {USEFUL_GAIN:.0%}."
        evidence = f"{change(best.gain)} ({bracketed_interval(best.judgement)})"
        answer = f"{opening} The best of the others, {best.label}, was {evidence}."
    copies = [row for row in tested if _repeats_benchmark(row)]
    if copies:
        answer = sentences(answer, f"No different from it: {_labels(copies)}.")
    return answer


def _with_hindsight_first(index: RunIndex, league: League, answer: str) -> str:
    """`answer` is about those that were tested."""
    hindsight = about_hindsight(index, league)
    if not hindsight or not answer:
        return hindsight or answer
    return f"{hindsight} As for the others: {answer}"


def _does_anything_beat_the_curve(index: RunIndex, league: League) -> str:
    curve = index.run.curve
    if curve not in index.benchmarks or curve == league.benchmark or len(league.rows) == 2:
        return ""
    against = index.league(league.target.name, league.loss, curve)
    answer = _with_hindsight_first(index, against, _ranked_against_curve(against))
    incomplete = _incomplete(index, against)
    is_denial = bool(answer) and not unproven(against) and not _with_finding(against.ranked, "better")
    if is_denial and _with_finding(against.unranked, "better", "undecided"):
        answer = f"Among those with every forecast: {answer[0].lower()}{answer[1:]}"
    if _with_finding(against.unranked, "better") and not _with_finding(against.ranked, "better"):
        answer = sentences("Only on part of the sample.", incomplete, answer)
    else:
        answer = sentences(answer, incomplete)
    left_out = _left_out(index, against)
    if answer and left_out and left_out != _left_out(index, league):
        answer += f" All this leaves out {left_out}."
    return answer


def _roll_warning(index: RunIndex, league: League) -> str:
    if not league.target.rolls or league.benchmark_role not in ("no_change", "last_close"):
        return ""
    curve = index.run.curve
    mend = f"Skill is a gain on {curve}." if curve else "Add futures to the study to see skill."
    return (
        "Across a roll, no change compares two different contracts, so a calendar alone can beat it and "
        f"earn nothing. {mend}"
    )


def _comparison(index: RunIndex, league: League) -> tuple[str, dict[str, str]]:
    """The headline and answers, where some challenger has a gain."""
    incomplete = _incomplete(index, league)
    if not league.ranked:
        question = "How did the others do?" if len(league.unranked) > 1 else "How did it do?"
        return _headline_without_ranks(league), {
            question: sentences(incomplete, about_hindsight(index, league))
        }
    answers = {"Which did best?": sentences(_which_did_best(index, league), incomplete)}
    if not index.judgements(league.target.name, league.loss, league.benchmark):
        reason = "[evaluation] losses has no loss by which one forecaster is better. Add squared."
        return "No verdict", answers | {"Why no verdict?": reason}
    answers["Is it real?"] = _with_hindsight_first(index, league, _is_it_real(index, league))
    against_curve = _does_anything_beat_the_curve(index, league)
    if against_curve:
        answers[f"Does anything beat {index.run.curve}?"] = against_curve
    return _headline(league) + _incomplete_winners(league), answers


def verdict_text(index: RunIndex, league: League) -> VerdictText:
    now = {"What now?": what_now(index, league)}
    if not league.challengers:
        return VerdictText(
            "Nothing to compare", {"Why?": f"{league.benchmark} is the only forecaster."} | now
        )
    if not league.ranked and not league.unranked:
        reason = f"No origin has an actual, a forecast and an error of {league.benchmark} to compare it with."
        return VerdictText("Too little to tell", {"Why?": reason} | now)
    headline, answers = _comparison(index, league)
    scope = index.scope(league)
    if scope and scope.omissions:
        headline += scope.headline_limit
        answers["What is left out?"] = f"No gain or finding here counts {scope.left_out}."
    return VerdictText(headline, answers | now, _roll_warning(index, league))
