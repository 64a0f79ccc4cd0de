"""Code that is not installed, and digests that tell when any plugin's code or options have changed."""

import ast
import hashlib
import json
import site
import sys
import sysconfig
import traceback
from importlib import import_module, invalidate_caches
from pathlib import Path
from time import time
from types import ModuleType
from typing import Any

import cloudpickle

from backtest.api.plugin import DEFINED, Plugin
from backtest.errors import InputError, describe, suggest

_FOLDERS: list[str] = []
"""Those that this module has put on `sys.path`."""
_DIGEST = "__backtest_digest__"
_GENERATED = ("__pydantic", "_abc", "__signature__", "__annotat", "model_config")


def load_class(reference: str, folders: list[Path]) -> Any:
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
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(f"{where} has no class {name!r}. {suggest(name, classes)}")
    return getattr(module, name)


def _with_neighbours(path: Path) -> list[Path]:
    """A file, and the modules and packages beside it that it imports, directly or not."""
    found = [path]
    for file in found:
        for node in ast.walk(ast.parse(file.read_bytes(), str(file))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom) and node.module:
                names = [node.module]
            for stem in (path.parent / name.partition(".")[0] for name in names):
                beside = [stem.with_suffix(".py"), *sorted(stem.rglob("*.py"))]
                found += [other for other in beside if other.is_file() and other not in found]
    return found


def _hash_files(files: list[Path]) -> str:
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


def _local_modules(names: set[str]) -> list[str]:
    """The loaded modules under these top-level names, apart from installed ones and this program."""
    installed = tuple(filter(None, map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))))
    return [
        name
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in names - {"backtest", "__main__"}
        and (file := getattr(module, "__dict__", {}).get("__file__"))
        and not file.startswith((*installed, site.getusersitepackages()))
    ]


def _load_file(path: Path) -> ModuleType:
    """Run a file and its neighbours afresh. They travel to workers by value, so a cluster needs no copy."""
    files, folder = _with_neighbours(path), str(path.parent)
    names = {file.relative_to(folder).parts[0].removesuffix(".py") for file in files[1:]}
    for name in _local_modules(names):  # another folder's may have the same names
        del sys.modules[name]
    # For imports inside methods: behind installed packages, but ahead of the folders of earlier files.
    if folder in _FOLDERS or folder not in sys.path:
        _FOLDERS[:] = dict.fromkeys([folder, *_FOLDERS])
        sys.path[:] = [entry for entry in sys.path if entry not in _FOLDERS] + _FOLDERS
    invalidate_caches()
    module = ModuleType(f"_local_{hashlib.sha256(str(path).encode()).hexdigest()[:12]}")
    vars(module).update({"__file__": str(path), _DIGEST: _hash_files(files)})
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    for name in _local_modules(names):
        found = Path(sys.modules[name].__file__ or "")
        if found.resolve() not in {file.resolve() for file in files} and found.suffix == ".py":
            raise InputError(f"{found} hides the module {name} beside it. Rename one of them")
    for name in (module.__name__, *_local_modules(names)):
        cloudpickle.register_pickle_by_value(sys.modules[name])
    return module


def _sources(top: ModuleType) -> list[Path]:
    """A whole package, or a module and its neighbours."""
    if folders := getattr(top, "__path__", None):
        return [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
    path = Path(top.__file__ or "")
    return _with_neighbours(path) if path.suffix == ".py" else [path]


def _by_value(value: object) -> str:
    return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()


def _class_digest(cls: type) -> str:
    top = sys.modules.get(cls.__module__.partition(".")[0])
    if hasattr(top, _DIGEST):
        return str(getattr(top, _DIGEST))
    importable = top and top.__spec__ and top.__name__ != "__main__" and "<locals>" not in cls.__qualname__
    if top and importable:
        # After an edit, this process runs the old code until a reload. No other run may reuse that work.
        files, defined = _sources(top), DEFINED.get(cls, time())
        edited = any(defined < file.stat().st_mtime < time() for file in files)
        return _hash_files(files) + str(defined) * edited
    # In a notebook or script: the methods themselves, with the globals that they use.
    return _by_value([item for item in vars(cls).items() if not item[0].startswith(_GENERATED)])


def digest(plugin: Plugin) -> str:
    """A hash of a plugin's class, code and options."""
    classes = [cls for cls in type(plugin).__mro__ if cls not in Plugin.__mro__]
    state = [dict(plugin), plugin.__pydantic_private__]
    try:
        options = json.dumps(state, default=_by_value)
    except (TypeError, ValueError):  # keys that JSON does not have
        options = _by_value(state)
    parts = [options, *(f"{cls.__qualname__} {_class_digest(cls)}" for cls in classes)]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()
