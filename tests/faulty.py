"""Forecasters that go wrong, each in its own way, and one that does not."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

from backtest import Fit, Forecast, Forecaster, GlobalForecaster

SEEN = []


class Average(Forecaster):
    """Its answer depends on the whole window and on its last fit, so any slip in a block shows."""

    weight: float = 0.5

    def fit(self, history, request, previous):
        mean = np.nanmean(history.prices(request.targets), axis=0)
        state = mean if previous is None else (mean + previous.state) / 2
        return Fit(state, {"mean": state[0]})

    def forecast(self, history, request, fit):
        return (self.weight * fit.state + (1 - self.weight) * history.prices(request.targets)[-1])[:, None]


class Logs(Forecaster):
    def forecast(self, history, request, fit):
        return [[np.log(history.prices(target)[-1])] for target in request.targets]


class Assigns(Average):
    def fit(self, history, request, previous):
        self.mean = history.curve.mean()


class Gated(Average):
    """From a date on, it leaves its process number in a folder and waits until that holds a file `open`."""

    gate: str
    since: str = "2015-11-01"

    def forecast(self, history, request, fit):
        while str(history.dates[-1]) >= self.since and not Path(self.gate, "open").exists():
            Path(self.gate, f"{os.getpid()}.waiting").touch()
            time.sleep(0.05)
        return super().forecast(history, request, fit)


class CallsAProgram(Average):
    """At one origin, it waits for a program that never ends, whose process number it leaves in a folder."""

    folder: str
    then_dies: bool = False

    def forecast(self, history, request, fit):
        if str(history.dates[-1]) == "2015-11-06":
            program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            Path(self.folder, f"{program.pid}.program").touch()
            if self.then_dies:
                os._exit(3)
            program.wait()
        return super().forecast(history, request, fit)


class Faulty(Forecaster):
    fault: str
    on: str = "2015-11-06"

    def forecast(self, history, request, fit):
        prices = np.tile(history.prices(request.targets)[-1][:, None], len(request.horizons))
        if self.on not in ("always", str(history.dates[-1])):
            return prices
        print("what a forecaster prints must not reach the worker's pipe")
        return {
            "raises": lambda: 1 / 0,
            "quits": lambda: exit(3),
            "exits": lambda: os._exit(3),
            "is_killed": lambda: os.kill(os.getpid(), 9),
            "hangs": lambda: time.sleep(600),
            "nan": lambda: prices * np.nan,
            "infinite": lambda: prices * np.inf,
            "shape": lambda: np.ones((7, 3)),
            "text": lambda: "fifty",
            "nothing": lambda: None,
            "crossed": lambda: Forecast(prices, prices[..., None] - np.arange(7)),
            "log_band": lambda: Forecast(prices, np.log(prices)[..., None] + np.arange(7) / 50),
            "random_band": lambda: Forecast(prices, prices[..., None] + np.random.default_rng().random(7)),
            "hole": lambda: prices * [1, np.nan, 1],
            "short_sighted": lambda: prices * [1, 1, np.nan],
            "writes": lambda: history.curve.fill(0),
        }[self.fault]()


class Last(Forecaster):
    def forecast(self, history, request, fit):
        return history.prices(request.targets)[-1][:, None] + self.extra(history)

    def extra(self, history):
        return 0.0


class Unseeded(Last):
    def extra(self, history):
        return np.random.default_rng().normal()


class Scribbles(Last):
    def extra(self, history):
        history.curve[0] = 0
        return 0.0


class RemembersThePast(Last):
    _first: object = None

    def extra(self, history):
        self._first = self._first or history.curve[-1, 0]
        return self._first


class RemembersTheFuture(Last):
    def extra(self, history):
        SEEN.append((history.dates[-1], history.curve[-1, 0]))
        return max(SEEN)[1]


class NeedsEveryQuote(Last):
    def extra(self, history):
        return history.curve[:, 0].mean()


class Unpicklable(Last):
    lock: object = threading.Lock

    def model_post_init(self, context):
        object.__setattr__(self, "lock", Guard())


class Guard:
    def __deepcopy__(self, memo):
        return self

    def __reduce__(self):
        raise TypeError("a guard cannot leave its process")


class StandsStill(Forecaster):
    """Predicts from the fitted object, as with statsmodels' `results.forecast`."""

    def fit(self, history, request, previous):
        return Fit(history.prices(request.targets)[-1])

    def forecast(self, history, request, fit):
        return fit.state[:, None]


class AddsADollar(Last):
    def extra(self, history):
        return 1.0


class ByProcess(Last):
    def extra(self, history):
        return os.getpid()


class Pooled(GlobalForecaster):
    """One drift for all markets. It depends on every window and on the last fit."""

    def fit(self, histories, requests, previous):
        logs = [np.log(history.prices(requests[name].targets[0])) for name, history in histories.items()]
        drift = np.mean([np.nanmean(np.diff(prices)) for prices in logs])
        drift = drift if previous is None else (drift + previous.state) / 2
        return Fit(drift, {"drift": drift})

    def forecast(self, histories, requests, fit):
        answers = {}
        for name, request in requests.items():
            growth = np.exp(fit.state * np.array(request.horizons))
            answers[name] = np.outer(histories[name].prices(request.targets)[-1], growth)
        return answers
