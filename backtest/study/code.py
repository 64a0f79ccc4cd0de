"""Loads the classes and functions that a study names by their file or module."""

import hashlib
import sys
import traceback
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from backtest.errors import InputError, describe, suggest
from backtest.study.imports import (
    PROGRAM,
    hash_files,
    imported_by_file,
    is_installed,
    local_files,
    with_neighbours,
)

DIGEST = "__backtest_digest__"
"""In a module that was loaded from a file: a hash of that file, and of the local ones that it imports."""
_FOLDERS: list[str] = []
"""Those that this module has put on `sys.path`."""


class Loaded(NamedTuple):
    value: Any
    file_digest: str = ""
    """Of the file that was named. The value may have come from a module beside it."""


def load_named(reference: str, folders: list[Path]) -> Loaded:
    """What `file.py:Name` or `module:Name` names. A file is sought in each of `folders`."""
    where, _, name = reference.rpartition(":")
    paths = [folder / Path(where.replace("\\", "/")).expanduser() for folder in folders]
    path = next((path for path in paths if path.is_file()), paths[0])
    if where.endswith(".py") and not path.is_file():
        raise InputError(f"there is no file {path}. Relative paths start at the study's folder.")
    try:
        module = _load_file(path.resolve()) if where.endswith(".py") else import_module(where)
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path.resolve())
        ]
        place = f" on line {lines[-1]}" if lines else ""
        raise InputError(f"{where} failed to import{place}: {describe(error)}.") from error
    if not hasattr(module, name):
        known = [key for key, value in vars(module).items() if isinstance(value, type | FunctionType)]
        raise InputError(f"{where} has no class or function {name!r}. {suggest(name, known)}")
    return Loaded(getattr(module, name), vars(module).get(DIGEST, ""))


def _local_modules(names: set[str]) -> list[str]:
    """The loaded modules under these top-level names, apart from installed ones and this program."""
    return [
        name
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in names - PROGRAM
        and (file := getattr(module, "__dict__", {}).get("__file__"))
        and not is_installed(file)
    ]


def _load_file(path: Path) -> ModuleType:
    """Run a file and its neighbours afresh. They travel to workers by value, so a cluster needs no copy."""
    files, folder = with_neighbours(path), str(path.parent)
    names = {file.relative_to(folder).parts[0].removesuffix(".py") for file in files[1:]}
    for name in _local_modules(names):  # another folder's may have the same names
        del sys.modules[name]
    # For imports inside methods: behind installed packages, but ahead of the folders of earlier files.
    if folder in _FOLDERS or folder not in sys.path:
        _FOLDERS[:] = dict.fromkeys([folder, *_FOLDERS])
        sys.path[:] = [entry for entry in sys.path if entry not in _FOLDERS] + _FOLDERS
    invalidate_caches()
    module = ModuleType(f"_local_{hashlib.sha256(str(path).encode()).hexdigest()[:12]}")
    module.__file__, before = str(path), hash_files(files)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    for name in _local_modules(names):
        found = Path(sys.modules[name].__file__ or "")
        if found.resolve() not in {file.resolve() for file in files} and found.suffix == ".py":
            raise InputError(f"{found} hides the module {name} beside it. Rename one of them")
    # Only now can the imports be followed: the file may have added to `sys.path`.
    vars(module)[DIGEST] = before + hash_files(local_files(imported_by_file(path)))
    for name in (module.__name__, *_local_modules(names)):
        cloudpickle.register_pickle_by_value(sys.modules[name])
    return module
