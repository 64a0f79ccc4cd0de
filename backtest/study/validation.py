"""Checks settings against a model, and words what is wrong for the person who wrote them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from backtest.errors import InputError, suggest
from backtest.reading.address import without_secrets

Model = TypeVar("Model", bound=BaseModel)


def validate(
    model: type[Model], values: Mapping[str, Any], table: str = "", also: Iterable[str] = ()
) -> Model:
    """`values` as a `model`. `table` names their place in the study, which may `also` have other keys."""
    try:
        return model(**{str(name): value for name, value in values.items()})
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        problem = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    *path, key = [part for part in problem["loc"] if isinstance(part, str) and part != "[key]"] or [""]
    inside = ".".join(filter(None, [table, *path]))
    place = f"[{inside}] " if inside else ""
    if problem["type"] == "extra_forbidden":
        known = [*_keys(model, path), *(() if path else also)]
        raise InputError(f"{place}unknown key {key!r}. {suggest(key, known)}")
    if problem["type"] == "missing":
        raise InputError(f"{place}the key {key!r} is missing. Add it.")
    reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] in ("model_type", "dict_type"):
        reason = "should be a table"
    elif problem["type"] == "too_short":
        reason = f"should list at least {problem['ctx']['min_length']}"
    elif problem["type"] == "tuple_type":
        reason = "should be a list, in square brackets"
    elif problem["type"].startswith("date_"):
        reason = "should be a date such as 2020-12-31"
    if problem["type"] == "value_error" and isinstance(problem["input"], Mapping) and key:
        raise InputError(f"[{'.'.join(filter(None, [inside, key]))}] {reason}.")
    given = without_secrets(repr(problem["input"]))[:80]
    raise InputError(f"{place}{key or 'its options'}: {given} {reason}.".replace("  ", " "))


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models(inner)


def _keys(model: type[BaseModel], path: Sequence[str]) -> list[str]:
    """The keys of the table at `path`. A step that is no field is a name that the user chose."""
    for step in path:
        field = model.model_fields.get(step)
        if field:
            model = next(_models(field.annotation), model)
    return list(model.model_fields)
