"""Tables that plugins hand over for display."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from backtest.api.history import Floats


@dataclass(frozen=True)
class Exhibit:
    """A table, shown as it is or as a line chart of its other columns against the first."""

    title: str
    columns: Any
    """A DataFrame, or a mapping from column name to values."""
    note: str = ""
    """How to read it."""
    chart: bool = False
    std_errors: Mapping[str, Any] = field(default_factory=dict)
    """Standard errors by column, drawn as 90% bands."""


@dataclass(frozen=True)
class Description:
    """What a model found, for `backtest fit`. Leave out whatever does not apply."""

    std_errors: Mapping[str, float] = field(default_factory=dict)
    """By the names in `Fit.parameters`."""
    observations: int | None = None
    """The number of values behind the likelihood, for the BIC."""
    states: Mapping[str, Mapping[str, tuple[Floats, Floats]]] = field(default_factory=dict)
    """By method (`filter`, `smoother`), then by state: values and standard errors, one a bar."""
    fitted: Mapping[str, Floats] = field(default_factory=dict)
    """By method: model prices in the shape of `History.curve`, NaN where the model has none."""
    used: Sequence[int] = ()
    """The columns of `History.curve` that the model was estimated on."""
    exhibits: Sequence[Exhibit] = ()
    about: str = ""
    """The model in a sentence. By default the first paragraph of the forecaster's docstring."""
    meanings: Mapping[str, str] = field(default_factory=dict)
    """By the names in `Fit.parameters`: what each estimate says, in plain words."""
