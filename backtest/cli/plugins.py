"""What `backtest plugins` prints."""

import ast
import inspect
import json
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, get_args, get_origin

from backtest.api.plugin import Plugin
from backtest.api.record import plain
from backtest.cli import terminal
from backtest.study.registry import KINDS, Registry


def _attribute_docstrings(cls: type) -> dict[str, str]:
    """The text under each field. pydantic could read these, but would do so at every import."""
    docstrings = {}
    for base in reversed([base for base in cls.__mro__ if base not in Plugin.__mro__]):
        try:
            definition = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]
        except (OSError, TypeError, SyntaxError):  # it has no source
            continue
        for field, below in pairwise(getattr(definition, "body", [])):
            match field, below:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    docstrings[name] = text
    return docstrings


def _options(cls: type[Plugin]) -> Iterator[str]:
    docstrings = _attribute_docstrings(cls)
    for name, field in cls.model_fields.items():
        default = field.get_default(call_default_factory=True)
        if field.is_required():
            setting = f"{name} (required)"
        elif default is not None:
            setting = f"{name} = {json.dumps(plain(default))}"
        else:
            setting = name
        words = (field.description or docstrings.get(name, "")).split()
        if get_origin(field.annotation) is Literal:
            words.append(f"One of {', '.join(map(str, get_args(field.annotation)))}.")
        yield f"{setting:<28} {' '.join(words)}".rstrip()


def show() -> None:
    registry = Registry()
    for kind in KINDS:
        terminal.say(kind.capitalize())
        for name, offers in registry.offers[kind].items():
            for offer in offers:
                summary = (offer.value.__doc__ or "").strip().partition("\n")[0]
                source = "" if offer.source.endswith("(commodity-backtest)") else f" From {offer.source}."
                terminal.say(f"  {name:<24} {summary}{source}")
                for option in _options(offer.value):
                    terminal.say(f"      {option}")
        terminal.say()
    for problem in registry.problems:
        terminal.say(f"Problem: {problem}")
