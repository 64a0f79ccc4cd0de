"""What a forecaster is. Its class declares that; nothing infers it from a label or from its forecasts."""

from typing import Any, Literal

from backtest.errors import InputError, listing

Role = Literal[
    "no_change", "last_close", "curve", "rough_curve", "recommended", "model", "combination", "outside"
]

NO_CHANGE_ROLES: tuple[Role, ...] = ("last_close", "no_change")
"""It repeats the last daily price, or the last bar. The two differ only on mean bars."""
CURVE_ROLES: tuple[Role, ...] = ("curve", "rough_curve")
"""It gives the latest price of the contract that will be the target, or reads the curve by a simpler rule."""
_DECLARABLE: tuple[Role, ...] = (*NO_CHANGE_ROLES, *CURVE_ROLES, "recommended", "model")


def role_of(forecaster: Any) -> Role:
    """Its `__backtest_role__`. A subclass that forecasts in a way of its own does not inherit the role."""
    for cls in type(forecaster).__mro__:
        if "__backtest_role__" in vars(cls):
            role: Role = forecaster.__backtest_role__
            if role not in _DECLARABLE:
                raise InputError(f"its __backtest_role__ is {role!r}. Choose among {listing(_DECLARABLE)}.")
            return role
        if "forecast" in vars(cls):
            break
    return "model"
