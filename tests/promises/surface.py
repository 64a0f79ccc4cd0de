"""What a release promises, as plain values. Run under a release, it prints the file to freeze."""

import inspect
import json
from dataclasses import fields, is_dataclass
from typing import get_args

import typer.main
from pydantic import BaseModel

import backtest
import backtest_plugins.statistics
from backtest.api import hooks
from backtest.cli.app import app
from backtest.store.tables import COLUMNS
from backtest.study.registry import KINDS, Registry
from backtest.study.study import open_study


def arguments(function):
    """Such as "out=" for one with a default, "*jobs=" if it is only a keyword, and "...sources"."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "*..."}
    found = []
    for one in inspect.signature(function).parameters.values():
        default = "" if one.default is one.empty else "="
        found.append(f"{marks.get(one.kind.name, '')}{one.name}{default}")
    return found


def public_objects():
    for module in (backtest, backtest_plugins.statistics):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def members(cls):
    names = {name for name in dir(cls) if not hasattr(BaseModel, name) and not hasattr(ValueError, name)}
    if is_dataclass(cls):
        names |= {field.name for field in fields(cls)}
    return sorted(name for name in names if not name.startswith("_") and not hasattr(tuple, name))


def names_and_signatures():
    names, signatures = [], {}
    for name, value in public_objects():
        names.append(name)
        if inspect.isfunction(value):
            signatures[name] = arguments(value)
        elif inspect.isclass(value) and value.__module__.startswith("backtest"):
            if is_dataclass(value) or issubclass(value, tuple):
                signatures[name] = arguments(value)
            for member in members(value):
                names.append(f"{name}.{member}")
                if inspect.isfunction(method := getattr(value, member, None)):
                    signatures[f"{name}.{member}"] = arguments(method)
    return names, signatures


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield name
        yield from (f"{name} {flag}" for one in command.params for flag in one.opts if flag.startswith("-"))


def models_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from models_in(inner)


def keys(model, table=""):
    for name, field in model.model_fields.items():
        key = f"{table}{field.alias or name}"
        yield key
        for inner in models_in(field.annotation):
            yield from keys(inner, f"{key}.")


def study_keys():
    yield from keys(type(open_study({}).settings))
    registry = Registry()
    for kind in KINDS:
        for name, cls in registry.usable(kind).items():
            yield f"{kind}.{name}"
            yield from keys(cls, f"{kind}.{name}.")


def surface():
    names, signatures = names_and_signatures()
    return {
        "names": names,
        "flags": list(flags()),
        "study_keys": list(dict.fromkeys(study_keys())),
        "signatures": {name: " ".join(found) for name, found in signatures.items()},
        "hooks": {
            name: " ".join(arguments(hook))
            for name, hook in vars(hooks).items()
            if name.startswith("backtest_")
        },
        "columns": {name: " ".join(columns) for name, columns in COLUMNS.items()},
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
