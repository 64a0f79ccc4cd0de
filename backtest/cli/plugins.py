"""What `backtest plugins` prints."""

import json
from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from backtest.api.plugin import Plugin
from backtest.cli import terminal
from backtest.study.record import plain
from backtest.study.registry import KINDS, Registry


def _options(cls: type[Plugin]) -> Iterator[str]:
    for name, field in cls.model_fields.items():
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        value = (
            f" = {json.dumps(plain(default))}" if default is not None else " (required)" * field.is_required()
        )
        choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        among = f" One of {', '.join(map(str, choices))}." if choices else ""
        yield f"{name + value:<28} {' '.join((field.description or '').split())}{among}".rstrip()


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
