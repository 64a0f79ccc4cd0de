"""Rows of metrics and tests that a folder keeps for the next run, under keys that say all they depend on."""

import json
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

from backtest.api import evaluator, figures
from backtest.api.evaluator import Sample
from backtest.evaluation.rows import Row
from backtest.fingerprint import fingerprint, seal, unseal
from backtest.study.fingerprints import value_fingerprint
from backtest.study.imports import files_fingerprint
from backtest.study.record import versions
from backtest.study.study import Entry

_KEY_LENGTH = 24


@cache
def _framework_code() -> str:
    """The framework's part in a row: the losses, and the code that turns results into rows."""
    return files_fingerprint(
        [Path(evaluator.__file__), Path(figures.__file__), Path(__file__).with_name("rows.py")]
    )


def plugin_key(entry: Entry[Any]) -> str:
    """Of its label, options, code and data, and the numerical libraries. Empty if it cannot be pickled."""
    try:
        code = entry.fingerprint
    except Exception:
        return ""
    return fingerprint(entry.label, code, _framework_code(), repr(versions()))[:_KEY_LENGTH]


def sample_key(sample: Sample) -> str:
    """Of every field, since a plugin may read any."""
    return value_fingerprint([getattr(sample, field.name) for field in fields(sample)])[:_KEY_LENGTH]


class KeptRows:
    """A file of rows by key. One that is absent or damaged holds nothing."""

    def __init__(self, path: Path, fresh: bool) -> None:
        self._path = path
        self._content = unseal(path.read_bytes()) if path.is_file() and not fresh else None
        self.rows: dict[str, list[Row]] = json.loads(self._content) if self._content else {}

    def replace(self, rows: Mapping[str, list[Row]]) -> None:
        content = json.dumps(rows, default=str).encode()
        if content != self._content:
            self._path.write_bytes(seal(content))
