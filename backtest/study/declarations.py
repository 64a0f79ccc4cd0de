"""What a forecaster's table or class declares of the world outside its code: files, and a training date."""

from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path

from backtest.api.plugin import Plugin
from backtest.errors import InputError
from backtest.study.schema import EngineSettings
from backtest.study.validation import validate


def with_declared(engine: EngineSettings, forecaster: Plugin) -> EngineSettings:
    """A table's settings, with its class's. The files add up; the table's training date overrules."""
    declared = validate(
        EngineSettings,
        {
            "files": getattr(forecaster, "__backtest_files__", None),
            "trained_until": getattr(forecaster, "__backtest_trained_until__", None),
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
