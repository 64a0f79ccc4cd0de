"""What a reader should know about the fits and samples behind a result."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from backtest.api.description import RunDescription
from backtest.api.evaluator import Sample
from backtest.api.history import QUANTILES
from backtest.api.judging import EvaluationSettings
from backtest.api.quantiles import quantile_name
from backtest.errors import listing
from backtest.evaluation.cells import Cell
from backtest.evaluation.samples import shared_levels
from backtest.notices import Notice, caution, note

MainSamples = Mapping[tuple[str, int], Sample]
"""By target and horizon."""

_OUTCOMES = {"failed": "failed", "not_converged": "did not converge", "ok": "left a message"}
_FEWEST_SPANS = 10
"""A sample that holds fewer forecasts without overlap is thin."""


def about_fits(fits: pd.DataFrame, run: RunDescription) -> Iterator[Notice]:
    troubled = fits[(fits["status"] != "ok") | (fits["message"] != "")]
    harmless = [
        status == "ok" and message in run.forecasters[label].notes
        for label, status, message in zip(troubled["forecaster"], troubled["status"], troubled["message"])
    ]
    totals = fits["forecaster"].value_counts()
    groups = troubled.assign(harmless=harmless).groupby(["forecaster", "status", "harmless"], sort=False)
    for (label, status, is_harmless), rows in groups:
        first = rows.iloc[0]
        cause = f"{label} {_OUTCOMES[status]} at "
        is_of_dates = run.forecasters[label].is_global and not rows["origin"].is_unique
        if is_of_dates:  # one call's message is recorded in each of its markets
            dates = fits.loc[fits["forecaster"] == label, "origin"].nunique()
            cause += f"{rows['origin'].nunique():,} of {dates:,} dates"
        else:
            cause += f"{len(rows):,} of {totals[label]:,} origins"
        cause += f", first on {first['origin']:%F}"
        if isinstance(first.get("market"), str) and first["market"] and not is_of_dates:
            cause += f" in {first['market']}"
        if first["message"]:
            cause += f": {first['message'].rstrip('.')}"
        yield note(f"{cause}.") if is_harmless else caution(f"{cause}.", "See those origins in fits.csv.")


def _about_incomplete(
    samples: Sequence[Sample], main: MainSamples, made: set[str], run: RunDescription
) -> Iterator[Notice]:
    """`made` are those with any forecast. The others are reported as failures."""
    by_label = defaultdict(list)
    for sample in samples:
        if sample.apart and sample.forecasters and not sample.weighed:
            by_label[sample.forecasters[0]].append(sample)

    def is_short(sample: Sample) -> bool:
        return 0 < len(sample) < len(main[sample.target, sample.horizon])

    for label, separate in by_label.items():
        forecaster = run.forecasters[label]
        if forecaster.unserved:  # the run has said which markets it lacks
            separate = [sample for sample in separate if len(sample)]
        if not separate or label not in made or forecaster.declines:  # its declines have a caution
            continue
        is_outside = forecaster.role == "outside"
        if is_outside:
            separate = list(filter(is_short, separate)) or separate
        worst = min(separate, key=len)
        origins = len(main[worst.target, worst.horizon])
        share = "some" if is_outside and run.span else "over a tenth"
        cause = (
            f"{label} lacks {share} of the origins, so it is judged on the rest and not ranked: for "
            f"{worst.target} at horizon {worst.horizon} it has {len(worst):,} of {origins:,}."
        )
        if is_outside:
            yield note(cause)
        else:
            yield caution(cause, "To rank it, keep to the origins and horizons that it serves.")


def _about_lost_origins(main: MainSamples, forecasts: pd.DataFrame) -> Iterator[Notice]:
    with_actuals = forecasts.dropna(subset="actual").groupby(["target", "horizon"])["origin"].nunique()
    lost = {key: count - len(main[key]) for key, count in with_actuals.items()}
    if not any(lost.values()):
        return
    target, horizon = max(lost, key=lost.__getitem__)
    logs = ", or a price has no log" if main[target, horizon].scale == "log" else ""
    yield caution(
        f"Up to {lost[target, horizon]:,} origins ({target}, horizon {horizon}) are left out of the "
        f"comparison, because a forecaster lacks them{logs}.",
        "To judge the others on all of them, leave that forecaster out.",
    )


def _about_thin_samples(main: MainSamples, run: RunDescription) -> Iterator[Notice]:
    thin = [sample for sample in main.values() if 0 < len(sample) < _FEWEST_SPANS * sample.span]
    if not thin:
        return
    thinnest = min(thin, key=lambda sample: len(sample) / sample.span)
    where = f"{thinnest.horizon} for {thinnest.target}" if run.weighted else thinnest.horizon
    yield note(
        f"Few independent observations at horizon {listing(sorted({sample.horizon for sample in thin}))}: at "
        f"{where}, the {len(thinnest):,} origins amount to about {len(thinnest) // thinnest.span} separate "
        "periods. The verdict allows for that, but the classic and bootstrap tests raise false alarms."
    )


def about_samples(
    samples: Sequence[Sample], forecasts: pd.DataFrame, run: RunDescription
) -> Iterator[Notice]:
    main = {(sample.target, sample.horizon): sample for sample in samples if not sample.apart}
    yield from _about_incomplete(samples, main, set(forecasts["forecaster"].unique()), run)
    yield from _about_lost_origins(main, forecasts)
    yield from _about_thin_samples(main, run)


def about_periods(samples: Sequence[Sample], settings: EvaluationSettings) -> Iterator[Notice]:
    judged = [sample.origins for sample in samples if len(sample)]
    if not judged or not settings.periods:
        return
    origins = np.unique(np.concatenate(judged))
    for name, period in settings.periods.items():
        inside = period.holds(origins)
        if not inside.any():
            yield caution(
                f"The period {name} holds no origin that has an actual: those run from {origins[0]} to "
                f"{origins[-1]}.",
                "Change its dates.",
            )
        elif inside.all():
            yield note(f"The period {name} holds every origin, so its verdict is that of the whole sample.")


def about_pinball(
    cells: Sequence[Cell], labels: Sequence[str], left_alone: Sequence[str]
) -> Iterator[Notice]:
    """Of the forecasters' own quantiles, before any are filled in for those not `left_alone`."""
    if not cells:
        return
    lacking_levels = []
    for label in labels:
        given = ~np.isnan(np.concatenate([cell.quantiles[label] for cell in cells]))
        with_quantiles = given.any(axis=1).sum()
        made = sum((~np.isnan(cell.forecasts[label])).sum() for cell in cells)
        if given.all(axis=1).sum() < with_quantiles:
            lacking_levels.append(label)
        if label in left_alone and not with_quantiles:
            yield caution(
                f"The pinball loss leaves out {label}, which has none of the others' levels.",
                "Give it quantiles such as q10 and q90.",
            )
        if 0 < with_quantiles < made:
            cause = f"{label} has its own quantiles for {with_quantiles:,} of {made:,} forecasts."
            if label in left_alone:
                yield caution(
                    f"{cause} Everyone's pinball loss is on those origins alone.",
                    "Give it quantiles throughout, or leave it out.",
                )
            else:
                yield caution(
                    f"{cause} For the rest, the pinball loss judges those supplied here.",
                    "To judge its own alone, keep to the origins that have them.",
                )
    levels = shared_levels(cells)
    if not levels:
        yield caution(
            f"The pinball loss leaves out {listing(lacking_levels)}, whose quantiles share no level.",
            "Give them all the same ones, such as q10 and q90.",
        )
    elif len(levels) < len(QUANTILES):
        names = listing(map(quantile_name, levels))
        yield caution(
            f"For every forecaster, the pinball loss is that of {names} alone, since other levels are "
            f"missing from {listing(lacking_levels)}.",
            "Supply those levels to judge them too.",
        )
