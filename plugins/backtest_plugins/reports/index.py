"""A run's results arranged for look-up, and the choice of what to show of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

from backtest import InputError, Results, Sample
from backtest_plugins.reports.charts.style import line_styles
from backtest_plugins.reports.league import League, is_no_change, loss_ratio, ranked_rows, sample_with
from backtest_plugins.reports.tracks import Track, make_tracks
from backtest_plugins.reports.wording import Target, describe_pool, describe_target, series
from backtest_plugins.verdict import Judgement, partial_forecasters

_FUTURES = ("futures", "backtest_strategies.naive:Futures")


@dataclass(frozen=True)
class Selection:
    """What the page's selectors say."""

    target: str
    loss: str
    benchmark: str
    horizon: int
    forecaster: str


class Scored(NamedTuple):
    """A row of `metrics.csv`, without its keys."""

    forecaster: str
    level: float
    value: float
    n: int


class RunIndex:
    """Needs results with at least one sample."""

    def __init__(self, results: Results) -> None:
        self.results, self.record = results, results.record
        self.labels: list[str] = self.record["labels"]
        self._samples: dict[str, dict[int, list[Sample]]] = defaultdict(dict)
        for sample in sorted(results.samples, key=lambda sample: sample.apart):
            self._samples[sample.target].setdefault(sample.horizon, []).append(sample)
        self._judgements: dict[tuple[str, ...], dict[str, Judgement]] = defaultdict(dict)
        for row in results.verdict.to_dict("records"):
            judgement = Judgement(**{name: row[name] for name in Judgement._fields})
            key = (row["period"], row["target"], row["loss"], row["benchmark"])
            self._judgements[key][row["forecaster"]] = judgement
        self._leagues: dict[tuple[str, ...], League] = {}
        self._partial: dict[tuple[str, str], list[str]] = {}

        names = dict.fromkeys(name for sample in results.samples for name in sample.targets)
        self.singles = [describe_target(name, self.record) for name in names]
        self.targets: dict[str, Target] = {}
        if len(self.singles) > 1:
            self.targets["all"] = describe_pool(self.singles, "markets" if self.one_a_market else "targets")
        self.targets |= {target.name: target for target in self.singles}

        evaluation = self.record["study"]["evaluation"]
        self.periods = list(dict.fromkeys(["all", *(key[0] for key in self._judgements)]))
        self.losses = [loss for loss in evaluation["losses"] if loss != "error"] or ["squared"]
        benchmarks = dict.fromkeys([*evaluation["benchmarks"], *(key[3] for key in self._judgements)])
        # One that a plugin added is the harder.
        self.benchmarks = sorted(benchmarks, key=lambda name: name not in self.record["added_benchmarks"])

    @cached_property
    def tracks(self) -> dict[str, Track]:
        return make_tracks(self.results)

    @cached_property
    def futures(self) -> str | None:
        """The label of the benchmark that reads the futures curve."""
        return next((name for name in self.benchmarks if self.use(name) in _FUTURES), None)

    @property
    def one_a_market(self) -> bool:
        """Whether each target stands for a market of its own."""
        markets = {target.market for target in self.singles}
        return "" not in markets and len(markets) == len(self.singles)

    def use(self, label: str) -> str:
        """The plugin behind a forecaster. One from an outside file is taken at its label."""
        return str(self.record["study"]["forecasters"].get(label, {}).get("use", label))

    @cached_property
    def featured(self) -> list[str]:
        """The forecasters that some league table shows without being unfolded, in the study's order."""
        names = {row.name for league in self.leagues() for row in league.shown}
        return [label for label in self.labels if label in names]

    @cached_property
    def styles(self) -> dict[str, dict[str, str]]:
        """Each forecaster's line. Those that the report opens with get the distinct colours."""
        opening = {row.name for row in self.first_league().shown}
        return line_styles(sorted(self.labels, key=lambda label: label not in opening), self.benchmarks[0])

    def priced(self, target: str) -> Target:
        """The target itself; for `all`, which has no price, the first."""
        return self.singles[0] if target == "all" else self.targets[target]

    def sampled(self, target: str) -> Target:
        """The target itself; for an `all` whose targets share no horizons, the first."""
        return self.targets[target] if target in self._samples else self.singles[0]

    def horizons(self, target: str) -> list[int]:
        return sorted(self._samples[self.sampled(target).name])

    def samples(self, target: str, horizon: int) -> list[Sample]:
        """The main one, then those of forecasters that are compared apart."""
        return self._samples[self.sampled(target).name].get(horizon, [])

    def about(self, target: str, horizon: int) -> str:
        sampled = self.sampled(target)
        return f"{sampled.title}, {sampled.ahead(horizon)}"

    @cached_property
    def _scores(self) -> dict[tuple[str, str, int], list[Scored]]:
        found = defaultdict(list)
        columns = (
            self.results.metrics[name].tolist() for name in ("metric", "target", "horizon", *Scored._fields)
        )
        for metric, target, horizon, *score in zip(*columns):
            found[metric, target, horizon].append(Scored(*score))
        return found

    def scores(self, metric: str, target: str, horizon: int) -> list[Scored]:
        return self._scores.get((metric, target, horizon), [])

    def unserved(self, label: str, target: str) -> str:
        """Why the forecaster cannot serve the target's market; empty if it can."""
        reasons: dict[str, str] = self.record.get("unserved", {}).get(label, {})
        if not reasons or target == "all" or label in self.tracks[target].forecasts:
            return ""
        return reasons.get(self.targets[target].market or next(iter(reasons)), "")  # a spread has several

    def judgements(self, target: str, loss: str, benchmark: str, period: str = "all") -> dict[str, Judgement]:
        return self._judgements.get((period, target, loss, benchmark), {})

    def league(self, target: str, loss: str, benchmark: str) -> League:
        key = (target, loss, benchmark)
        if key not in self._leagues:
            self._leagues[key] = self._make_league(*key)
        return self._leagues[key]

    def leagues(self) -> list[League]:
        return [
            self.league(target, loss, benchmark)
            for target in self.targets
            for loss in self.losses
            for benchmark in self.benchmarks
        ]

    def first_league(self, target: str | None = None) -> League:
        """For the default loss and benchmark."""
        return self.league(target or next(iter(self.targets)), self.losses[0], self.benchmarks[0])

    def _apart(self, target: str, benchmark: str) -> list[str]:
        if (target, benchmark) not in self._partial:
            self._partial[target, benchmark] = partial_forecasters(self.results, target, benchmark)
        return self._partial[target, benchmark]

    def _is_no_change(self, target: str, benchmark: str) -> bool:
        if benchmark == self.futures:  # for a strip, the curve's forecast is the price at the origin too
            return False
        if (
            self.use(benchmark) == benchmark == "random_walk"
            and benchmark in self.record["study"]["forecasters"]
        ):
            return True
        own = [one for one in self.results.samples if target in (one.target, "all") and not one.pooled]
        return is_no_change(own, benchmark)

    def _make_league(self, target: str, loss: str, benchmark: str) -> League:
        by_horizon = [samples for _, samples in sorted(self._samples.get(target, {}).items())]
        ratios = {
            name: [loss_ratio(sample_with(own, name, benchmark), name, benchmark, loss) for own in by_horizon]
            for name in self.labels
        }
        tables = self.record["study"]["forecasters"]
        rows = ranked_rows(
            self.judgements(target, loss, benchmark),
            ratios,
            benchmark=benchmark,
            apart=self._apart(target, benchmark),
            grids={label: table["grid"] for label, table in tables.items() if "grid" in table},
        )
        return League(
            target=self.targets[target],
            loss=loss,
            benchmark=benchmark,
            no_change=self._is_no_change(target, benchmark),
            samples=[samples[0] for samples in by_horizon],
            rows=rows,
            scale=self.results.samples[0].scale,
        )

    def leader(self, league: League) -> str:
        """The best forecaster that has a latest forecast."""
        track = self.tracks[self.priced(league.target.name).name]
        return next(row.name for row in league.rows if track.has_latest(row.name))

    def select(self, choices: Mapping[str, Any]) -> Selection:
        """The page's defaults for whatever `choices` leave open."""
        known = [field.name for field in fields(Selection)]
        if strangers := [name for name in choices if name not in known]:
            raise InputError(f"there is no choice {strangers[0]!r}. Choose among {series(known)}.")

        def chosen(name: str, options: Sequence[Any]) -> Any:
            value = choices.get(name)
            if value is None:
                return options[0]
            if value not in options:
                raise InputError(f"these results have no {name} {value!r}. They have {series(options, 30)}.")
            return value

        target = chosen("target", list(self.targets))
        loss, benchmark = chosen("loss", self.losses), chosen("benchmark", self.benchmarks)
        leader = self.leader(self.league(target, loss, benchmark))
        return Selection(
            target=target,
            loss=loss,
            benchmark=benchmark,
            horizon=chosen("horizon", self.horizons(target)),
            forecaster=chosen("forecaster", list(dict.fromkeys([leader, *self.labels]))),
        )
