"""What a reader should know about the fits and samples behind a result."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import pandas as pd

from backtest.api.evaluator import Sample
from backtest.errors import listing


def about_fits(fits: pd.DataFrame) -> Iterator[str]:
    troubled = fits[(fits["status"] != "ok") | (fits["message"] != "")]
    totals = fits["forecaster"].value_counts()
    for (label, status), rows in troubled.groupby(["forecaster", "status"], sort=False):
        what = {"failed": "failed", "not_converged": "did not converge"}.get(status, "left a message")
        first = rows.iloc[0]
        message = f": {first['message'].rstrip('.')}" if first["message"] else ""
        share = f"{len(rows):,} of {totals[label]:,} origins"
        yield f"{label} {what} at {share}, first on {first['origin']:%F}{message}."


def about_samples(samples: Sequence[Sample], forecasts: pd.DataFrame) -> Iterator[str]:
    main = {(sample.target, sample.horizon): sample for sample in samples if not sample.apart}
    apart = defaultdict(list)
    for sample in samples:
        if sample.apart and sample.forecasters:
            apart[sample.forecasters[0]].append(sample)
    for label, own in apart.items():
        if not any(map(len, own)) and not (forecasts["forecaster"] == label).any():
            continue  # it is reported as a failure
        worst = min(own, key=len)
        yield (
            f"{label} lacks over a tenth of the origins, so it is compared apart and not ranked: for "
            f"{worst.target} at horizon {worst.horizon} it has {len(worst):,} of "
            f"{len(main[worst.target, worst.horizon]):,}."
        )
    judged = forecasts.dropna(subset="actual").groupby(["target", "horizon"])["origin"].nunique()
    lost = {key: count - len(main[key]) for key, count in judged.items()}
    if any(lost.values()):
        target, horizon = worst_key = max(lost, key=lost.__getitem__)
        logs = ", or a price has no log" if main[worst_key].scale == "log" else ""
        yield (
            f"Up to {lost[worst_key]:,} origins ({target}, horizon {horizon}) are left out of the "
            f"comparison, because a forecaster lacks them{logs}."
        )
    if few := sorted({s.horizon for s in main.values() if 0 < len(s) < 10 * s.span}):
        thinnest = min(filter(len, main.values()), key=lambda sample: len(sample) / sample.span)
        yield (
            f"Few independent observations at horizon {listing(few)}: at {thinnest.horizon}, the "
            f"{len(thinnest):,} origins amount to about {len(thinnest) // thinnest.span} separate periods. "
            "Real differences are then hard to detect, and the classic and bootstrap tests raise false "
            "alarms."
        )
