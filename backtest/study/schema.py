"""The tables of a study, and how they fit together."""

import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, FiniteFloat, PositiveFloat, model_validator

from backtest.api.fields import ASCENDING, DISTINCT, ONE_OR_MANY, Count, Names, Settings, flattened
from backtest.api.judging import EvaluationSettings
from backtest.data.origin_days import Origins
from backtest.data.settings import DataSettings
from backtest.study.targets import TargetSettings


def _name(name: str) -> str:
    if not re.fullmatch(r"[\w-]+( [\w-]+)*", name):
        raise ValueError("should be a name of letters, digits, _ and -")
    return name


def _origin_day(value: object) -> object:
    if value not in ("last", None) and not (type(value) is int and 1 <= value <= 28):
        raise ValueError('should be a day of the month from 1 to 28, or "last"')
    return value


def _with_dotted_keys(value: object) -> object:
    return flattened(value) if isinstance(value, Mapping) else value


Name = Annotated[str, AfterValidator(_name)]
Window = Literal["rolling", "expanding"]
Grid = Annotated[
    dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]], BeforeValidator(_with_dotted_keys)
]


class EngineSettings(Settings):
    block: Count = 32
    isolate: bool | None = None
    grid: Grid | None = None
    files: Annotated[tuple[Path, ...], ONE_OR_MANY] | None = None
    trained_until: date | None = None


class ForecasterSettings(Settings):
    """The keys of `[backtest]` that a forecaster's own table may override."""

    window: Window = "expanding"
    size: Count | None = None
    refit_every: Count = 1
    time_limit: Annotated[PositiveFloat, Field(le=1e6)] | None = None
    engine: EngineSettings = EngineSettings()


class BacktestSettings(ForecasterSettings):
    targets: Annotated[Names, Field(min_length=1)]
    horizons: Annotated[tuple[Count, ...], ONE_OR_MANY, ASCENDING] = ()
    first_origin: date | None = None
    last_origin: date | None = None
    step: Count = 1
    origin_day: Annotated[int | Literal["last"] | None, BeforeValidator(_origin_day)] = None
    origins: Origins | None = None

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        if self.origins and self.origin_day:
            raise ValueError("has both `origins` and `origin_day`; keep one")
        return self

    @property
    def has_rounds(self) -> bool:
        """Whether only some bars are origins, so that none can stand in for another."""
        return bool(self.origins or self.origin_day or self.step > 1)


class FitSettings(Settings):
    end: date | None = None


Levels = Annotated[tuple[FiniteFloat, ...], ONE_OR_MANY, DISTINCT]


class OutlookSettings(Settings):
    forecaster: str = ""
    thresholds: Annotated[dict[str, Levels], BeforeValidator(_with_dotted_keys)] = {}
    """By target."""
    published: Path = Path("published.csv")


def _inherit(shared: object, table: object) -> object:
    """A market's table over the shared one. A file or source of its own inherits no settings of another."""
    if not (isinstance(shared, Mapping) and isinstance(table, Mapping)):
        return table
    source = table.get("source", {})
    if "path" in table or "parts" in table or not isinstance(source, Mapping) or "use" in source:
        return table
    overrides = {key: _inherit(shared.get(key), value) for key, value in table.items()}
    return {**shared, **overrides}


class StudySettings(Settings):
    data: DataSettings = DataSettings()
    markets: dict[Name, DataSettings] = {}
    """Each with the settings of `[data]` filled in."""
    backtest: BacktestSettings | None = None
    targets: dict[Name, TargetSettings] = {}
    evaluation: EvaluationSettings = EvaluationSettings()
    fit: FitSettings = FitSettings()
    outlook: OutlookSettings = OutlookSettings()
    forecasters: dict[str, Any] = {}
    combinations: dict[str, Any] = {}
    metrics: dict[str, Any] = {}
    tests: dict[str, Any] = {}
    reports: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _share_data(cls, tables: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(tables.get("markets"), Mapping):
            return tables
        markets = {name: _inherit(tables.get("data"), table) for name, table in tables["markets"].items()}
        return tables | {"markets": markets}
