"""The `[evaluation]` table of a study."""

from typing import Annotated, Literal

from pydantic import Field

from backtest.api.evaluator import Loss, Scale
from backtest.study.fields import DISTINCT, ONE_OR_MANY, Names, Settings


class EvaluationSettings(Settings):
    benchmarks: Names = ()
    scale: Scale = "level"
    losses: Annotated[tuple[Loss, ...], Field(min_length=1), ONE_OR_MANY, DISTINCT] = (
        "squared",
        "absolute",
    )
    seed: Annotated[int, Field(ge=0)] = 0
    skip: Names = ()
    intervals: Literal["volatility", "past_errors"] = "volatility"
