"""A study: its settings, and the plugins that they name."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

from backtest.api.fields import Names, Settings
from backtest.api.forecaster import Combination
from backtest.api.global_forecaster import AnyForecaster
from backtest.api.plugin import RESERVED, Plugin
from backtest.data.opening import read_together
from backtest.errors import InputError, listing, located, suggest
from backtest.fingerprint import fingerprint
from backtest.market.market import Market
from backtest.sources.asking import Asker
from backtest.sources.gathering import Access
from backtest.sources.naming import NamedSource, name_of_use
from backtest.study.code import Loaded, load_named
from backtest.study.creating import ENGINE_KEYS, from_class, from_function, is_function, reference_to
from backtest.study.declarations import declared_files, with_declared
from backtest.study.fingerprints import plugin_fingerprint
from backtest.study.grid import members, with_members
from backtest.study.imports import Packages
from backtest.study.market import open_market
from backtest.study.pickling import clear_caches, for_workers
from backtest.study.registry import Registry
from backtest.study.schema import ForecasterSettings, StudySettings
from backtest.study.toml import read_toml
from backtest.study.validation import validate

StudyLike = str | os.PathLike[str] | Mapping[str, Any]
Kind = TypeVar("Kind", bound=Plugin, covariant=True)
_NEVER_SHARED = {"grid": "a grid", "files": "a list of files", "trained_until": "a training date"}
_EVALUATORS = ("metrics", "tests", "reports")


@dataclass(frozen=True)
class Entry(Generic[Kind]):
    """A plugin as one table of a study sets it up."""

    label: str
    use: str
    plugin: Kind
    settings: ForecasterSettings = field(default_factory=ForecasterSettings)
    of: tuple[str, ...] = ()
    grid: str = ""
    """The label of the table whose grid it is a member of."""
    grid_values: Mapping[str, str] = field(default_factory=dict)
    """What that grid sets for it, as its label shows it."""
    overrides: frozenset[str] = frozenset()
    """The keys of `settings` that its own table sets."""
    files: tuple[Path, ...] = ()
    """Those of `engine.files`."""
    file_fingerprint: str = ""
    packages: Packages = field(default_factory=Packages, repr=False, compare=False)
    """Shared by a study's entries, so that the members of a grid read their source files once."""

    @cached_property
    def fingerprint(self) -> str:
        files = map(self.packages.file_fingerprint, self.files)
        return fingerprint(plugin_fingerprint(self.plugin, self.packages), self.file_fingerprint, *files)

    @cached_property
    def pickled(self) -> bytes:
        return for_workers(self.plugin)


class _Members(Settings):
    of: Names = ()


def _require_known(names: Iterable[str], known: list[str], place: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{place}: there is no {name!r}. {suggest(name, known)}")


def _takes_part_unasked(cls: type[Plugin]) -> bool:
    if getattr(cls, "__backtest_on_request__", False):
        return False
    return not any(option.is_required() for option in cls.model_fields.values())


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    place: str
    """What messages call it."""
    settings: StudySettings
    base: Path
    """Where relative paths start."""
    folder: Path
    registry: Registry
    home: Path = Path()
    """Where the user's own files are kept, such as the archive: `base`, but never inside a package."""
    asker: Asker = field(default_factory=Asker)
    _loaded: dict[str, Loaded] = field(default_factory=dict)
    """By reference, so that a file runs once for all the members of a grid."""
    _packages: Packages = field(default_factory=Packages)

    def market(self, name: str = "") -> Market:
        """One of `[markets]`, or the only market."""
        markets = self.settings.markets
        access = Access(self.asker, self.home, self._source)
        name = name or next(iter(markets), "")
        with located(f"[markets.{name}]" if name else ""):
            return open_market(
                markets[name] if name else self.settings.data, self.base, self.registry, access
            )

    def markets(self, names: Iterable[str] = ()) -> dict[str, Market]:
        """Those named, or all. The market of a study without `[markets]` has an empty name."""
        with read_together(self.asker.offline):
            markets = {name: self.market(name) for name in tuple(names) or self.settings.markets or [""]}
            by_frequency = {market.frequency: name for name, market in markets.items()}
            if len(by_frequency) > 1:
                which = listing(f"{name} has {frequency} bars" for frequency, name in by_frequency.items())
                raise InputError(
                    f"{which}, so a horizon would not mean one thing. Set frequency in [data] alone."
                )
        return markets

    def forecasters(self) -> list[Entry[AnyForecaster]]:
        if not self.settings.forecasters:
            raise InputError(
                "it names no forecaster. Add a table [forecasters.NAME]; see `backtest plugins`."
            )
        shared = (self.settings.backtest or ForecasterSettings()).engine
        for key, what in _NEVER_SHARED.items():
            if getattr(shared, key):
                raise InputError(
                    f"[backtest] engine.{key}: {what} belongs in a forecaster's table. Move it there."
                )
        entries = []
        for label, table in self.settings.forecasters.items():
            entries += self.expand(label, table)
        for label, count in Counter(entry.label for entry in entries).items():
            if count > 1:
                raise InputError(f"[forecasters] a grid's member has the label {label!r} too. Rename one.")
        return entries

    def expand(self, label: str, table: object) -> list[Entry[AnyForecaster]]:
        """The forecaster of a table, or each member of its grid."""
        if not isinstance(table, Mapping) or "engine" not in table:
            return [self.entry("forecasters", label, table)]
        engine = self.forecaster_settings({"engine": table["engine"]}, f"forecasters.{label}").engine
        if not engine.grid:
            return [self.entry("forecasters", label, table)]
        with located(f"[forecasters.{label}] engine.grid"):
            shared = {**table, "engine": engine.model_dump(exclude={"grid"})}
            grid = list(members(label, shared, engine.grid))
        return [
            replace(
                self.entry("forecasters", member.label, member.table), grid=label, grid_values=member.values
            )
            for member in grid
        ]

    def training_dates(self) -> dict[str, date]:
        """Those that the forecasters' tables give, by label. No plugin is loaded for them."""
        days = {}
        for label, table in self.settings.forecasters.items():
            if isinstance(table, Mapping) and "engine" in table:
                engine = self.forecaster_settings({"engine": table["engine"]}, f"forecasters.{label}").engine
                if engine.trained_until:
                    days[label] = engine.trained_until
        return days

    def combinations(self, forecasters: list[str]) -> list[Entry[Combination]]:
        """Each may combine the forecasters, by default all of them, and the combinations above it."""
        entries = []
        known = list(forecasters)
        for label, table in self.settings.combinations.items():
            entry = self.entry("combinations", label, table)
            if label in known:
                raise InputError(f"[combinations.{label}] has the label of a forecaster. Rename one.")
            named = tuple(getattr(entry.plugin, "__backtest_members__", ()))
            if named and entry.of and set(named) != set(entry.of):
                raise InputError(f"[combinations.{label}] names its members in its options. Remove `of`.")
            of = named or with_members(entry.of, known) or tuple(forecasters)
            _require_known(of, known, f"[combinations.{label}]" if named else f"[combinations.{label}] of")
            entries.append(replace(entry, of=of))
            known.append(label)
        return entries

    def outlook_forecaster(self, labels: list[str]) -> str:
        """The label that `[outlook]` chooses among these; empty if it chooses none."""
        chosen = self.settings.outlook.forecaster
        if chosen:
            _require_known([chosen], labels, "[outlook] forecaster")
        return chosen

    def evaluators(self, kind: str) -> list[Entry[Any]]:
        """Metrics, tests or reports: all that are installed and need no option, and those with a table."""
        known: list[str] = []
        for evaluator_kind in _EVALUATORS:
            known += [*self.registry.offers[evaluator_kind], *getattr(self.settings, evaluator_kind)]
        skip = self.settings.evaluation.skip
        _require_known(skip, known, "[evaluation] skip")
        unasked = [name for name, cls in self.registry.usable(kind).items() if _takes_part_unasked(cls)]
        tables = {name: {} for name in unasked} | getattr(self.settings, kind)
        return [self.entry(kind, label, table) for label, table in tables.items() if label not in skip]

    def entry(self, kind: str, label: str, table: object) -> Entry[Any]:
        """From Python, a name, class, instance or function may stand for a table."""
        place = f"{kind}.{label}"
        if not label.strip() or not label.isprintable():
            raise InputError(
                f"[{kind}] the label {label!r} is empty or holds a control character. Rename it."
            )
        options = dict(table) if isinstance(table, Mapping) else {"use": table}
        use = options.pop("use", label)
        engine_keys = ENGINE_KEYS.get(kind, ())
        for key in RESERVED:
            if key in options and key not in engine_keys:
                raise InputError(f"[{place}] the key {key!r} does not apply to {kind}. Remove it.")
        reserved = {key: options.pop(key) for key in engine_keys if key in options}
        with located(f"[{place}]"):
            loaded = self._find(kind, use)
        plugin: Plugin
        if kind == "forecasters" and is_function(loaded.value):
            with located(f"[{place}]"):
                plugin = from_function(loaded.value, options, reserved)
        else:
            plugin = from_class(kind, loaded.value, use, options, place)
        name = self._name(kind, use, loaded.value)
        entry = Entry(label, name, plugin, file_fingerprint=loaded.file_fingerprint, packages=self._packages)
        if kind != "forecasters":
            return replace(entry, of=validate(_Members, reserved, place).of)
        settings = self.forecaster_settings(reserved, place)
        with located(f"[{place}]"):
            engine = with_declared(settings.engine, plugin)
            # A forecaster opens a relative path from the working folder, wherever the study lies.
            files = declared_files(engine.files or (), [self.base, self.folder, Path()])
        if files:
            clear_caches(plugin)
        settings = settings.model_copy(update={"engine": engine})
        return replace(entry, settings=settings, overrides=frozenset(reserved), files=tuple(files))

    def forecaster_settings(self, overrides: Mapping[str, Any], place: str = "") -> ForecasterSettings:
        """That of `[backtest]`, with a forecaster's overrides."""
        common = self.settings.backtest or ForecasterSettings()
        given = validate(ForecasterSettings, overrides, place)
        engine = common.engine.model_copy(update=given.engine.model_dump(exclude_unset=True))
        keys = {}
        for key in ForecasterSettings.model_fields:
            keys[key] = getattr(given if key in overrides else common, key)
        return ForecasterSettings.model_validate(keys | {"engine": engine})

    def _source(self, table: Mapping[str, Any], place: str) -> NamedSource:
        options = dict(table)
        use = options.pop("use")
        with located(f"[{place}]"):
            cls = self._find("sources", use).value
        plugin: Any = from_class("sources", cls, use, options, place)
        name = self.registry.name_of("sources", cls) or name_of_use(self._name("sources", use, cls))
        return NamedSource(name, plugin)

    def _name(self, kind: str, use: object, value: object) -> str:
        """For the record. An installed class goes by its name, by which a report finds it again."""
        if isinstance(use, str) and ":" not in use:
            return use
        return self.registry.name_of(kind, value) or (use if isinstance(use, str) else reference_to(value))

    def _find(self, kind: str, use: object) -> Loaded:
        """The class or function that a table's `use` stands for."""
        if not isinstance(use, str):
            return Loaded(use if isinstance(use, type) or is_function(use) else type(use))
        if use.endswith(".py"):
            raise InputError(f'name the class or function too: use = "{use}:Name".')
        if ":" not in use:
            return Loaded(self.registry.find(kind, use))
        if use not in self._loaded:
            self._loaded[use] = load_named(use, [self.base, self.folder])
        return self._loaded[use]


def _study_file(source: str | os.PathLike[str], registry: Registry) -> Path:
    path = Path(source)
    if not path.is_file() and str(source) in registry.offers["studies"]:
        path = registry.find("studies", str(source))
    if not path.exists():
        beside = [file.name for file in path.parent.glob("*.toml")]
        hint = suggest(path.name, beside) if beside else "Write one with `backtest init`."
        raise InputError(" ".join([f"there is no study file {path}.", hint, *map(str, registry.problems)]))
    return path


def open_study(
    source: StudyLike, data_dir: str | os.PathLike[str] | None = None, offline: bool = False
) -> Study:
    """From a file, the name of a packaged study, or the same tables as a mapping.

    If `offline`, its markets come from the archive and from copies, and no source or address is asked.
    """
    registry = Registry()
    if data_dir is not None and not Path(data_dir).is_dir():
        raise InputError(f"there is no folder {data_dir}. Give the folder that holds the study's data files.")
    if isinstance(source, Mapping):
        with located("the study"):
            settings = validate(StudySettings, source)
        base = Path(data_dir or "")
        return Study("study", "the study", settings, base, Path(), registry, base, Asker(offline))
    path = _study_file(source, registry)
    with located(str(source)):
        settings = validate(StudySettings, read_toml(path))
    base = Path(data_dir or path.parent)
    is_packaged = path.resolve() in [study.resolve() for study in registry.usable("studies").values()]
    home = Path(data_dir or "") if is_packaged else base
    return Study(path.stem, str(source), settings, base, path.parent, registry, home, Asker(offline))
