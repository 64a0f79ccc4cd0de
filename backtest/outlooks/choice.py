"""Which forecasters a round needs: the study's choice, its members, and one benchmark."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from backtest.api.description import ForecasterDescription, RunDescription
from backtest.api.forecaster import Combination
from backtest.api.global_forecaster import AnyForecaster
from backtest.api.roles import CURVE_ROLES, NO_CHANGE_ROLES, Role, role_of
from backtest.errors import InputError, suggest
from backtest.study.record import describe_forecaster
from backtest.study.schema import OutlookSettings
from backtest.study.study import Entry, Study


@dataclass(frozen=True, eq=False)
class Choice:
    label: str
    benchmark: str
    """What its record is compared with: the curve, or else no change, or else itself."""
    forecasters: list[Entry[AnyForecaster]]
    combinations: list[Entry[Combination]]


def _first_with_role(forecasters: Mapping[str, ForecasterDescription], *roles: Role) -> str | None:
    for role in roles:
        for label, forecaster in forecasters.items():
            if forecaster.role == role:
                return label
    return None


def choose(study: Study, entries: Sequence[Entry[AnyForecaster]], added: Sequence[str]) -> Choice:
    """By default the recommended forecaster, else the curve, else the first: never the best in hindsight.

    `added` are the labels of those `entries` that the study does not name. They serve only as benchmarks.
    """
    described = {entry.label: describe_forecaster(entry) for entry in entries}
    named = {label: described[label] for label in described if label not in added}
    combinations = study.combinations(list(named))

    def curve_among(forecasters: Mapping[str, ForecasterDescription]) -> str | None:
        evaluation = study.settings.evaluation
        return RunDescription(kind="run", name="", forecasters=forecasters, evaluation=evaluation).curve

    default = _first_with_role(named, "recommended") or curve_among(named) or entries[0].label
    chosen = study.outlook_forecaster([*described, *(entry.label for entry in combinations)]) or default
    curve = curve_among(described)
    benchmark = curve if curve and curve != chosen else _first_with_role(described, *NO_CHANGE_ROLES)

    needed = {chosen, benchmark}
    for entry in reversed(combinations):  # each may hold those above it
        if entry.label in needed:
            needed.update(entry.of)
    return Choice(
        label=chosen,
        benchmark=benchmark or chosen,
        forecasters=[entry for entry in entries if entry.label in needed],
        combinations=[entry for entry in combinations if entry.label in needed],
    )


def is_curve(entry: Entry[AnyForecaster]) -> bool:
    return describe_forecaster(entry).role in CURVE_ROLES


def installed_curve(study: Study) -> Entry[AnyForecaster] | None:
    """The installed forecaster that reads the futures curve, for a study that names none."""
    for name, cls in study.registry.usable("forecasters").items():
        needs_options = any(option.is_required() for option in cls.model_fields.values())
        if hasattr(cls, "__backtest_role__") and not needs_options and role_of(cls()) == "curve":
            is_taken = name in study.settings.forecasters or name in study.settings.combinations
            return study.entry("forecasters", f"{name} (the curve)" if is_taken else name, name)
    return None


def thresholds_by_target(settings: OutlookSettings, targets: Sequence[str]) -> dict[str, Sequence[float]]:
    """`F1` stands for that target in every market, and `gas.F1` goes over it."""
    by_target: dict[str, Sequence[float]] = {}
    for name in sorted(settings.thresholds, key=lambda name: "." in name):
        meant = [target for target in targets if name in (target, target.rpartition(".")[2])]
        if not meant:
            raise InputError(
                f"[outlook] thresholds: {name!r} is not among the targets. {suggest(name, targets)}"
            )
        by_target |= dict.fromkeys(meant, settings.thresholds[name])
    return by_target
