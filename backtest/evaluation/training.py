"""Forecasters that may have been trained on the prices that they forecast."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date

import pandas as pd

from backtest.api.description import ForecasterDescription, RunDescription
from backtest.errors import listing
from backtest.notices import Notice, caution


def with_training_dates(
    forecasters: Mapping[str, ForecasterDescription], given: Mapping[str, date]
) -> dict[str, ForecasterDescription]:
    """With the dates that a study gives by label or grid. A combination has the latest of its members'."""
    dated: dict[str, ForecasterDescription] = {}
    for label, forecaster in forecasters.items():
        days = [given.get(label) or given.get(forecaster.grid) or forecaster.trained_until]
        if forecaster.role == "combination":
            members = forecaster.table.get("of", ())
            days += [dated[member].trained_until for member in members if member in dated]
        dated[label] = replace(forecaster, trained_until=max(filter(None, days), default=None))
    return dated


def about_training(forecasts: pd.DataFrame, run: RunDescription) -> Iterator[Notice]:
    """One caution for each training date that lies after some origin."""
    by_day = defaultdict(list)
    for label, forecaster in run.forecasters.items():
        if forecaster.trained_until:
            by_day[forecaster.trained_until].append(label)
    for day, labels in by_day.items():
        origins = forecasts.loc[forecasts["forecaster"].isin(labels), "origin"].drop_duplicates()
        earlier = int((origins < pd.Timestamp(day)).sum())
        if not earlier:
            continue
        names = dict.fromkeys(run.forecasters[label].grid or label for label in labels)
        if earlier == len(origins):
            mend = (
                "For a fair trial, supply later prices, or use a model that was trained earlier. "
                "If its training data end before that day, set engine.trained_until."
            )
        else:
            mend = f"Go by the verdict's period after_training, or set first_origin = {day}."
        yield caution(
            f"{listing(names)} may have been trained on prices up to {day}, and so may know the answer at "
            f"{earlier:,} of {len(origins):,} origins. Small errors there prove nothing, and the verdict "
            "never counts them as a win.",
            mend,
        )
