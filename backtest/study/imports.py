"""Follows the imports of a plugin's code, to the files and libraries on which its answers depend."""

import ast
import dis
import os
import secrets
import site
import sys
import sysconfig
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from importlib.machinery import ModuleSpec
from importlib.metadata import Distribution, PackageNotFoundError, distributions, version
from importlib.util import find_spec
from pathlib import Path
from time import time
from types import CodeType
from typing import Any

from backtest.api.plugin import IMPORTED_AT
from backtest.fingerprint import file_fingerprint, fingerprint

PROGRAM = frozenset({"backtest", "__main__"})
RUN_AFRESH: set[str] = set()
"""The files that studies name and the modules beside them, by module. Each study runs them anew."""
_IMPORT_MARKS: dict[str, tuple[ModuleSpec, str]] = {}
"""By module: its last import, for which Python makes a new spec, and a random mark of that import."""


def _spelling(path: str | Path) -> str:
    """One for each path. `sys.path` may hold `..`, and on Windows either slash and either case."""
    return os.path.normcase(os.path.normpath(path))


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    # Windows lists each environment's root too, under which a project's own modules may lie.
    folders += [folder for folder in site.getsitepackages() if folder not in site.PREFIXES]
    return tuple(map(_spelling, [*folders, site.getusersitepackages()]))


def is_installed(file: str | Path) -> bool:
    return _spelling(file).startswith(tuple(folder + os.sep for folder in _library_folders()))


def top_level(module: str) -> str:
    return module.partition(".")[0]


def namespace_of(module: str) -> dict[str, Any]:
    """The globals of a module; none if it is not loaded. Asking for an attribute would wake a lazy module."""
    return getattr(sys.modules.get(module), "__dict__", {})


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for part in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, part, ()):
            yield from _statements(inner)


def _parsed_for_imports(source: bytes) -> ast.Module:
    """Parsing is slow, so the text after the last `import` is left out, if the rest is valid without it."""
    end = source.find(b"\n\n", max(source.rfind(b"import"), 0))
    try:
        return ast.parse(source[:end] if end > 0 else source)
    except SyntaxError:
        return ast.parse(source)


@lru_cache(maxsize=1024)
def _imports_in(source: bytes) -> tuple[str, ...]:
    names = []
    for node in _statements(_parsed_for_imports(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.append(node.module)
    return tuple(dict.fromkeys(map(top_level, names)))


def imported_by_file(file: Path) -> tuple[str, ...]:
    """Top-level names. A file that is not valid Python imports nothing."""
    try:
        return _imports_in(file.read_bytes())
    except (SyntaxError, ValueError):
        return ()


def imported_by_code(code: CodeType) -> list[str]:
    """The top-level names in a function's own import statements."""
    return [top_level(step.argval) for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"]


def files_fingerprint(files: Iterable[Path]) -> str:
    return fingerprint(b"\0".join(file.read_bytes() for file in files))


def _locations(name: str) -> list[Path]:
    """The file of a top-level module, or the folders of a package. Nothing is imported to find them."""
    if name in PROGRAM or not name:
        return []
    spec = namespace_of(name).get("__spec__") if name in sys.modules else find_spec(name)
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    return [Path(spec.origin)] if spec.origin and spec.has_location else []


def _source_files(locations: Iterable[Path], pattern: str) -> list[Path]:
    files = []
    for location in locations:
        files += sorted(location.glob(pattern)) if location.is_dir() else [location]
    return [file for file in files if file.is_file()]


def _stale_marks(files: Iterable[Path]) -> list[str]:
    """A mark for each import of those of these files that were edited while this process ran.

    The process may hold their old code. So no other process may reuse its work, nor it after a reload.
    """
    edited = {_spelling(file) for file in files if IMPORTED_AT < file.stat().st_mtime <= time()}
    if not edited:
        return []
    marks = []
    for module in sorted(sys.modules.keys() - RUN_AFRESH):
        spec = namespace_of(module).get("__spec__")
        if spec is None or _spelling(spec.origin or "") not in edited:
            continue
        if module not in _IMPORT_MARKS or _IMPORT_MARKS[module][0] is not spec:
            _IMPORT_MARKS[module] = (spec, secrets.token_hex())
        marks.append(_IMPORT_MARKS[module][1])
    return marks


@dataclass(frozen=True)
class _Package:
    """A top-level module or package."""

    fingerprint: str
    imports: tuple[str, ...] = ()


class Packages:
    """Reads each package and each declared file once, for all the plugins of a study."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, bool], _Package] = {}
        self._files: dict[Path, str] = {}

    def file_fingerprint(self, path: Path) -> str:
        if path not in self._files:
            self._files[path] = file_fingerprint(path)
        return self._files[path]

    def fingerprint(self, modules: Iterable[str], plugin_modules: Collection[str]) -> str:
        """Of these modules' packages, and of all that they import, directly or not.

        An installed library counts by its version. Any other package counts by its source, as do those of
        `plugin_modules`, which define a plugin.
        """
        plugin_packages = set(map(top_level, plugin_modules))
        waiting = sorted(plugin_packages.union(map(top_level, modules)))
        parts = []
        for name in waiting:
            question = (name, name in plugin_packages)
            if question not in self._known:
                self._known[question] = self._read(*question)
            package = self._known[question]
            parts.append(package.fingerprint)
            waiting += sorted(set(package.imports).difference(waiting))
        return fingerprint(*sorted(parts))

    def _read(self, name: str, defines_plugin: bool) -> _Package:
        locations = _locations(name)
        is_library = all(map(is_installed, locations)) and not defines_plugin
        if not locations or (is_library and name in sys.stdlib_module_names):
            return _Package("")
        release = repr((name, self._versions(name)))
        if is_library:
            return _Package(fingerprint(release, *_stale_marks(_source_files(locations, "__init__.py"))))
        files = _source_files(locations, "**/*.py")
        imports = tuple(imported for file in files for imported in imported_by_file(file))
        return _Package(fingerprint(release, files_fingerprint(files), *_stale_marks(files)), imports)

    @cached_property
    def _listings(self) -> list[tuple[Distribution, str]]:
        """Each installed distribution with its files, one a line. `packages_distributions` is far slower."""
        return [(library, f"\n{library.read_text('RECORD')}") for library in distributions()]

    def _versions(self, name: str) -> list[str]:
        """Of the distributions that supply a top-level module, as scikit-learn supplies `sklearn`."""
        with suppress(PackageNotFoundError):
            return [version(name)]
        starts = (f"\n{name}/", f"\n{name}.")
        suppliers = [library for library, files in self._listings if any(start in files for start in starts)]
        return sorted(library.version for library in suppliers)
