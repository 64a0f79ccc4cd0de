"""The tables of a study, apart from `[data]`."""

import re
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PositiveFloat

from backtest.api.evaluator import Loss, Scale
from backtest.data.contracts import MAX_RANK
from backtest.data.settings import DataSettings


def _target(name: str) -> str:
    if name != "spot" and not (re.fullmatch(r"F[1-9]\d*", name) and int(name[1:]) <= MAX_RANK):
        raise ValueError(f"should be spot, or F1 to F{MAX_RANK}")
    return name


def _listed(value: object) -> object:
    return (value,) if isinstance(value, str | int) else value


def _no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


Count = Annotated[int, BeforeValidator(_no_flag), Field(gt=0)]
Window = Literal["rolling", "expanding"]
_ONE_OR_MANY = BeforeValidator(_listed)
_DISTINCT = AfterValidator(lambda values: tuple(dict.fromkeys(values)))
_ASCENDING = AfterValidator(lambda values: tuple(sorted(set(values))))
Names = Annotated[tuple[str, ...], _ONE_OR_MANY, _DISTINCT]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class EngineSettings(Settings):
    block: Count = 32
    isolate: bool | None = None


class ForecasterSettings(Settings):
    """The keys of `[backtest]` that a forecaster's own table may override."""

    window: Window = "expanding"
    size: Count | None = None
    refit_every: Count = 1
    time_limit: Annotated[PositiveFloat, Field(le=1e6)] | None = None
    engine: EngineSettings = EngineSettings()


class BacktestSettings(ForecasterSettings):
    targets: Annotated[
        tuple[Annotated[str, AfterValidator(_target)], ...], Field(min_length=1), _ONE_OR_MANY, _DISTINCT
    ]
    horizons: Annotated[tuple[Count, ...], Field(min_length=1), _ONE_OR_MANY, _ASCENDING]
    first_origin: date | None = None
    last_origin: date | None = None
    step: Count = 1


class EvaluationSettings(Settings):
    benchmarks: Names = ()
    scale: Scale = "level"
    losses: Annotated[tuple[Loss, ...], Field(min_length=1), _ONE_OR_MANY, _DISTINCT] = (
        "squared",
        "absolute",
    )
    seed: Annotated[int, Field(ge=0)] = 0
    skip: Names = ()


class FitSettings(Settings):
    end: date | None = None


class StudySettings(Settings):
    data: DataSettings = DataSettings()
    backtest: BacktestSettings | None = None
    evaluation: EvaluationSettings = EvaluationSettings()
    fit: FitSettings = FitSettings()
    forecasters: dict[str, Any] = {}
    combinations: dict[str, Any] = {}
    metrics: dict[str, Any] = {}
    tests: dict[str, Any] = {}
    reports: dict[str, Any] = {}
