"""Every public name has a docstring with an example, and the example does what it shows."""

import ast
import doctest
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from studies import QUICK, ROOT

STUDY = {
    "data": {"dataset": "wti", "frequency": "monthly", "end": "2018-12-31"},
    "backtest": {"targets": ["F1"], "horizons": [1, 3], "first_origin": "2015-01-01"},
    "forecasters": {"random_walk": {}, "futures": {}},
    "evaluation": QUICK,
}
VARIABLES = {"Floats": "history.py", "hookimpl": "hooks.py"}


def docstring(name):
    """That of a variable stands below it in the source."""
    if name not in VARIABLES:
        return getattr(backtest, name).__doc__
    statements = ast.parse((ROOT / "backtest" / "api" / VARIABLES[name]).read_text("utf-8")).body
    for statement, below in pairwise(statements):
        if isinstance(statement, ast.Assign) and statement.targets[0].id == name:
            return below.value.value
    return ""


@pytest.mark.parametrize("name", backtest.__all__)
def test_the_example_of(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"backtest": backtest, "np": np, "pd": pd, "Path": Path, "study": STUDY, "__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(docstring(name), names, name, None, 0)
    assert any(step.want for step in example.examples), "it shows no result"
    output = []
    assert not doctest.DocTestRunner().run(example, out=output.append).failed, "".join(output)
