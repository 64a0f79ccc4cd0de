"""Amazon's pretrained Chronos models, through their package chronos-forecasting."""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr

from backtest import Fit, Floats, Forecast, GlobalForecaster, History, InputError, Request
from backtest_strategies.contracts import require_a_target
from backtest_strategies.wrappers.libraries import library
from backtest_strategies.wrappers.seeds import SEED
from backtest_strategies.wrappers.weights import Weights, find_weights

_EXTRA = "pretrained"


def _released(family: str, sizes: str, day: date) -> dict[str, date]:
    return {f"amazon/{family}-{size}": day for size in sizes.split()}


RELEASES = {
    **_released("chronos-t5", "tiny mini small base large", date(2024, 3, 13)),
    **_released("chronos-bolt", "tiny mini small base", date(2024, 11, 26)),
    "amazon/chronos-2": date(2025, 10, 20),
    **_released("chronos-3", "tiny mini small base large", date(2026, 12, 6)),
}
"""From "News" in the README of chronos-forecasting 3.0.0. No model has seen prices after its release."""


@contextmanager
def _repeatable() -> Iterator[None]:
    """One thread, since threads add in any order; and a seed, since the first Chronos draws samples."""
    torch = library("torch", _EXTRA)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(SEED)
            yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def _without_progress_bars() -> Iterator[None]:
    logging = library("transformers.utils.logging", _EXTRA)
    were_shown = logging.is_progress_bar_enabled()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        if were_shown:
            logging.enable_progress_bar()


class _LoadedChronos:
    """The library's pipeline. Forecasting never changes it, so all the blocks of a process share one."""

    def __init__(self, folder: Path) -> None:
        pipelines = library("chronos.base", _EXTRA).BaseChronosPipeline
        try:
            with _without_progress_bars():
                self._pipeline = pipelines.from_pretrained(str(folder), dtype="float32")
        except Exception as error:
            reason = str(error).strip().partition("\n")[0].rstrip(".")
            raise InputError(
                f"model: {folder} holds no Chronos model that can be loaded ({reason}). "
                "Choose a model of that family, or download or save it again."
            ) from error

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def _knows(self, level: float) -> bool:
        """Asked for a level beyond those that it learnt, the library would repeat the outermost."""
        learnt = getattr(self._pipeline, "quantiles", (0, 1))  # a model that draws samples has any level
        return bool(min(learnt) <= level <= max(learnt))

    def predict(self, series: Sequence[Floats], steps: int, levels: Sequence[float]) -> tuple[Floats, Floats]:
        """Points (series, steps), and quantiles (series, steps, levels): NaN at a level that it lacks."""
        torch = library("torch", _EXTRA)
        known = [level for level in levels if self._knows(level)]
        options = {}
        if "cross_learning" in inspect.signature(self._pipeline.predict).parameters:
            options["cross_learning"] = False  # or each forecast would depend on the study's other targets
        inputs = [torch.tensor(prices, dtype=torch.float32) for prices in series]
        with _repeatable(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "We recommend keeping prediction length")
            bands, points = self._pipeline.predict_quantiles(inputs, steps, known, **options)
        reach = self._pipeline.model_prediction_length
        if steps > reach:
            warnings.warn(
                f"the model was trained for {reach} bars ahead, and goes further on its own forecasts, "
                "which is less accurate. Use longer bars, or a model of longer reach",
                stacklevel=1,
            )
        # Some models return a list with a further axis for each series.
        quantiles = np.full((len(series), steps, len(levels)), np.nan)
        quantiles[..., np.isin(levels, known)] = torch.stack(list(bands)).reshape(len(series), steps, -1)
        return torch.stack(list(points)).reshape(len(series), steps).double().numpy(), quantiles


def _path_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, Path) else value


class Chronos(GlobalForecaster):
    """A pretrained model of the Chronos family, with its own quantiles. Needs the extra `pretrained`."""

    __backtest_imports__ = ("chronos", "torch", "transformers")

    model: Annotated[str, Field(min_length=1), BeforeValidator(_path_as_text)] = "amazon/chronos-2"
    """Its name on the Hugging Face hub, or its folder."""

    _weights: Weights = PrivateAttr()
    _loaded: _LoadedChronos = PrivateAttr()

    def __init__(self, /, **options: Any) -> None:
        super().__init__(**options)
        library("chronos.base", _EXTRA)  # before anything is downloaded
        self._weights = find_weights(self.model)

    @property
    def __backtest_files__(self) -> list[Path]:
        return [self._weights.folder()]

    @property
    def __backtest_trained_until__(self) -> date:
        """A model of unknown date may have seen anything up to today."""
        return RELEASES.get(self._weights.name.lower(), date.today())

    def check(self, history: History, request: Request) -> None:
        require_a_target(history, request)

    def prepare(self) -> None:
        self._loaded = _LoadedChronos(self._weights.folder())

    def forecast(
        self, histories: Mapping[str, History], requests: Mapping[str, Request], fit: Fit
    ) -> dict[str, Forecast]:
        series = []
        for market, request in requests.items():
            series += list(histories[market].prices(request.columns).T)
        steps = max(request.horizons[-1] for request in requests.values())
        levels = next(iter(requests.values())).quantiles
        points = np.full((len(series), steps), np.nan)
        quantiles = np.full((len(series), steps, len(levels)), np.nan)

        # The models take NaN for a gap. Given nothing else, they would still answer.
        quoted = [row for row, prices in enumerate(series) if not np.isnan(prices[-1])]
        if quoted:
            contexts = [series[row] for row in quoted]
            points[quoted], quantiles[quoted] = self._loaded.predict(contexts, steps, levels)

        forecasts = {}
        first = 0
        for market, request in requests.items():
            cells = np.ix_(first + np.arange(len(request.columns)), np.array(request.horizons) - 1)
            forecasts[market] = Forecast(points[cells], quantiles[cells])
            first += len(request.columns)
        return forecasts
