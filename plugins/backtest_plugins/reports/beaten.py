"""Who beats whom in a league."""

from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.league import League
from backtest_plugins.reports.training import unproven
from backtest_plugins.verdict.findings import Win, who_beats_whom


def beaten_by(index: RunIndex, league: League) -> dict[str, list[str]]:
    """For each forecaster that was tested: those that beat it beyond luck, the best first.

    An incomplete winner over a complete forecaster is marked, since it won on only a part of the sample.
    """
    tested = [row for row in league.challengers if row.judgement.tested or row in unproven(league)]
    if not tested or not index.has_built_in_verdict(league):
        return {}
    rows = [row for row in league.rows if row.judgement.tested or row in unproven(league)]
    wins: set[Win] = set()
    if any(not row.judgement.in_set or row.judgement.finding == "better" for row in rows):
        cells = list(index.cells(league.target.name, league.loss).values())
        benchmark = index.labels.index(league.benchmark)
        hindsight = [index.labels.index(label) for label in league.hindsight]
        wins = who_beats_whom(cells, benchmark, league.loss, index.run.evaluation.seed, hindsight)
    columns = {label: column for column, label in enumerate(index.labels)}
    winners: dict[str, list[str]] = {}
    for loser in rows:
        winners[loser.label] = [
            f"{winner.label} (in part)" if winner.incomplete and not loser.incomplete else winner.label
            for winner in rows
            if Win(columns[winner.label], columns[loser.label]) in wins
        ]
    return winners
