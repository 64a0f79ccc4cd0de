"""Words on forecasters that may have been trained on the prices that they forecast."""

from backtest_plugins.reports.gain_words import change, finding_words
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.league import League, LeagueRow
from backtest_plugins.reports.wording import count, listed, percent, sentences


def unproven(league: League) -> list[LeagueRow]:
    """The challengers that were not tested, because hindsight may explain how they did."""
    rows = [row for row in league.challengers if row.has_gain and not row.judgement.tested]
    if league.benchmark in league.hindsight:
        return rows
    return [row for row in rows if row.label in league.hindsight and row.gain > 0]


def unproven_headline(league: League) -> str:
    best = unproven(league)[0]
    if league.benchmark in league.hindsight:
        return f"Undecided: {league.benchmark} may have been trained on these prices"
    lead = f"{best.label} is {percent(best.gain)} ahead of {league.benchmark_name}"
    return f"Undecided: {lead}, but may have been trained on these prices"


def _after_training(index: RunIndex, league: League, label: str) -> str:
    judgement = index.judgements(league.target.name, league.loss, league.benchmark, "after_training").get(
        label
    )
    if judgement is None or not judgement.tested:
        return "Too few origins come after the training for a test."
    where = f"On the {count(judgement.n, 'origin')} after the training"
    gain = f"{change(judgement.gain)} than {league.benchmark_name}"
    return f"{where}, {label} was {gain} ({finding_words(judgement)})."


def about_hindsight(index: RunIndex, league: League) -> str:
    """Empty if it kept nobody from a test."""
    rows = unproven(league)
    if not rows:
        return ""
    trained = [league.benchmark] if league.benchmark in league.hindsight else [row.label for row in rows]
    reason = (
        f"{listed(trained, 3)} may have been trained on these very prices, so a lead there proves nothing."
    )
    return sentences(reason, _after_training(index, league, rows[0].label))
