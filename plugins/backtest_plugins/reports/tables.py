"""The tables of who did better: overall, by period, by target and on an incomplete forecaster's origins."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from backtest import Sample
from backtest_plugins.reports import wording
from backtest_plugins.reports.beaten import beaten_by
from backtest_plugins.reports.gain_words import interval_text, is_too_wide
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.league import League, LeagueRow, loss_ratio, sample_with
from backtest_plugins.reports.markup import ReportTable, TableCell, blank_cells, plain_cells
from backtest_plugins.reports.targets import ShownTarget
from backtest_plugins.reports.wording import FINDINGS, count, listed, price, sentences, signed_percent
from backtest_plugins.verdict import Judgement

_MOST_INCOMPLETE = 4


def _label_cell(row: LeagueRow) -> TableCell:
    mark = "incomplete" if row.incomplete and row.has_gain else ""
    return TableCell(row.label, small=mark, tip=row.label, forecaster=row.label)


def _cannot_serve(reason: str) -> TableCell:
    return TableCell("cannot serve", style="muted", tip=f"It {reason}")


def _ratio_cell(ratio: float) -> TableCell:
    if np.isnan(ratio):
        return TableCell("none", style="muted", tip="There is no pair of losses to compare")
    if ratio < 0.9995:
        return TableCell(wording.ratio(ratio), style="good")
    return TableCell(wording.ratio(ratio), style="bad" if ratio > 1.0005 else "")


def _gain_style(judgement: Judgement) -> str:
    """Blue for a gain and orange for a loss; strong where it is beyond luck."""
    if judgement.finding == "better":
        return "good sure"
    if judgement.finding == "worse":
        return "bad sure"
    if judgement.gain > 0.005:
        return "good"
    return "bad" if judgement.gain < -0.005 else ""


def _gain_cell(judgement: Judgement, with_interval: bool) -> TableCell:
    interval = interval_text(judgement)
    return TableCell(
        signed_percent(judgement.gain),
        small=interval if with_interval else "",
        style=_gain_style(judgement),
        tip=f"{FINDINGS[judgement.finding]}: {interval or 'not testable'}, {count(judgement.n, 'origin')}",
    )


def _winners_cell(winners: Sequence[str]) -> TableCell:
    """Empty without any: that no defeat is proven must not read as praise."""
    if not winners:
        return TableCell()
    return TableCell(listed(winners, 2), style="words", tip=listed(winners, len(winners)))


def _ratio_cells(index: RunIndex, league: League, row: LeagueRow) -> list[TableCell]:
    """One that does not count towards the gain is in brackets."""
    scope = index.scope(league, row.label if row.incomplete else None)
    cells = []
    for horizon, ratio in zip(league.horizons, row.ratios):
        if scope and scope.leaves_out_horizon(horizon) and not np.isnan(ratio):
            cells.append(TableCell(f"({wording.ratio(ratio)})", style="muted", tip="Left out of the gain"))
        else:
            cells.append(_ratio_cell(ratio))
    return cells


def _league_row(index: RunIndex, league: League, row: LeagueRow, winners: Sequence[str]) -> list[TableCell]:
    reason = index.why_unserved(row.label, league.target.name)
    if reason:
        return [_label_cell(row), *blank_cells(3), _cannot_serve(reason), *blank_cells(1 + len(row.ratios))]
    judgement = row.judgement
    if row.label == league.benchmark:
        figures = [*blank_cells(3), TableCell("benchmark", style="muted")]
    else:
        is_sure = judgement.finding in ("better", "worse")
        figures = [
            TableCell(signed_percent(judgement.gain, 1), style=_gain_style(judgement)),
            TableCell(interval_text(judgement), style="muted" if is_too_wide(judgement) else ""),
            TableCell(wording.p_value(judgement.p_value)),
            TableCell(FINDINGS[judgement.finding], style="sure" if is_sure else ""),
        ]
    return [_label_cell(row), *figures, _winners_cell(winners), *_ratio_cells(index, league, row)]


def _benchmark_loss(index: RunIndex, league: League, horizon: int) -> str:
    sample = sample_with(index.samples(league.target.name, horizon), league.benchmark)
    if sample is None:
        return ""
    losses = sample.loss(league.benchmark, league.loss)
    return "" if np.isnan(losses).all() else price(float(np.nanmean(losses)))


def _horizon_heads(target: ShownTarget, horizons: Sequence[int]) -> list[TableCell]:
    """Such as "1 week ahead", "4", "12": the step is named up to the first horizon above zero."""
    first = next((horizon for horizon in horizons if horizon), 0)
    heads = []
    for horizon in horizons:
        text = target.ahead(horizon) if horizon <= first else str(horizon)
        heads.append(TableCell(text, tip=target.ahead(horizon)))
    return heads


def _origin_counts(samples: Sequence[Sample]) -> list[TableCell]:
    return [TableCell(f"{len(sample):,}") for sample in samples]


def league_table(index: RunIndex, league: League) -> ReportTable:
    head = plain_cells("forecaster", "gain", "90% interval", "p", "finding", "surely beaten by")
    blanks = blank_cells(len(head) - 1)
    foot = []
    units_differ = league.target.name == "all" and index.run.weighted
    if league.samples and not units_differ:
        losses = [_benchmark_loss(index, league, horizon) for horizon in league.horizons]
        foot.append([TableCell("benchmark's loss"), *blanks, *plain_cells(*losses)])
    if league.samples:
        foot.append([TableCell("origins"), *blanks, *_origin_counts(league.samples)])
    winners = beaten_by(index, league)
    scope = index.scope(league)
    folded = [row for row in league.rows if row.label not in league.shown_labels]
    return ReportTable(
        caption=league.title,
        head=head + _horizon_heads(league.target, league.horizons),
        rows=[_league_row(index, league, row, winners.get(row.label, ())) for row in league.shown],
        foot=foot,
        folded=[_league_row(index, league, row, winners.get(row.label, ())) for row in folded],
        note=sentences(
            f"The gains leave out {scope.left_out}." if scope and scope.omissions else "",
            "No forecaster beats another beyond luck." if winners and not any(winners.values()) else "",
        ),
    )


def _period_bounds(index: RunIndex, name: str) -> str:
    period = index.run.periods[name]
    bounds = []
    if period.start:
        bounds.append(f"from {period.start}")
    if period.end:
        bounds.append(f"to {period.end}")
    bounds += [f"without {first} to {last}" for first, last in period.exclude]
    return f"{name}: origins {' '.join(bounds)}."


def left_out_by_period(index: RunIndex, league: League) -> str:
    parts = []
    for name in index.run.periods:
        scope = index.scope(league, period=name)
        if scope and scope.omissions and scope.counted:
            parts.append(f"In the period {name}, the gains leave out {scope.left_out}.")
    return sentences(*parts)


def periods_table(index: RunIndex, league: League) -> ReportTable | None:
    if len(index.periods) == 1:
        return None

    def by_period(label: str) -> list[Judgement]:
        keys = (league.target.name, league.loss, league.benchmark)
        return [index.judgements(*keys, period).get(label, Judgement()) for period in index.periods]

    rows = []
    for row in league.shown_challengers:
        if row.has_gain:
            gains = [_gain_cell(judgement, with_interval=True) for judgement in by_period(row.label)]
            rows.append([_label_cell(row), *gains])
    bounds = [_period_bounds(index, name) for name in index.run.periods]
    origins = [f"{judgement.n:,}" for judgement in by_period(league.benchmark)]
    return ReportTable(
        caption=f"Gain on {league.benchmark} for {league.target.title}",
        head=plain_cells("forecaster", "whole sample", *index.periods[1:]),
        rows=rows,
        foot=[plain_cells("origins", *origins)],
        note=sentences(*bounds, left_out_by_period(index, league)),
    )


def _target_cell(index: RunIndex, target: ShownTarget, text: str) -> TableCell:
    """Where each market has one target, the market's title is enough."""
    if target.market and index.one_target_a_market:
        text = index.run.markets[target.market].title
    return TableCell(text, tip=target.title, target=target.name)


def markets_table(index: RunIndex, loss: str, benchmark: str) -> ReportTable | None:
    """Targets against forecasters. The longer of the two lists runs down the page."""
    if len(index.single_targets) == 1:
        return None
    challengers = index.league("all", loss, benchmark).shown_challengers
    if not challengers:
        return None

    def cell(row: LeagueRow, target: ShownTarget) -> TableCell:
        reason = index.why_unserved(row.label, target.name)
        if reason:
            return _cannot_serve(reason)
        judgement = index.judgements(target.name, loss, benchmark).get(row.label, Judgement())
        return _gain_cell(judgement, with_interval=len(challengers) <= 2)

    targets = index.targets.values()
    rows = []
    if len(index.single_targets) > max(len(challengers), 6):
        head = [_label_cell(row) for row in challengers]
        for target in targets:
            gains = [cell(row, target) for row in challengers]
            rows.append([_target_cell(index, target, target.title), *gains])
    else:
        head = [_target_cell(index, target, target.name) for target in targets]
        for row in challengers:
            gains = [cell(row, target) for target in targets]
            rows.append([_label_cell(row), *gains])
    return ReportTable(f"Gain on {benchmark}", [TableCell(), *head], rows)


def _on_its_origins(league: League, incomplete: str, samples: Sequence[Sample]) -> ReportTable:
    rows = []
    for label in sorted(league.shown_labels, key=lambda label: label != incomplete):
        if any(label in sample.forecasts for sample in samples):
            ratios = [loss_ratio([sample], label, league.benchmark, league.loss) for sample in samples]
            rows.append([TableCell(label, forecaster=label), *map(_ratio_cell, ratios)])
    horizons = [sample.horizon for sample in samples]
    return ReportTable(
        caption=f"{league.title}, on the origins of {incomplete}",
        head=[TableCell("forecaster"), *_horizon_heads(league.target, horizons)],
        rows=rows,
        foot=[[TableCell("origins"), *_origin_counts(samples)]],
    )


def incomplete_tables(index: RunIndex, league: League) -> list[ReportTable]:
    """For each forecaster that has only some origins: everyone's ratios on just those."""
    samples_of = defaultdict(list)
    for horizon in league.horizons:
        for sample in index.samples(league.target.name, horizon):
            if sample.apart and len(sample) and len(sample.forecasters) == 1:
                samples_of[sample.forecasters[0]].append(sample)
    labels = [label for label in league.shown_labels if label in samples_of]
    return [_on_its_origins(league, label, samples_of[label]) for label in labels[:_MOST_INCOMPLETE]]
