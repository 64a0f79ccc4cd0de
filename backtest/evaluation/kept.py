"""Rows of metrics and tests that a folder keeps for the next run, under keys that say all they depend on."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from backtest.api import evaluator
from backtest.api.evaluator import Sample
from backtest.evaluation.rows import Row
from backtest.study.record import versions
from backtest.study.study import Entry


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


@cache
def _own_code() -> str:
    """The framework's part in a row: the losses, and the code that turns results into rows."""
    files = (Path(evaluator.__file__), Path(__file__).with_name("rows.py"))
    return _hash(b"".join(file.read_bytes() for file in files))


def plugin_key(entry: Entry[Any]) -> str:
    """Of its label, options, code and data, and the numerical libraries. Empty if they cannot be hashed."""
    try:
        code = entry.digest
    except Exception:
        return ""
    return _hash(json.dumps([entry.label, code, _own_code(), versions()]).encode())


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return [value.dtype.str, value.shape, _hash(value.tobytes())]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, frozenset):
        return sorted(value)
    return repr(value)


def sample_key(sample: Sample) -> str:
    """Of every field, since a plugin may read any."""
    values = [(field.name, getattr(sample, field.name)) for field in fields(sample)]
    return _hash(json.dumps(values, default=_plain).encode())


class KeptRows:
    """A file with a checksum on its first line. One that is absent or damaged holds nothing."""

    def __init__(self, path: Path, fresh: bool) -> None:
        self._path = path
        self.rows: dict[str, list[Row]] = {}
        self._checksum = b""
        if path.is_file() and not fresh:
            checksum, _, content = path.read_bytes().partition(b"\n")
            if checksum == _hash(content).encode():
                self.rows, self._checksum = json.loads(content), checksum

    def replace(self, rows: Mapping[str, list[Row]]) -> None:
        content = json.dumps(rows, default=str).encode()
        if (checksum := _hash(content).encode()) != self._checksum:
            self._path.write_bytes(checksum + b"\n" + content)
