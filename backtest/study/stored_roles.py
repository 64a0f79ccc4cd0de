"""The roles of forecasters in runs that releases 0.1 and 0.2 stored, which recorded none."""

from pydantic import ValidationError

from backtest.api.description import PluginTable
from backtest.api.roles import Role, role_of
from backtest.study.registry import Registry


def stored_role(table: PluginTable, registry: Registry) -> Role:
    """What the installed class that a stored table names declares today. No other code is loaded."""
    for name, cls in registry.usable("forecasters").items():
        if table["use"] not in (name, f"{cls.__module__}:{cls.__qualname__}"):
            continue
        if not hasattr(cls, "__backtest_role__"):
            break
        try:
            return role_of(cls(**{key: value for key, value in table.items() if key in cls.model_fields}))
        except ValidationError:  # its options have changed since
            break
    return "model"
