"""What a reader should know about the fits and samples behind a result."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.api.evaluator import Sample
from backtest.api.history import QUANTILES
from backtest.api.judging import EvaluationSettings
from backtest.errors import Note, listing
from backtest.evaluation.cells import Cell
from backtest.evaluation.samples import shared_levels


def about_fits(fits: pd.DataFrame) -> Iterator[str]:
    troubled = fits[(fits["status"] != "ok") | (fits["message"] != "")]
    totals = fits["forecaster"].value_counts()
    for (label, status), rows in troubled.groupby(["forecaster", "status"], sort=False):
        what = {"failed": "failed", "not_converged": "did not converge"}.get(status, "left a message")
        first = rows.iloc[0]
        message = f": {first['message'].rstrip('.')}" if first["message"] else ""
        share = f"{len(rows):,} of {totals[label]:,} origins"
        market = f" in {first['market']}" if isinstance(first.get("market"), str) and first["market"] else ""
        yield f"{label} {what} at {share}, first on {first['origin']:%F}{market}{message}."


def _about_apart(
    samples: Sequence[Sample],
    main: Mapping[tuple[str, int], Sample],
    made: set[str],
    record: Mapping[str, Any],
) -> Iterator[str]:
    apart = defaultdict(list)
    for sample in samples:
        if sample.apart and sample.forecasters and not sample.weighed:
            apart[sample.forecasters[0]].append(sample)
    for label, own in apart.items():
        if label in record.get("unserved", {}):
            own = [sample for sample in own if len(sample)]  # the run has said which markets it lacks
        if not own or label not in made:
            continue  # one that made nothing is reported as a failure
        worst = min(own, key=len)
        share = "over a tenth"
        if label in record.get("outside", ()):
            short = [one for one in own if 0 < len(one) < len(main[one.target, one.horizon])]
            worst = min(short or own, key=len)
            if record.get("pooled"):
                share = "some"
        yield (
            f"{label} lacks {share} of the origins, so it is compared apart and not ranked: for "
            f"{worst.target} at horizon {worst.horizon} it has {len(worst):,} of "
            f"{len(main[worst.target, worst.horizon]):,}."
        )


def about_samples(
    samples: Sequence[Sample], forecasts: pd.DataFrame, record: Mapping[str, Any]
) -> Iterator[str]:
    main = {(sample.target, sample.horizon): sample for sample in samples if not sample.apart}
    yield from _about_apart(samples, main, set(forecasts["forecaster"].unique()), record)
    judged = forecasts.dropna(subset="actual").groupby(["target", "horizon"])["origin"].nunique()
    lost = {key: count - len(main[key]) for key, count in judged.items()}
    if any(lost.values()):
        target, horizon = worst_key = max(lost, key=lost.__getitem__)
        logs = ", or a price has no log" if main[worst_key].scale == "log" else ""
        yield (
            f"Up to {lost[worst_key]:,} origins ({target}, horizon {horizon}) are left out of the "
            f"comparison, because a forecaster lacks them{logs}."
        )
    thin = [sample for sample in main.values() if 0 < len(sample) < 10 * sample.span]
    if thin:
        thinnest = min(thin, key=lambda sample: len(sample) / sample.span)
        where = f"{thinnest.horizon} for {thinnest.target}" if record.get("pooled") else thinnest.horizon
        yield (
            f"Few independent observations at horizon {listing(sorted({one.horizon for one in thin}))}: at "
            f"{where}, the {len(thinnest):,} origins amount to about {len(thinnest) // thinnest.span} "
            "separate periods. Real differences are then hard to detect, and the classic and bootstrap "
            "tests raise false alarms."
        )


def about_periods(samples: Sequence[Sample], settings: EvaluationSettings) -> Iterator[str]:
    days = [sample.origins for sample in samples if len(sample)]
    if not days or not settings.periods:
        return
    origins = np.unique(np.concatenate(days))
    for name, period in settings.periods.items():
        inside = period.holds(origins).sum()
        if not inside:
            yield (
                f"The period {name} holds no origin that has an actual: those run from {origins[0]} to "
                f"{origins[-1]}. Change its dates."
            )
        elif inside == len(origins):
            yield Note(f"The period {name} holds every origin, so its verdict is that of the whole sample.")


def about_pinball(cells: Sequence[Cell]) -> Iterator[str]:
    """Of the forecasters' own quantiles, before any are filled in."""
    sparing, levels = [], shared_levels(cells)
    for label in cells[0].forecasts if cells else ():
        given = ~np.isnan(np.concatenate([cell.quantiles[label] for cell in cells]))
        own, made = given.any(axis=1).sum(), sum((~np.isnan(cell.forecasts[label])).sum() for cell in cells)
        if given.all(axis=1).sum() < own:
            sparing.append(label)
        if 0 < own < made:
            yield (
                f"{label} has its own quantiles for {own:,} of {made:,} forecasts. For the rest, the pinball "
                "loss judges those supplied here. To judge its own alone, keep to the origins that have them."
            )
    if not levels:
        yield (
            f"The pinball loss leaves out {listing(sparing)}, since no level is among all their quantiles. "
            "Give them all the same ones, such as q10 and q90."
        )
    elif len(levels) < len(QUANTILES):
        names = listing(f"q{100 * level:.0f}" for level in levels)
        yield (
            f"For every forecaster, the pinball loss is that of {names} "
            f"alone, since other levels are missing from {listing(sparing)}."
        )
