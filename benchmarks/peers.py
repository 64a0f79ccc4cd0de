"""The peers' side of each benchmark. It runs in their own environment: peers.py NAME INPUT OUTPUT."""

import sys
import warnings
from time import perf_counter

import numpy as np
import pandas as pd

from reference_models import Factors, Jin


def jin(prices, stretches, length, size, cold, theirs):
    """Fits each stretch of origins warm. Its first, cold fit is not timed."""
    seconds, logliks, at_theirs = [], [], []
    for first in stretches:
        params = cold
        for origin in range(first, first + length + 1):
            began = perf_counter()
            model = Jin(prices[origin + 1 - size : origin + 1], (0, 26, 52, 78))
            fitted = model.fit(params, disp=False, maxiter=500 if origin == first else 50, cov_type="none")
            fitted.forecast(48)
            params = fitted.params
            if origin > first:
                seconds.append(perf_counter() - began)
                logliks.append(fitted.llf)
                at_theirs.append(model.loglike(theirs[len(at_theirs)]))
    return {"seconds": np.mean(seconds), "logliks": logliks, "at_theirs": at_theirs}


def factors(log_prices, maturities, start, theirs):
    began = perf_counter()
    model = Factors(log_prices, maturities, 4, 1 / 252)
    params = model.fit(start, disp=False, maxiter=1000, maxfun=10**6, return_params=True)
    return {
        "seconds": perf_counter() - began,
        "loglik": model.loglike(params),
        "at_theirs": model.loglike(theirs),
    }


def damped_trend(scores):
    """`scores` is (origins, series, bars), padded at the end with NaN."""
    from statsforecast.models import AutoETS

    series = [[y[~np.isnan(y)] for y in origin] for origin in scores]
    AutoETS(model="AAN", damped=True).forecast(series[0][0], 1)
    began = perf_counter()
    forecasts = [
        [AutoETS(model="AAN", damped=True).forecast(y, 1)["mean"][0] for y in origin] for origin in series
    ]
    return {"seconds": perf_counter() - began, "forecasts": forecasts}


def naive(prices, origins, horizons):
    from statsforecast import StatsForecast
    from statsforecast.models import Naive

    bars, targets = prices.shape
    table = pd.DataFrame(
        {
            "unique_id": np.repeat(range(targets), bars),
            "ds": np.tile(range(bars), targets),
            "y": prices.T.ravel(),
        }
    )
    seconds = []
    for _ in range(5):
        began = perf_counter()
        found = StatsForecast([Naive()], freq=1).cross_validation(
            int(horizons), table, n_windows=int(origins)
        )
        seconds.append(perf_counter() - began)
    found = found.sort_values(["unique_id", "cutoff", "ds"])
    return {"seconds": np.median(seconds), "forecasts": found["Naive"], "actuals": found["y"]}


if __name__ == "__main__":
    name, given, answer = sys.argv[1:]
    warnings.simplefilter("ignore")
    np.savez(answer, **globals()[name](**np.load(given)))
