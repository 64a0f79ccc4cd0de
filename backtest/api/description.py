"""What a run's forecasters, targets and markets are. Evaluation, the verdict and the reports read this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

from backtest.accounts import AccountLine
from backtest.api.history import Aggregate, Frequency
from backtest.api.judging import EvaluationSettings, OriginPeriod
from backtest.api.roles import CURVE_ROLES, Role
from backtest.notices import Notice

TargetKind = Literal["price", "average", "spread", "strip"]
PluginTable = Mapping[str, Any]
"""A plugin's table in the study, with `use` and every default."""

STEPS: Mapping[str, str] = {"daily": "day", "weekly": "week", "monthly": "month"}
"""What a horizon counts, by the frequency of the bars."""


@dataclass(frozen=True, kw_only=True)
class ForecasterDescription:
    role: Role
    table: PluginTable = field(default_factory=dict)
    """Empty for an outside series."""
    expanding: bool = False
    """Whether it is known to be estimated on an expanding window."""
    grid: str = ""
    """The label of the grid that it is a member of."""
    is_global: bool = False
    """Whether it is handed all markets at once."""
    added: bool = False
    """Whether a plugin added it to the study, as a benchmark."""
    own_intervals: bool | None = False
    """Whether it brought quantiles of its own. Release 0.1 did not record that, so its runs have None."""
    notes: tuple[str, ...] = ()
    """The messages of its fits that its class declares to need no action."""
    unserved: Mapping[str, str] = field(default_factory=dict)
    """By market: why it cannot serve that market."""
    declines: bool = False
    """Whether it declined so many forecasts that the run has a caution of them."""
    incomplete: tuple[str, ...] = ()
    """The targets of which it lacks origins or horizons. Known once the forecasts are evaluated."""
    trained_until: date | None = None
    """It may have seen prices up to this day, so that at earlier origins it may know the answer."""

    def is_complete(self, target: str = "all") -> bool:
        """Whether it is ranked on this target; `all` stands for all targets together."""
        if target == "all":
            return not self.incomplete
        return target not in self.incomplete


@dataclass(frozen=True, kw_only=True)
class TargetDescription:
    title: str
    kind: TargetKind = "price"
    plain: bool = True
    """Whether it is spot or `Fn` itself, or an outside file's price. False for any `[targets.NAME]`."""
    market: str = ""
    """Empty without `[markets]`, and for a target across markets."""
    rank: int | None = None
    """Of a single price: 0 for spot and n for `Fn`."""
    step: str = ""
    """What a horizon counts: day, week, month, quarter or year. Empty if that is unknown."""
    horizons: tuple[int, ...] = ()
    """That the study asked for, even if no forecaster gave them. Empty if that is unknown."""
    unit: str = ""
    signed: bool = False
    """Whether it may cross zero."""
    rolls: bool = False
    """Whether it holds an `Fn`, which passes from one contract to the next."""
    as_of: str = ""
    """The day of the newest price behind the latest forecast, if it is known."""
    partial: bool = False
    """Whether that day lies in an unfinished bar."""
    deliveries: Mapping[int, str] = field(default_factory=dict)
    """By horizon: the delivery months of its strips at the latest origin."""
    scales: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    """By scale: the mean absolute `change` and `return_change` up to the first origin."""


@dataclass(frozen=True)
class DataSpan:
    bars: int
    first: str
    last: str


@dataclass(frozen=True, kw_only=True)
class MarketDescription:
    title: str
    unit: str
    fingerprint: str
    span: DataSpan


@dataclass(frozen=True, kw_only=True)
class FailureDescription:
    """One way in which a forecaster failed in one market."""

    forecaster: str
    market: str
    message: str
    count: int
    """Of origins."""
    origin: str
    """The first."""
    traceback: str


@dataclass(frozen=True, kw_only=True)
class SourceDescription:
    """A run or file that a report was made from. A file has only the first two fields."""

    source: str
    name: str
    created: str = ""
    fingerprint: str = ""
    versions: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class RunDescription:
    """What a run, report or fit is about, as typed fields: `results.description`.

    A report or verdict of your own should read these, and never draw conclusions from a label.

    Attributes:
        forecasters: By label, in the study's order. Each has a `role`, its `table` of settings, its `grid`,
            whether it has `own_intervals`, and `is_complete(target)`.
        targets: By name. Each has a `title`, `unit`, `kind`, `market`, `rank` and `step`.
        markets: By name; empty for a study without `[markets]`.
        evaluation: The study's `[evaluation]`, with the benchmarks filled in.

    Examples:
        >>> results = backtest.run(study)
        >>> results.description.forecasters["random_walk"].role
        'no_change'
        >>> results.description.curve
        'futures'
        >>> results.description.targets["F1"].unit
        'dollars a barrel'
    """

    kind: Literal["run", "report", "fit", "outlook", "outside"]
    name: str
    created: str = ""
    versions: Mapping[str, str] = field(default_factory=dict)
    study: Mapping[str, Any] = field(default_factory=dict)
    """The study's tables about data, origins and targets, as plain values, for display."""
    frequency: Frequency | None = None
    aggregate: Aggregate = "last"
    real: bool = False
    """Whether prices are deflated."""
    fingerprint: str = ""
    span: DataSpan | None = None
    markets: Mapping[str, MarketDescription] = field(default_factory=dict)
    targets: Mapping[str, TargetDescription] = field(default_factory=dict)
    forecasters: Mapping[str, ForecasterDescription] = field(default_factory=dict)
    evaluation: EvaluationSettings = field(default_factory=EvaluationSettings)
    metrics: Mapping[str, PluginTable] = field(default_factory=dict)
    tests: Mapping[str, PluginTable] = field(default_factory=dict)
    reports: Mapping[str, PluginTable] = field(default_factory=dict)
    outlook_forecaster: str = ""
    """The label that the study chooses for its outlook, if it does."""
    sources: tuple[SourceDescription, ...] = ()
    origins_computed: int = 0
    origins_reused: int = 0
    tracebacks: tuple[FailureDescription, ...] = ()
    accounts: tuple[AccountLine, ...] = ()
    data_notices: tuple[Notice, ...] = ()
    """About the prices and the forecasting. They hold however the forecasts are judged."""
    evaluation_notices: tuple[Notice, ...] = ()

    @property
    def labels(self) -> list[str]:
        return list(self.forecasters)

    @property
    def whole_study(self) -> dict[str, Any]:
        """All the study's tables as plain values, with every default."""
        tables = {**self.study, "forecasters": {}, "combinations": {}}
        for label, forecaster in self.forecasters.items():
            if forecaster.role == "combination":
                tables["combinations"][label] = forecaster.table
            elif forecaster.role != "outside":
                tables["forecasters"][label] = forecaster.table
        if self.kind != "fit":
            tables["evaluation"] = self.evaluation.model_dump(mode="json")
            tables |= {"metrics": self.metrics, "tests": self.tests, "reports": self.reports}
        return tables

    @property
    def notices(self) -> tuple[Notice, ...]:
        return self.data_notices + self.evaluation_notices

    @property
    def cautions(self) -> list[Notice]:
        """The notices of what could change an answer."""
        return [notice for notice in self.notices if notice.needs_action]

    @property
    def notes(self) -> list[Notice]:
        """The notices that need no action."""
        return [notice for notice in self.notices if not notice.needs_action]

    @property
    def periods(self) -> dict[str, OriginPeriod]:
        """Those of the verdict: the study's, and `after_training` if a forecaster has a training date.

        That starts at the latest such date before the end of the data, so that a model whose training
        covers all the data does not cost the others their trial.
        """
        periods = dict(self.evaluation.periods)
        days = [
            forecaster.trained_until for forecaster in self.forecasters.values() if forecaster.trained_until
        ]
        if days:
            in_time = [day for day in days if self.span is None or str(day) < self.span.last]
            periods.setdefault("after_training", OriginPeriod(start=max(in_time or days)))
        return periods

    @property
    def step(self) -> str:
        """What a bar is: day, week or month. Empty for outside forecasts alone."""
        return STEPS[self.frequency] if self.frequency else ""

    @property
    def weighted(self) -> bool:
        """Whether a pool divides each target's loss by the benchmark's, as it must where units may differ."""
        return bool(self.markets) or not all(target.plain for target in self.targets.values())

    @property
    def curve(self) -> str | None:
        """The label of the forecaster that stands for the futures curve, if any reads it.

        Among several, a benchmark comes first, then an exact reading, then a complete forecaster. Their
        settings break a tie, so that neither labels nor order can.
        """

        def preference(label: str) -> tuple[bool, int, int, str]:
            forecaster = self.forecasters[label]
            options = sorted((key, value) for key, value in forecaster.table.items() if key != "use")
            is_challenger = label not in self.evaluation.benchmarks
            return (
                is_challenger,
                CURVE_ROLES.index(forecaster.role),
                len(forecaster.incomplete),
                repr(options),
            )

        curves = [label for label, forecaster in self.forecasters.items() if forecaster.role in CURVE_ROLES]
        return min(curves, key=preference, default=None)
