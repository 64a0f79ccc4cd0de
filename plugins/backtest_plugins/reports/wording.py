"""Numbers, horizons and targets as a report names them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any

import numpy as np
import pandas as pd

LOSS_NAMES = {"squared": "mean squared error", "absolute": "mean absolute error", "pinball": "pinball loss"}
FINDINGS = {
    "better": "better",
    "undecided": "undecided",
    "no_useful_gain": "no useful gain",
    "worse": "worse",
}
STEPS = {"daily": "day", "weekly": "week", "monthly": "month"}
"""What a bar is called, by frequency."""


def price(value: float) -> str:
    return f"{value:,.2f}" if 10 <= abs(value) < 1e9 else f"{value:#.4g}"


def ratio(value: float) -> str:
    if isnan(value):
        return "n/a"
    return f"{value:.3f}" if value < 100 else f"{value:.3g}"


def p_value(value: float) -> str:
    if isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def percent(share: float) -> str:
    """The size of a share, without its sign."""
    size = round(abs(share), 9)
    if 0 < size < 0.0005:
        return "under 0.1%"
    return f"{size:.1%}" if 0 < size < 0.0095 else f"{size:,.0%}"


def signed_percent(share: float, digits: int = 0) -> str:
    """A share near zero gets a decimal, so that its sign shows."""
    if isnan(share):
        return "n/a"
    if not round(share, 3):
        return f"{0:.{digits}%}"
    return f"{share:+,.{1 if abs(share) < 0.0095 else digits}%}"


def span(low: float, high: float, digits: int = 0) -> str:
    """The interval of a gain, for a table."""
    return "" if isnan(low) else f"{signed_percent(low, digits)} to {signed_percent(high, digits)}"


def series(items: Sequence[object], most: int = 5) -> str:
    """Such as "a, b and c", or "a, b and 7 others"."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        texts = [*texts[: most - 1], f"{len(texts) - most + 1} others"]
    if len(texts) == 1:
        return texts[0]
    return f"{', '.join(texts[:-1])} and {texts[-1]}"


def sentences(*parts: str) -> str:
    """Those that are not empty, as one paragraph."""
    return " ".join(part for part in parts if part)


def count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


@dataclass(frozen=True)
class Target:
    """What the record says about a target. Old runs and outside files say little."""

    name: str
    title: str
    unit: str = ""
    step: str = ""
    """What a horizon counts; empty if unknown."""
    kind: str = "price"
    market: str = ""
    rolls: bool = False
    """Whether it holds an `Fn`, which passes from one contract to the next."""
    as_of: str = ""
    partial: bool = False
    deliveries: tuple[tuple[int, str], ...] = ()
    """Each horizon, and the contracts behind its latest forecast, where those are named by month."""

    @property
    def steps(self) -> str:
        """The title of a row or axis of horizons."""
        return f"{self.step}s ahead" if self.step else "horizon"

    def ahead(self, horizon: int) -> str:
        if not self.step:
            return f"at horizon {horizon}"
        if self.kind == "average" and horizon <= 1:
            return f"{'next' if horizon else 'this'} {self.step}"
        return f"{count(horizon, self.step)} ahead"

    def heading(self, horizon: int) -> str:
        """On an axis whose title is `steps`."""
        return f"this {self.step}" if horizon == 0 and self.step else str(horizon)

    def when(self, date: np.datetime64) -> str:
        """The day that a forecast is for, or the period of an average."""
        day = pd.Timestamp(date)
        if self.kind != "average":
            return f"{day:%F}"
        periods = {"month": f"{day:%b %Y}", "quarter": f"{day.year}Q{day.quarter}", "year": str(day.year)}
        return periods.get(self.step, f"{day:%F}")


def describe_target(name: str, record: Mapping[str, Any]) -> Target:
    about = record.get("targets", {}).get(name, {})
    title = about.get("title") or name
    if "markets" in record and about.get("kind") == "spread" and not about.get("market"):
        title = f"{name} ({title})"  # its title is only a formula
    return Target(
        name=name,
        title=title,
        unit=about.get("unit") or "",
        step=about.get("step") or STEPS.get(record["study"].get("data", {}).get("frequency"), ""),
        kind=about.get("kind") or "price",
        market=about.get("market") or "",
        rolls=bool(about.get("rank") or re.search(r"\bF[1-9]\d*\b", title)),
        as_of=about.get("as_of") or "",
        partial=bool(about.get("partial")),
        deliveries=tuple((int(horizon), text) for horizon, text in about.get("deliveries", {}).items()),
    )


def describe_pool(targets: Sequence[Target], noun: str) -> Target:
    """The target `all`."""
    steps, kinds = {target.step for target in targets}, {target.kind for target in targets}
    return Target(
        name="all",
        title=f"both {noun}" if len(targets) == 2 else f"all {len(targets)} {noun}",
        step=steps.pop() if len(steps) == 1 else "",
        kind=kinds.pop() if len(kinds) == 1 else "price",
        rolls=any(target.rolls for target in targets),
    )
