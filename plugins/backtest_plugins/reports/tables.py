"""The report's tables, cell by cell. The page and notebooks render them alike."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan
from typing import Any

import numpy as np

from backtest import Sample
from backtest_plugins.reports import wording
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.league import League, Row, loss_ratio, sample_with
from backtest_plugins.reports.outlook import bad_coverage, made_on, partial_warning
from backtest_plugins.reports.wording import FINDINGS, Target, count, price, signed_percent, span
from backtest_plugins.verdict import Judgement

_MOST_APART = 4


@dataclass(frozen=True)
class Cell:
    text: str = ""
    small: str = ""
    """Follows the text, in small print."""
    style: str = ""
    tip: str = ""
    forecaster: str = ""
    """Whose swatch goes in front."""
    target: str = ""
    """Which a click on it selects."""


@dataclass(frozen=True)
class Table:
    caption: str
    head: list[Cell]
    rows: list[list[Cell]]
    foot: list[list[Cell]] = field(default_factory=list)
    folded: list[list[Cell]] = field(default_factory=list)
    """Further rows, shown on request."""
    note: str = ""


def _cells(*texts: str) -> list[Cell]:
    return [Cell(text) for text in texts]


def _name(row: Row) -> Cell:
    apart = row.apart and not isnan(row.merit)
    return Cell(row.name, small="apart" if apart else "", tip=row.name, forecaster=row.name)


def _cannot_serve(reason: str) -> Cell:
    return Cell("cannot serve", style="muted", tip=f"It {reason}")


def _ratio(ratio: float) -> Cell:
    if ratio < 0.9995:
        return Cell(wording.ratio(ratio), style="good")
    return Cell(wording.ratio(ratio), style="bad" if ratio > 1.0005 else "")


def _style(found: Judgement) -> str:
    """Blue for a gain and orange for a loss; strong where it is beyond luck."""
    if found.finding in ("better", "worse"):
        return "good sure" if found.finding == "better" else "bad sure"
    if found.gain > 0.005:
        return "good"
    return "bad" if found.gain < -0.005 else ""


def _gain(found: Judgement, with_interval: bool) -> Cell:
    interval = span(found.low, found.high)
    tip = f"{FINDINGS[found.finding]}: {interval or 'not testable'}, {count(found.n, 'origin')}"
    return Cell(signed_percent(found.gain), interval if with_interval else "", _style(found), tip)


def _league_row(index: RunIndex, league: League, row: Row) -> list[Cell]:
    found, ratios = row.judgement, [_ratio(ratio) for ratio in row.ratios]
    in_set = Cell("yes" if found.in_set else "")
    if reason := index.unserved(row.name, league.target.name):
        return [_name(row), Cell(), Cell(), Cell(), _cannot_serve(reason), Cell(), *(Cell() for _ in ratios)]
    if row.name == league.benchmark:
        return [_name(row), Cell(), Cell(), Cell(), Cell("benchmark", style="muted"), in_set, *ratios]
    return [
        _name(row),
        Cell(signed_percent(found.gain, 1), style=_style(found)),
        *_cells(span(found.low, found.high), wording.p_value(found.p_value)),
        Cell(FINDINGS[found.finding], style="sure" if found.finding in ("better", "worse") else ""),
        in_set,
        *ratios,
    ]


def _base_loss(index: RunIndex, league: League, horizon: int) -> str:
    sample = sample_with(index.samples(league.target.name, horizon), league.benchmark)
    if sample is None:
        return ""
    losses = sample.loss(league.benchmark, league.loss)
    return "" if np.isnan(losses).all() else price(float(np.nanmean(losses)))


def _headings(target: Target, horizons: Sequence[int]) -> list[Cell]:
    """Such as "1 week ahead", "4", "12": the step is named up to the first horizon above zero."""
    first = next((horizon for horizon in horizons if horizon), 0)
    return [Cell(target.ahead(h) if h <= first else str(h), tip=target.ahead(h)) for h in horizons]


def league_table(index: RunIndex, league: League) -> Table:
    blank = [Cell()] * 5
    foot = []
    if league.samples and not (league.target.name == "all" and index.record.get("pooled")):  # units differ
        losses = [_base_loss(index, league, horizon) for horizon in league.horizons]
        foot.append([Cell("benchmark's loss"), *blank, *_cells(*losses)])
    if league.samples:
        foot.append([Cell("origins"), *blank, *_cells(*(f"{len(sample):,}" for sample in league.samples))])
    shown = {row.name for row in league.shown}
    head = _cells("forecaster", "gain", "90% interval", "p", "finding", "may be best")
    return Table(
        caption=league.title,
        head=head + _headings(league.target, league.horizons),
        rows=[_league_row(index, league, row) for row in league.shown],
        foot=foot,
        folded=[_league_row(index, league, row) for row in league.rows if row.name not in shown],
    )


def _period_dates(period: Mapping[str, Any]) -> str:
    words = [f"{word} {period[key]}" for key, word in (("start", "from"), ("end", "to")) if period.get(key)]
    words += [f"without {first} to {last}" for first, last in period.get("exclude") or ()]
    return " ".join(words)


def periods_table(index: RunIndex, league: League) -> Table | None:
    if len(index.periods) == 1:
        return None
    columns = [index.judgements(league.target.name, league.loss, league.benchmark, p) for p in index.periods]
    rows = [
        [_name(row), *(_gain(column.get(row.name, Judgement()), with_interval=True) for column in columns)]
        for row in league.shown
        if row.name != league.benchmark and not isnan(row.merit)
    ]
    origins = [f"{column.get(league.benchmark, Judgement()).n:,}" for column in columns]
    periods = index.record["study"]["evaluation"].get("periods", {})
    return Table(
        caption=f"Gain on {league.benchmark} for {league.target.title}",
        head=_cells("forecaster", "whole sample", *index.periods[1:]),
        rows=rows,
        foot=[_cells("origins", *origins)],
        note=" ".join(f"{name}: origins {_period_dates(period)}." for name, period in periods.items()),
    )


def _target_name(index: RunIndex, target: Target, short: bool = False) -> Cell:
    """Where each market has one target, the market's name is enough."""
    text = target.name if short else target.title
    if target.market and index.one_a_market:
        text = index.record["markets"][target.market]["title"]
    return Cell(text, tip=target.title, target=target.name)


def markets_table(index: RunIndex, loss: str, benchmark: str) -> Table | None:
    """The longer of the two lists runs down the page."""
    if len(index.singles) == 1:
        return None
    rivals = [row for row in index.league("all", loss, benchmark).shown if row.name != benchmark]
    if not rivals:
        return None

    def cell(label: str, target: Target) -> Cell:
        if reason := index.unserved(label, target.name):
            return _cannot_serve(reason)
        found = index.judgements(target.name, loss, benchmark).get(label, Judgement())
        return _gain(found, with_interval=len(rivals) <= 2)

    caption, targets = f"Gain on {benchmark}", list(index.targets.values())
    if len(index.singles) > max(len(rivals), 6):
        rows = [[_target_name(index, one), *(cell(row.name, one) for row in rivals)] for one in targets]
        return Table(caption, [Cell(), *map(_name, rivals)], rows)
    rows = [[_name(row), *(cell(row.name, target) for target in targets)] for row in rivals]
    return Table(caption, [Cell(), *(_target_name(index, target, short=True) for target in targets)], rows)


def _on_its_origins(league: League, label: str, samples: Sequence[Sample]) -> Table:
    def ratio(sample: Sample, name: str) -> Cell:
        holding = sample_with([sample], name, league.benchmark)
        return _ratio(loss_ratio(holding, name, league.benchmark, league.loss))

    rows = [row for row in league.shown if any(row.name in sample.forecasts for sample in samples)]
    return Table(
        caption=f"{league.title}, on the origins of {label}",
        head=[Cell("forecaster"), *_headings(league.target, [sample.horizon for sample in samples])],
        rows=[
            [Cell(row.name, forecaster=row.name), *(ratio(sample, row.name) for sample in samples)]
            for row in sorted(rows, key=lambda row: row.name != label)
        ],
        foot=[_cells("origins", *(f"{len(sample):,}" for sample in samples))],
    )


def apart_tables(index: RunIndex, league: League) -> list[Table]:
    """For each forecaster that has only some origins: everyone's ratios on just those."""
    own = defaultdict(list)
    for horizon in league.horizons:
        for sample in index.samples(league.target.name, horizon):
            if sample.apart and len(sample) and len(sample.forecasters) == 1:
                own[sample.forecasters[0]].append(sample)
    labels = [row.name for row in league.shown if row.name in own]
    return [_on_its_origins(league, label, own[label]) for label in labels[:_MOST_APART]]


def _forecast_cells(index: RunIndex, target: Target, label: str, horizons: Sequence[int]) -> Iterator[Cell]:
    track, coverage = index.tracks[target.name], bad_coverage(index, target, label)
    forecasts, low, high = track.latest(label), track.quantile(label, 10), track.quantile(label, 90)
    for horizon in horizons:
        k = track.horizons.index(horizon) if horizon in track.horizons else None
        if k is None or isnan(forecasts[k]):
            yield Cell("cannot serve" if index.unserved(label, target.name) else "none", style="muted")
        elif isnan(low[k]):
            yield Cell(price(forecasts[k]))
        elif horizon in coverage:
            interval = f"{price(low[k])} to {price(high[k])}, held {coverage[horizon]:.0%}"
            yield Cell(price(forecasts[k]), interval, style="doubtful")
        else:
            yield Cell(price(forecasts[k]), f"{price(low[k])} to {price(high[k])}")


def latest_table(index: RunIndex, target: Target) -> Table:
    """One target, by every forecaster."""
    track = index.tracks[target.name]
    dated = {h: date for h, date in zip(track.horizons, track.dates[-1]) if not np.isnat(date)}
    unit = f", in {target.unit}" if target.unit else ""
    return Table(
        caption=f"{target.title}{unit}, made on {made_on(index, target)}",
        head=[Cell("for"), *(Cell(target.when(date), target.ahead(h)) for h, date in dated.items())],
        rows=[
            [Cell(row.name, forecaster=row.name), *_forecast_cells(index, target, row.name, list(dated))]
            for row in index.first_league(target.name).shown
        ],
        note=partial_warning(index, target),
    )


def latest_by_target(index: RunIndex, label: str) -> list[Table]:
    """Every target, by one forecaster: a table for each step."""
    tables = []
    for step in dict.fromkeys(target.step for target in index.singles):
        targets = [target for target in index.singles if target.step == step]
        horizons = sorted({horizon for target in targets for horizon in index.horizons(target.name)})
        rows = []
        for target in targets:
            start = index.tracks[target.name].start[-1]
            name = Cell(target.title, target.unit, tip=target.title, target=target.name)
            last = Cell("" if isnan(start) else price(start), "partial" if target.partial else "")
            rows.append(
                [name, Cell(made_on(index, target)), last, *_forecast_cells(index, target, label, horizons)]
            )
        head = _cells("", "made on", "last", *map(targets[0].ahead, horizons))
        tables.append(Table(f"By {label}", head, rows))
    return tables
