"""Targets and their horizons as a report names them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from backtest import RunDescription
from backtest_plugins.reports.wording import count, listed


@dataclass(frozen=True)
class ShownTarget:
    """A target of the run, or `all`. The fields are those of its description."""

    name: str
    title: str
    unit: str = ""
    step: str = ""
    kind: str = "price"
    market: str = ""
    rolls: bool = False
    as_of: str = ""
    partial: bool = False
    deliveries: Mapping[int, str] = field(default_factory=dict)

    @property
    def steps(self) -> str:
        """The title of a row or axis of horizons."""
        return f"{self.step}s ahead" if self.step else "horizon"

    @property
    def is_average(self) -> bool:
        return self.kind == "average"

    @property
    def starts_from_last(self) -> bool:
        """Whether a path starts from the target's price at the origin. An average or a strip has none."""
        return self.kind in ("price", "spread")

    def ahead(self, horizon: int) -> str:
        if not self.step:
            return f"at horizon {horizon}"
        if self.is_average and horizon <= 1:
            return f"next {self.step}" if horizon else f"this {self.step}"
        return f"{count(horizon, self.step)} ahead"

    def horizons_ahead(self, horizons: Sequence[int]) -> str:
        """Such as "1, 3 and 6 months ahead". The horizons ascend."""
        numbers = listed(horizons, len(horizons))
        if not self.step:
            return f"horizon {numbers}" if len(horizons) == 1 else f"horizons {numbers}"
        if len(horizons) == 1:
            return self.ahead(horizons[0])
        return f"{numbers} {self.step}s ahead"

    def tick(self, horizon: int) -> str:
        """On an axis whose title is `steps`."""
        return f"this {self.step}" if horizon == 0 and self.step else str(horizon)

    def when(self, date: np.datetime64) -> str:
        """The day that a forecast is for, or the period of an average."""
        day = pd.Timestamp(date)
        if not self.is_average:
            return f"{day:%F}"
        periods = {"month": f"{day:%b %Y}", "quarter": f"{day.year}Q{day.quarter}", "year": str(day.year)}
        return periods.get(self.step, f"{day:%F}")


def shown_target(run: RunDescription, name: str) -> ShownTarget:
    target = run.targets[name]
    title = target.title
    if run.markets and target.kind == "spread" and not target.market:
        title = f"{name} ({title})"  # its title is only a formula
    return ShownTarget(
        name=name,
        title=title,
        unit=target.unit,
        step=target.step,
        kind=target.kind,
        market=target.market,
        rolls=target.rolls,
        as_of=target.as_of,
        partial=target.partial,
        deliveries=target.deliveries,
    )


def shown_pool(targets: Sequence[ShownTarget], noun: str) -> ShownTarget:
    """The target `all`."""
    steps = {target.step for target in targets}
    kinds = {target.kind for target in targets}
    return ShownTarget(
        name="all",
        title=f"both {noun}" if len(targets) == 2 else f"all {len(targets)} {noun}",
        step=steps.pop() if len(steps) == 1 else "",
        kind=kinds.pop() if len(kinds) == 1 else "price",
        rolls=any(target.rolls for target in targets),
    )
