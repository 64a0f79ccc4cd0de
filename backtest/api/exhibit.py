"""Tables that plugins hand over for display."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from backtest.api.history import Floats


@dataclass(frozen=True)
class Exhibit:
    """A table for a page or the terminal, as `Forecaster.describe` and `Report.summarise` return it.

    Args:
        title: Its heading.
        columns: A DataFrame, or a mapping from column name to values.
        note: How to read it.
        chart: Whether to draw the other columns as lines against the first.
        std_errors: By column: standard errors, drawn as 90% bands.

    Examples:
        >>> decay = backtest.Exhibit("Decay", {"bars": [0, 1, 2], "left": [1, 0.5, 0.25]}, chart=True)
        >>> pd.DataFrame(decay.columns).shape
        (3, 2)
    """

    title: str
    columns: Any
    note: str = ""
    chart: bool = False
    std_errors: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Description:
    """What a model found, for `backtest fit`. Leave out whatever does not apply.

    Args:
        std_errors: By the names in `Fit.parameters`.
        observations: The number of values behind the likelihood, for the BIC.
        states: By method (`filter`, `smoother`), then by state: values and standard errors, one a bar.
        fitted: By method: model prices in the shape of `History.curve`, NaN where the model has none.
        used: The columns of `History.curve` that the model was estimated on.
        exhibits: Further tables and charts.
        about: The model in a sentence. By default the first paragraph of the forecaster's docstring.
        meanings: By the names in `Fit.parameters`: what each estimate says, in plain words.

    Examples:
        >>> class Level(backtest.Forecaster):
        ...     def fit(self, history, request, previous):
        ...         return backtest.Fit(parameters={"level": np.nanmean(history.prices("F1"))})
        ...     def forecast(self, history, request, fit):
        ...         return [[fit.parameters["level"]]]
        ...     def describe(self, history, fit):
        ...         return backtest.Description(about="A constant price.")
        >>> backtest.fit(study | {"forecasters": {"level": Level}}).about
        {'level': 'A constant price.'}
    """

    std_errors: Mapping[str, float] = field(default_factory=dict)
    observations: int | None = None
    states: Mapping[str, Mapping[str, tuple[Floats, Floats]]] = field(default_factory=dict)
    fitted: Mapping[str, Floats] = field(default_factory=dict)
    used: Sequence[int] = ()
    exhibits: Sequence[Exhibit] = ()
    about: str = ""
    meanings: Mapping[str, str] = field(default_factory=dict)
