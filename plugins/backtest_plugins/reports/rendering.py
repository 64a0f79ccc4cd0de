"""Fills a page's template, and packs numbers for it."""

import json
from base64 import b64encode
from importlib.resources import files
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from numpy.typing import ArrayLike


def packed(values: ArrayLike) -> str:
    """Numbers, or dates as days since 1970, as base64 of 32-bit floats: a third the size of JSON."""
    array = np.asarray(values)
    with np.errstate(over="ignore"):
        numbers = (array.astype("M8[D]") if array.dtype.kind == "M" else array).astype("<f4")
    return b64encode(numbers.tobytes()).decode()


def rounded(value: float) -> float | None:
    """To four digits, for JSON, which has no NaN."""
    return float(f"{value:.4g}") if np.isfinite(value) else None


def price(value: float) -> str:
    return f"{value:,.2f}" if 10 <= abs(value) < 1e9 else f"{value:.4g}"


def shown(value: object) -> str:
    """Any cell of a table."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        whole = number.is_integer() and abs(number) < 1e12
        return "" if np.isnan(number) else f"{number:,.0f}" if whole else price(number)
    return f"{value:%F}" if isinstance(value, pd.Timestamp) else str(value)


def render(template: str, **context: Any) -> str:
    loader = PackageLoader("backtest_plugins.reports", "page")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "shown": shown,
        "price": price,
        "pretty": lambda value: json.dumps(value, indent=2, ensure_ascii=False),
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return environment.get_template(template).render(plotly=Markup(plotly), **context)
