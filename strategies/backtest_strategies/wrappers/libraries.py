"""Finding another library's model, and telling when its code has changed."""

import hashlib
import io
import sys
from abc import abstractmethod
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
from pydantic import PrivateAttr

from backtest import Forecaster, InputError


def library(module: str, extra: str) -> ModuleType:
    """A module of the library that one of this package's extras installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"the library {module.partition('.')[0]} cannot be imported ({error}). "
            f'Install it: pip install "commodity-backtest[{extra}]".'
        ) from error


def _find(reference: str) -> Any:
    module, _, name = reference.rpartition(":")
    if not module or module.endswith(".py"):
        raise InputError(
            f'{reference!r} should be "module:Class", such as "sklearn.linear_model:Ridge", '
            "of a module that Python can import."
        )
    try:
        found = import_module(module)
    except ImportError as error:
        raise InputError(f"{reference!r} cannot be imported ({error}). Install its package.") from error
    if not hasattr(found, name):
        raise InputError(f"{module} has no class {name!r}. Check its spelling.")
    return getattr(found, name)


def create(model: Any, settings: Mapping[str, Any]) -> Any:
    """An object of the class that `model` is, or names as "module:Class"."""
    cls = _find(model) if isinstance(model, str) else model
    try:
        return cls(**settings)
    except (TypeError, ValueError) as error:
        raise InputError(f"settings: {str(error).rstrip('.')}. See the options of {model!r}.") from error


def is_recipe(model: Any) -> bool:
    """Whether `model` is a class or its name, and not yet an object."""
    return isinstance(model, str | type)


class _ModuleFinder(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the module of every class and function that an object holds, however deep."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.modules: set[str] = set()

    def persistent_id(self, value: object) -> None:
        if isinstance(value, type):
            self.modules.update(cls.__module__ for cls in value.__mro__)
        elif isinstance(value, FunctionType):
            self.modules.add(value.__module__)


def _code_digest(model: object) -> str:
    """A hash of the version and source file of all code in `model`, so that stale work is not reused."""
    finder, digest = _ModuleFinder(), hashlib.sha256()
    try:
        finder.dump(model)
    except Exception as error:
        raise InputError(f"{model!r:.80} cannot be pickled, so it cannot reach a worker: {error}.") from error
    # Code of a script or notebook is pickled by value, and so counts among the options.
    for name in sorted(finder.modules & sys.modules.keys() - {"__main__"}):
        package = sys.modules.get(name.partition(".")[0])
        digest.update(f"{name} {getattr(package, '__version__', '')}".encode())
        file = getattr(sys.modules[name], "__file__", None)
        if file and file.endswith(".py") and Path(file).is_file():
            digest.update(Path(file).read_bytes())
    return digest.hexdigest()


class Wrapper(Forecaster):
    """A forecaster whose options name another library's model."""

    _identity: tuple[Any, str] = PrivateAttr()
    """The model and its libraries, which a name alone would hide from the engine's reuse key."""

    def __init__(self, /, **options: Any) -> None:
        super().__init__(**options)
        model = self._new()
        self._identity = model, _code_digest(model)

    @abstractmethod
    def _new(self) -> Any:
        """The model, before it has seen any data."""

    def prepare(self) -> None:
        self._new()
