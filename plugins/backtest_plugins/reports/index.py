"""A run's results arranged for look-up, and the choice of what to show of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import product
from typing import Any

from backtest import InputError, Results, Sample
from backtest_plugins.reports.bands import BandRecord, band_records
from backtest_plugins.reports.charts.style import line_styles
from backtest_plugins.reports.league import League, LeagueRow, best_first, loss_ratio
from backtest_plugins.reports.scope import GainScope
from backtest_plugins.reports.targets import ShownTarget, shown_pool, shown_target
from backtest_plugins.reports.tracks import Track, make_tracks
from backtest_plugins.reports.wording import listed
from backtest_plugins.verdict import Judgement
from backtest_plugins.verdict.table import (
    FIGURES,
    Cells,
    cells_by_target,
    in_period,
    is_built_in,
    judged_losses,
    omissions,
    unranked_forecasters,
    with_hindsight,
)


@dataclass(frozen=True)
class Selection:
    """What the page's selectors say."""

    target: str
    loss: str
    benchmark: str
    horizon: int
    forecaster: str


@dataclass(frozen=True)
class MetricRow:
    """A row of `metrics.csv`, without its keys."""

    forecaster: str
    level: float
    value: float
    n: int


def _choose(choices: Mapping[str, Any], name: str, options: Sequence[Any]) -> Any:
    """The first option, unless `choices` name another."""
    value = choices.get(name)
    if value is None:
        return options[0]
    if value not in options:
        raise InputError(f"these results have no {name} {value!r}. They have {listed(options, 30)}.")
    return value


class RunIndex:
    """Needs results with at least one sample."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.run = results.description
        self.labels = self.run.labels
        self.losses = judged_losses(self.run) or ["squared"]
        self._leagues: dict[tuple[str, str, str], League] = {}
        self._scopes: dict[tuple[str, ...], GainScope] = {}
        self._cells_by_loss: dict[str, dict[str, Cells]] = {}
        self._band_records: dict[tuple[str, int], dict[tuple[str, int], BandRecord]] = {}

    @cached_property
    def _samples(self) -> dict[str, dict[int, list[Sample]]]:
        """By target and horizon, with the main sample first."""
        samples: dict[str, dict[int, list[Sample]]] = defaultdict(dict)
        for sample in sorted(self.results.samples, key=lambda sample: (sample.horizon, sample.apart)):
            samples[sample.target].setdefault(sample.horizon, []).append(sample)
        return dict(samples)

    @cached_property
    def _judgements(self) -> dict[tuple[str, str, str, str], dict[str, Judgement]]:
        """By period, target, loss and benchmark, and then by forecaster."""
        judgements: dict[tuple[str, str, str, str], dict[str, Judgement]] = defaultdict(dict)
        for row in self.results.verdict.to_dict("records"):
            key = (row["period"], row["target"], row["loss"], row["benchmark"])
            judgements[key][row["forecaster"]] = Judgement(*(row[name] for name in FIGURES))
        return judgements

    @cached_property
    def _metric_rows(self) -> dict[tuple[str, str, int], list[MetricRow]]:
        names = ("metric", "target", "horizon", "forecaster", "level", "value", "n")
        columns = [self.results.metrics[name].tolist() for name in names]
        rows = defaultdict(list)
        for metric, target, horizon, *figures in zip(*columns):
            rows[metric, target, horizon].append(MetricRow(*figures))
        return rows

    @cached_property
    def metric_names(self) -> set[str]:
        return {metric for metric, _, _ in self._metric_rows}

    def cells(self, target: str, loss: str) -> Cells:
        if loss not in self._cells_by_loss:
            self._cells_by_loss[loss] = cells_by_target(self.results, loss)
        return self._cells_by_loss[loss][target]

    @cached_property
    def tracks(self) -> dict[str, Track]:
        return make_tracks(self.results)

    @cached_property
    def single_targets(self) -> list[ShownTarget]:
        names = dict.fromkeys(name for sample in self.results.samples for name in sample.targets)
        return [shown_target(self.run, name) for name in names]

    @cached_property
    def targets(self) -> dict[str, ShownTarget]:
        """By name, with `all` first if there are several."""
        targets = self.single_targets
        if len(targets) > 1:
            targets = [shown_pool(targets, "markets" if self.one_target_a_market else "targets"), *targets]
        return {target.name: target for target in targets}

    @property
    def one_target_a_market(self) -> bool:
        """Whether each target stands for a market of its own."""
        markets = {target.market for target in self.single_targets}
        return "" not in markets and len(markets) == len(self.single_targets)

    @cached_property
    def periods(self) -> list[str]:
        judged = [period for period, _, _, _ in self._judgements]
        return list(dict.fromkeys(["all", *judged]))

    @cached_property
    def benchmarks(self) -> list[str]:
        """The study's and the verdict's. One that a plugin added is the harder, and comes first."""
        judged = [benchmark for _, _, _, benchmark in self._judgements]
        benchmarks = dict.fromkeys([*self.run.evaluation.benchmarks, *judged])
        return sorted(benchmarks, key=lambda label: not self.run.forecasters[label].added)

    @cached_property
    def featured(self) -> list[str]:
        """The forecasters that some league highlights, or shows without unfolding, in the study's order."""
        shown = {label for league in self.leagues() for label in league.shown_labels}
        shown |= {self.highlighted(league) for league in self.leagues()}
        return [label for label in self.labels if label in shown]

    @cached_property
    def styles(self) -> dict[str, dict[str, str]]:
        """Each forecaster's line. Those that the report opens with get the distinct colours."""
        opening = self.first_league().shown_labels
        return line_styles(sorted(self.labels, key=lambda label: label not in opening), self.benchmarks[0])

    def with_prices(self, target: str) -> ShownTarget:
        """The target itself; for `all`, which has no price, the first."""
        return self.single_targets[0] if target == "all" else self.targets[target]

    def with_samples(self, target: str) -> ShownTarget:
        """The target itself; for an `all` whose targets share no horizons, the first."""
        return self.targets[target] if target in self._samples else self.single_targets[0]

    def horizons(self, target: str) -> list[int]:
        return list(self._samples[self.with_samples(target).name])

    def samples(self, target: str, horizon: int) -> list[Sample]:
        """The main one, then those of the incomplete forecasters."""
        return self._samples[self.with_samples(target).name].get(horizon, [])

    def caption(self, target: str, horizon: int) -> str:
        shown = self.with_samples(target)
        return f"{shown.title}, {shown.ahead(horizon)}"

    def metric_rows(self, metric: str, target: str, horizon: int) -> list[MetricRow]:
        return self._metric_rows.get((metric, target, horizon), [])

    def band_records(self, target: str, horizon: int) -> dict[tuple[str, int], BandRecord]:
        """By forecaster and the band's percent."""
        if (target, horizon) not in self._band_records:
            self._band_records[target, horizon] = band_records(self.samples(target, horizon))
        return self._band_records[target, horizon]

    def why_unserved(self, label: str, target: str) -> str:
        """Why the forecaster cannot serve the target's market; empty if it can."""
        reasons = self.run.forecasters[label].unserved
        if not reasons or target == "all" or label in self.tracks[target].forecasts:
            return ""
        market = self.targets[target].market or next(iter(reasons))  # a spread has several
        return reasons.get(market, "")

    def judgements(self, target: str, loss: str, benchmark: str, period: str = "all") -> dict[str, Judgement]:
        return self._judgements.get((period, target, loss, benchmark), {})

    def league(self, target: str, loss: str, benchmark: str) -> League:
        key = (target, loss, benchmark)
        if key not in self._leagues:
            self._leagues[key] = self._make_league(*key)
        return self._leagues[key]

    def leagues(self) -> list[League]:
        return [self.league(*key) for key in product(self.targets, self.losses, self.benchmarks)]

    def first_league(self, target: str | None = None) -> League:
        """For the default loss and benchmark."""
        return self.league(target or next(iter(self.targets)), self.losses[0], self.benchmarks[0])

    def chosen_league(self, chosen: Selection) -> League:
        return self.league(chosen.target, chosen.loss, chosen.benchmark)

    def _make_league(self, target: str, loss: str, benchmark: str) -> League:
        by_horizon = list(self._samples.get(target, {}).values())
        judgements = self.judgements(target, loss, benchmark)
        point_loss = "absolute" if loss == "pinball" else loss  # which every forecast has
        unranked = unranked_forecasters(self.run, self.cells(target, point_loss), target, benchmark)
        hindsight = with_hindsight(self.run, list(self.cells(target, point_loss).values()))
        rows = [
            LeagueRow(
                label=label,
                judgement=judgements.get(label, Judgement()),
                ratios=[loss_ratio(samples, label, benchmark, loss) for samples in by_horizon],
                incomplete=label in unranked,
                grid=forecaster.grid,
            )
            for label, forecaster in self.run.forecasters.items()
        ]
        return League(
            target=self.targets[target],
            loss=loss,
            benchmark=benchmark,
            benchmark_role=self.run.forecasters[benchmark].role,
            samples=[samples[0] for samples in by_horizon],
            rows=best_first(rows, benchmark),
            scale=self.run.evaluation.scale,
            hindsight=frozenset(self.labels[column] for column in hindsight),
        )

    def has_built_in_verdict(self, league: League) -> bool:
        """Only then is it known what the league's gains count, and who beats whom."""
        judgements = self.judgements(league.target.name, league.loss, league.benchmark)
        return bool(judgements) and is_built_in(self.results.verdict)

    def scope(self, league: League, label: str | None = None, period: str = "all") -> GainScope | None:
        """What a forecaster's gain counts; by default that of every ranked one. None if that is unknown."""
        if not self.has_built_in_verdict(league):
            return None
        label = label or league.benchmark
        key = (league.target.name, league.loss, league.benchmark, label, period)
        if key not in self._scopes:
            cells = in_period(self.cells(league.target.name, league.loss), self.run, period)
            left_out = omissions(self.run, cells, label, league.benchmark)
            names = list(self.run.targets) if league.target.name == "all" else [league.target.name]
            asked = [(name, horizon) for name in names for horizon in self.run.targets[name].horizons]
            unanswered = [cell for cell in asked if cell not in cells]
            for cell in unanswered:
                left_out[cell] = "unanswered"
            targets = {name: shown_target(self.run, name) for name in names}
            self._scopes[key] = GainScope(
                targets, [*cells, *unanswered], left_out, label, league.benchmark, league.loss
            )
        return self._scopes[key]

    def highlighted(self, league: League) -> str:
        """Of those that have a latest forecast: the study's choice for its outlook, or else the best."""
        track = self.tracks[self.with_prices(league.target.name).name]
        rows = sorted(league.rows, key=lambda row: row.label in league.hindsight)  # their lead proves nothing
        if not any(row.judgement.finding == "better" for row in league.ranked):
            rows = sorted(rows, key=lambda row: row.judgement.finding != "better")  # an incomplete winner
        candidates = [self.run.outlook_forecaster, *(row.label for row in rows)]
        return next(label for label in candidates if label and track.has_latest(label))

    def select(self, choices: Mapping[str, Any]) -> Selection:
        """The page's defaults for whatever `choices` leave open."""
        known = [field.name for field in fields(Selection)]
        for name in choices:
            if name not in known:
                raise InputError(f"there is no choice {name!r}. Choose among {listed(known)}.")
        target = _choose(choices, "target", list(self.targets))
        loss = _choose(choices, "loss", self.losses)
        benchmark = _choose(choices, "benchmark", self.benchmarks)
        highlighted = self.highlighted(self.league(target, loss, benchmark))
        return Selection(
            target=target,
            loss=loss,
            benchmark=benchmark,
            horizon=_choose(choices, "horizon", self.horizons(target)),
            forecaster=_choose(choices, "forecaster", list(dict.fromkeys([highlighted, *self.labels]))),
        )
