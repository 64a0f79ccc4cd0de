"""One name for one thing."""

import ast
from collections import Counter

from studies import ROOT


def test_each_class_has_a_name_of_its_own():
    files = [
        file for folder in ("backtest", "plugins", "strategies") for file in (ROOT / folder).rglob("*.py")
    ]
    statements = [statement for file in files for statement in ast.parse(file.read_bytes()).body]
    names = Counter(statement.name for statement in statements if isinstance(statement, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
