"""The source files that a piece of code imports, apart from those of installed libraries."""

import ast
import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType

PROGRAM = frozenset({"backtest", "__main__"})


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    return (*folders, *site.getsitepackages(), site.getusersitepackages())


def is_installed(file: str | Path) -> bool:
    return str(file).startswith(_library_folders())


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for part in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, part, ()):
            yield from _statements(inner)


@lru_cache(maxsize=1024)
def _imports_in(source: bytes) -> tuple[str, ...]:
    names = []
    for node in _statements(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.append(node.module)
    return tuple(dict.fromkeys(name.partition(".")[0] for name in names))


def imported_by_file(file: Path) -> tuple[str, ...]:
    """Top-level names. A file that is not valid Python imports nothing."""
    try:
        return _imports_in(file.read_bytes())
    except (SyntaxError, ValueError):
        return ()


def imported_by_code(code: CodeType) -> list[str]:
    """The top-level names in a function's own import statements."""
    return [one.argval.partition(".")[0] for one in dis.get_instructions(code) if one.opname == "IMPORT_NAME"]


def with_neighbours(path: Path) -> list[Path]:
    """A file, and the modules and packages beside it that it imports, directly or not."""
    found = [path]
    for file in found:
        for stem in (path.parent / name for name in imported_by_file(file)):
            beside = [stem.with_suffix(".py"), *sorted(stem.rglob("*.py"))]
            found += [other for other in beside if other.is_file() and other not in found]
    return found


def _locations(name: str) -> list[Path]:
    """The file of a top-level module, or the folders of a package. Nothing is imported to find them."""
    if name in PROGRAM or not name:
        return []
    spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    return [Path(spec.origin)] if spec.origin and spec.has_location else []


def files_of(name: str) -> list[Path]:
    """Of a top-level module or a whole package."""
    found = []
    for place in _locations(name):
        found += sorted(place.rglob("*.py")) if place.is_dir() else [place]
    return [file for file in found if file.is_file()]


def local_names(names: Iterable[str]) -> list[str]:
    """Those of these top-level modules that are not installed, with all such that they import in turn."""
    waiting, local = list(dict.fromkeys(names)), []
    for name in waiting:
        if any(not is_installed(place) for place in _locations(name)):
            local.append(name)
            imported = [other for file in files_of(name) for other in imported_by_file(file)]
            waiting += [other for other in dict.fromkeys(imported) if other not in waiting]
    return sorted(local)


def local_files(names: Iterable[str]) -> list[Path]:
    return [file for name in local_names(names) for file in files_of(name)]


def hash_files(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()
