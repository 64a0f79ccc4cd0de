"""Loads the classes and functions that a study names by their file or module."""

import sys
import traceback
from dataclasses import dataclass
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from backtest.errors import InputError, describe, suggest
from backtest.fingerprint import fingerprint
from backtest.study.imports import (
    PROGRAM,
    RUN_AFRESH,
    Packages,
    files_fingerprint,
    imported_by_file,
    is_installed,
    namespace_of,
    top_level,
)

_ADDED_FOLDERS: list[str] = []
"""Those that this module has put on `sys.path`."""


@dataclass(frozen=True)
class Loaded:
    value: Any
    file_fingerprint: str = ""
    """Of the file that was named, and of all that it imports. The value may come from a module beside it."""


def load_named(reference: str, folders: list[Path]) -> Loaded:
    """What `file.py:Name` or `module:Name` names. A file is sought in each of `folders`."""
    where, _, name = reference.rpartition(":")
    is_file = where.endswith(".py")
    paths = [folder / Path(where.replace("\\", "/")).expanduser() for folder in folders]
    path = next((path for path in paths if path.is_file()), paths[0])
    if is_file and not path.is_file():
        raise InputError(f"there is no file {path}. Relative paths start at the study's folder.")
    try:
        loaded = _load_file(path.resolve()) if is_file else Loaded(import_module(where))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path.resolve())]
        place = f" on line {lines[-1]}" if lines else ""
        raise InputError(f"{where} failed to import{place}: {describe(error)}.") from error
    module = loaded.value
    if not hasattr(module, name):
        known = [key for key, value in vars(module).items() if isinstance(value, type | FunctionType)]
        raise InputError(f"{where} has no class or function {name!r}. {suggest(name, known)}")
    return Loaded(getattr(module, name), loaded.file_fingerprint)


def _with_neighbours(path: Path) -> list[Path]:
    """A file, and the modules and packages beside it that it imports, directly or not."""
    files = [path]
    for file in files:
        for name in imported_by_file(file):
            beside = [path.parent / f"{name}.py", *sorted((path.parent / name).rglob("*.py"))]
            files += [neighbour for neighbour in beside if neighbour.is_file() and neighbour not in files]
    return files


def _local_modules(packages: set[str]) -> dict[str, Path]:
    """The files of the loaded modules in these packages, apart from installed ones and this program."""
    modules = {}
    for name in list(sys.modules):
        if top_level(name) in packages - PROGRAM:
            file = namespace_of(name).get("__file__")
            if file and not is_installed(file):
                modules[name] = Path(file)
    return modules


def _add_to_path(folder: str) -> None:
    """For imports inside methods: behind installed packages, but ahead of the folders of earlier files."""
    if folder in _ADDED_FOLDERS or folder not in sys.path:
        _ADDED_FOLDERS[:] = dict.fromkeys([folder, *_ADDED_FOLDERS])
        sys.path[:] = [entry for entry in sys.path if entry not in _ADDED_FOLDERS] + _ADDED_FOLDERS
    invalidate_caches()


def _load_file(path: Path) -> Loaded:
    """Run a file and its neighbours afresh. They travel to workers by value, so a cluster needs no copy."""
    files = _with_neighbours(path)
    packages = {file.relative_to(path.parent).parts[0].removesuffix(".py") for file in files[1:]}
    for name in _local_modules(packages):  # another folder's may have the same names
        del sys.modules[name]
    _add_to_path(str(path.parent))
    as_read = files_fingerprint(files)
    module = ModuleType(f"_local_{fingerprint(str(path))[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    neighbours = _local_modules(packages)
    expected = {file.resolve() for file in files}
    for name, file in neighbours.items():
        if file.resolve() not in expected and file.suffix == ".py":
            raise InputError(f"{file} hides the module {name} beside it. Rename one of them")
    for name in (module.__name__, *neighbours):
        RUN_AFRESH.add(name)
        cloudpickle.register_pickle_by_value(sys.modules[name])
    # Only now can the imports be followed: the file may have added to `sys.path`.
    return Loaded(module, fingerprint(as_read, Packages().fingerprint(imported_by_file(path), ())))
