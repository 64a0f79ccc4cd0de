"""Finding another library's model."""

from abc import abstractmethod
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

from pydantic import BaseModel, ConfigDict, PrivateAttr

from backtest import InputError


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
        imported = import_module(module)
    except ImportError as error:
        raise InputError(f"{reference!r} cannot be imported ({error}). Install its package.") from error
    if not hasattr(imported, name):
        raise InputError(f"{module} has no class {name!r}. Check its spelling.")
    return getattr(imported, name)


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


class Wrapper(BaseModel):
    """The first base of a forecaster, global or not, whose options name another library's model."""

    model_config = ConfigDict(defer_build=True)

    _model: Any = PrivateAttr()
    """Held so that its code and libraries enter the engine's reuse key. A name alone would hide them."""

    def __init__(self, /, **options: Any) -> None:
        super().__init__(**options)
        self._model = self._new()

    @abstractmethod
    def _new(self) -> Any:
        """The model, before it has seen any data."""

    def prepare(self) -> None:
        self._new()
