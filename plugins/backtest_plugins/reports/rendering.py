"""Fills a page's template, and packs charts for it."""

import json
from base64 import b64encode
from importlib.resources import files
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from backtest import Estimates, Results
from backtest_plugins.reports.charts.style import TEMPLATE
from backtest_plugins.reports.templates import environment


def _packed(values: ArrayLike) -> str:
    """Numbers, or dates as days since 1970, as base64 of 32-bit floats: a third the size of JSON."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        array = array.astype("M8[D]")
    with np.errstate(over="ignore"):
        numbers = array.astype("<f4")
    return b64encode(numbers.tobytes()).decode()


class ArrayPool:
    """The arrays of a page's charts, each held once."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}

    def refer(self, value: object) -> dict[str, int]:
        """What stands for an array in JSON; `unpacked` in charts.js puts it back."""
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a page cannot hold a {type(value).__name__}")
        place = self._places.setdefault(_packed(value), len(self._places))
        return {"$days" if value.dtype.kind == "M" else "$numbers": place}

    def arrays(self) -> list[str]:
        return list(self._places)


def _script_json(value: object, pool: ArrayPool) -> Markup:
    """JSON that cannot end the script element that holds it."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False, default=pool.refer)
    return Markup(text.replace("<", "\\u003c"))


def fragment(name: str, *arguments: object) -> Markup:
    """The HTML that a macro of parts.html makes."""
    return Markup(getattr(environment().get_template("parts.html").module, name)(*arguments))


def render(template: str, results: Results | Estimates, *, data: Any, **context: Any) -> str:
    """A whole page. `data` reaches its script as DATA, and may hold one-dimensional NumPy arrays."""
    pool = ArrayPool()
    scripts = {}
    if data:
        scripts["data"] = _script_json(data, pool)
        scripts["shared"] = _script_json({"arrays": pool.arrays(), "template": TEMPLATE}, pool)
        scripts["plotly"] = Markup((files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"))
    page = environment().get_template(template)
    return page.render(
        run=results.description, failures=results.failures, data=data, scripts=scripts, **context
    )
