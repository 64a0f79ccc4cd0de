"""The tables of a study, apart from `[data]` and `[evaluation]`."""

import re
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, PositiveFloat

from backtest.data.contracts import MAX_RANK
from backtest.data.settings import DataSettings
from backtest.study.evaluation import EvaluationSettings
from backtest.study.fields import ASCENDING, DISTINCT, ONE_OR_MANY, Count, Settings


def _target(name: str) -> str:
    if name != "spot" and not (re.fullmatch(r"F[1-9]\d*", name) and int(name[1:]) <= MAX_RANK):
        raise ValueError(f"should be spot, or F1 to F{MAX_RANK}")
    return name


Window = Literal["rolling", "expanding"]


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
        tuple[Annotated[str, AfterValidator(_target)], ...], Field(min_length=1), ONE_OR_MANY, DISTINCT
    ]
    horizons: Annotated[tuple[Count, ...], Field(min_length=1), ONE_OR_MANY, ASCENDING]
    first_origin: date | None = None
    last_origin: date | None = None
    step: Count = 1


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
