"""What a forecaster's table or class declares of the world outside its code: files, and a training date."""

from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path

from backtest.api.function import as_written
from backtest.api.plugin import Plugin
from backtest.errors import InputError, suggest
from backtest.study.schema import EngineSettings
from backtest.study.validation import validate

_PREFIX = "__backtest_"
_KNOWN = ("declines", "files", "imports", "inline", "members", "notes", "on_request", "role", "trained_until")


def _refuse_misspellings(forecaster: Plugin) -> None:
    """A misspelt training date would let the model win on prices that it has seen."""
    known = [f"{_PREFIX}{word}__" for word in _KNOWN]
    # Without its last underscores a name is private: Python puts the class's name in front of it.
    names = list(forecaster.__private_attributes__)
    for written in as_written(forecaster):
        names += dir(written)
    for name in names:
        _, prefix, rest = name.partition(_PREFIX)
        if prefix and name not in known:
            raise InputError(
                f"it declares {prefix}{rest}, which means nothing. {suggest(prefix + rest, known)}"
            )


def _declared(forecaster: Plugin, name: str) -> object:
    for written in as_written(forecaster):
        value = getattr(written, name, None)
        if value is not None:
            return value
    return None


def with_declared(engine: EngineSettings, forecaster: Plugin) -> EngineSettings:
    """A table's settings, with its class's. The files add up; the table's training date overrules."""
    _refuse_misspellings(forecaster)
    declared = validate(
        EngineSettings,
        {
            "files": _declared(forecaster, "__backtest_files__"),
            "trained_until": _declared(forecaster, "__backtest_trained_until__"),
        },
    )
    files = tuple(dict.fromkeys([*(engine.files or ()), *(declared.files or ())]))
    trained_until: date | None = engine.trained_until or declared.trained_until
    return engine.model_copy(update={"files": files or None, "trained_until": trained_until})


def _is_hidden(file: Path) -> bool:
    return any(part.startswith(".") or part == "__pycache__" for part in file.parts)


def declared_files(names: Iterable[Path], folders: Sequence[Path]) -> list[Path]:
    """A folder stands for its files. A relative path counts from each of `folders` that has it."""
    files = []
    for name in names:
        paths = dict.fromkeys((folder / name.expanduser()).resolve() for folder in folders)
        existing = [path for path in paths if path.exists()]
        if not existing:
            raise InputError(
                f"engine.files: there is no file {next(iter(paths))}. "
                "Relative paths start at the study's folder."
            )
        for path in existing:
            inside = [file for file in sorted(path.rglob("*")) if not _is_hidden(file.relative_to(path))]
            files += [file for file in (path, *inside) if file.is_file()]
    return files
