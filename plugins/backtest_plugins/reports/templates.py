"""The templates in `page/`, and the filters that they use."""

import json
from functools import cache
from numbers import Real

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from backtest_plugins.reports.wording import count, price


def shown(value: object) -> str:
    """Any cell of a table."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if np.isnan(number):
            return ""
        return f"{number:,.0f}" if number.is_integer() and abs(number) < 1e12 else price(number)
    return f"{value:%F}" if isinstance(value, pd.Timestamp) else str(value)


@cache
def environment() -> Environment:
    loader = PackageLoader("backtest_plugins.reports", "page")
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {
        "shown": shown,
        "counted": count,
        "pretty": lambda value: json.dumps(value, indent=2, ensure_ascii=False),
    }
    return templates
