"""Which folder of the archive holds what a source sends, and what messages call that source."""

import inspect
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from pydantic_core import PydanticSerializationError, to_jsonable_python

from backtest.data.settings import PartSettings
from backtest.errors import InputError
from backtest.fingerprint import fingerprint
from backtest.reading.address import shown_options
from backtest.sources.archive import ArchivedTable
from backtest.sources.figures import Shape
from backtest.sources.source import Source

_LONGEST_SLUG = 40  # Windows limits a path to 260 characters


@dataclass(frozen=True, eq=False)
class NamedSource:
    use: str
    """The same however a study names the class."""
    plugin: Source

    @property
    def options(self) -> dict[str, Any]:
        """Those that say which prices come."""
        neutral = self.plugin.neutral_options
        return {name: value for name, value in self.plugin if name not in neutral and value is not None}

    @property
    def name(self) -> str:
        """Such as "fred DCOILWTICO"."""
        return " ".join([self.use, *self._words()])

    @property
    def identity(self) -> str:
        """The same for sources that send the same prices. Archives are found by it, so it cannot change."""
        return json.dumps([self.use, _plain(self.options), *_factory_texts(self.plugin)], sort_keys=True)

    def _words(self) -> list[str]:
        fields = type(self.plugin).model_fields
        words = []
        for name, value in shown_options(self.options).items():
            is_given = isinstance(value, str) and self.options[name] != fields[name].default
            if is_given and re.fullmatch(r"\w[\w./-]{0,39}", str(value)):
                words.append(str(value))
        return words

    def table_in(self, archive: Path, shape: Shape, part: PartSettings) -> ArchivedTable:
        """Another column or root of one reply is another table."""
        reading = {name: getattr(part, name) for name in PartSettings.reading_keys()}
        options = self.options
        reading = {name: value for name, value in reading.items() if value not in (None, options.get(name))}
        code = fingerprint(self.identity, shape.name, json.dumps(reading, sort_keys=True))[:10]
        about = {
            "source": self.use,
            "options": shown_options(options),
            "holds": shape.name,
            "read with": reading,
        }
        title = _slug("_".join(self._words()) or shape.name)
        folder = archive / _slug(self.use)
        # The title is only for people. It may differ from day to day, as it hides the environment's keys.
        existing = sorted(folder.glob(f"*_{code}"))
        return ArchivedTable(existing[0] if existing else folder / f"{title}_{code}", shape, about)


def name_of_use(reference: str) -> str:
    """`desk.Warehouse`, whether a study names the class by its file or by its module, or is handed it."""
    where, _, name = reference.rpartition(":")
    steps = re.split(r"[/\\]", where.removesuffix(".py"))
    return ".".join([*(step for step in steps if step.strip(".")), name])


def _factory_texts(plugin: Source) -> list[str]:
    """The texts and paths that a class's methods take from the function that made it, such as a product."""
    cls = type(plugin)
    if "<locals>" not in cls.__qualname__:
        return []
    values: dict[str, Any] = {}
    for method in filter(inspect.isfunction, vars(cls).values()):
        values |= inspect.getclosurevars(method).nonlocals
    return [f"{name}={values[name]}" for name in sorted(values) if isinstance(values[name], str | PurePath)]


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9.-]+", "_", text)[-_LONGEST_SLUG:].strip("._") or "source"


def _plain(options: Mapping[str, Any]) -> dict[str, Any]:
    plain = {}
    for name, value in options.items():
        try:
            plain[name] = to_jsonable_python(sorted(value) if isinstance(value, set | frozenset) else value)
        except (PydanticSerializationError, TypeError, ValueError):
            raise InputError(
                f"its option {name!r} is no plain value, so it cannot tell one archive from another. "
                f'If it has no say in which prices come, add neutral_options = ("{name}",) to the class.'
            ) from None
    return plain
