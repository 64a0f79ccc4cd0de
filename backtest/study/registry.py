"""Finds the installed plugins. One that is broken or clashes stops only the studies that use it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from importlib.metadata import entry_points
from itertools import chain
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from backtest.api import hooks
from backtest.api.evaluator import Metric, Test
from backtest.api.forecaster import Benchmark, Combination, Forecaster
from backtest.api.global_forecaster import GlobalForecaster
from backtest.api.history import History
from backtest.api.output import Results
from backtest.api.plugin import RESERVED, Dataset, Exchange, Plugin
from backtest.api.report import Report
from backtest.data import exchanges
from backtest.errors import InputError, describe, listing, suggest
from backtest.notices import Notice, caution
from backtest.reading.address import without_secrets
from backtest.sources.source import Source

KINDS: dict[str, type[Plugin]] = {
    "forecasters": Forecaster,
    "combinations": Combination,
    "metrics": Metric,
    "tests": Test,
    "reports": Report,
    "datasets": Dataset,
    "calendars": Exchange,
    "sources": Source,
}


@dataclass(frozen=True)
class Offer:
    """A class, or a study's path, and the entry point that supplies it."""

    value: Any
    source: str


def flaw(kind: str, value: object) -> str | None:
    """Why `value` cannot serve as a plugin of this kind, if it cannot."""
    if kind == "studies":
        return None if isinstance(value, Path) else "is not a Path"
    bases = (Forecaster, GlobalForecaster) if kind == "forecasters" else (KINDS[kind],)
    if not (isinstance(value, type) and issubclass(value, bases)):
        return f"is not a subclass of backtest.{KINDS[kind].__name__}"
    if value.__abstractmethods__:
        return f"lacks the method {min(value.__abstractmethods__)}"
    taken = [name for name in RESERVED if name in value.model_fields]
    if taken:
        return f"has an option called {taken[0]!r}, a key that is reserved for the engine; rename it"
    imports = getattr(value, "__backtest_imports__", ())
    if not (isinstance(imports, tuple | list) and all(isinstance(name, str) for name in imports)):
        return 'needs a tuple of names as its __backtest_imports__, such as ("scipy.stats",)'
    return None


class _NamedOffers(dict[str, Any]):
    """What one plugin offers, by name."""

    def __init__(self, offers: Mapping[str, Any], source: str) -> None:
        super().__init__(offers)
        self.source = source


def _checked_answer(hook: str, answer: Any, source: str) -> Any:
    """A hook's answer, read to its end, so that whatever is wrong with it shows at once."""
    if hook == "backtest_benchmarks":
        return [Benchmark(offer.label, offer.forecaster, offer.reason) for offer in answer or ()]
    return _NamedOffers(answer or {}, source)


_ISOLATED = {f"backtest_{kind}": f"list its {kind}" for kind in (*KINDS, "studies")}
_ISOLATED["backtest_benchmarks"] = "add benchmarks"
"""The hooks that go on when one plugin fails, and what that plugin then failed to do."""


class Registry:
    def __init__(self) -> None:
        self.problems: list[Notice] = []
        self.offers: dict[str, dict[str, list[Offer]]] = {}
        self._manager = pluggy.PluginManager("backtest")
        self._manager.add_hookspecs(hooks)
        self._register(exchanges, "calendars (commodity-backtest)")
        # pluggy's own loader stops at the first failure, and skips a repeated name in silence.
        for point in sorted(entry_points(group="backtest"), key=lambda point: (point.name, point.value)):
            source = f"{point.name} ({point.dist.name})" if point.dist else point.name
            try:
                self._register(point.load(), source)
            except (Exception, SystemExit) as error:
                self._report(f"The plugin {source} failed to load: {describe(error)}.")
                if self._manager.has_plugin(source):
                    self._manager.unregister(name=source)
        for kind in (*KINDS, "studies"):
            self.offers[kind] = self._collect(kind)
            clashing = [name for name, offers in self.offers[kind].items() if len(offers) > 1]
            self.problems += [self._clash(kind, name) for name in clashing]

    def __reduce__(self) -> tuple[type["Registry"], tuple[()]]:
        """Results hold a registry, and may be pickled."""
        return Registry, ()

    def _report(self, cause: str) -> None:
        self.problems.append(caution(cause, "Mend or uninstall that plugin."))

    def _register(self, plugin: object, source: str) -> None:
        """Register a stand-in for a plugin, since pluggy would let its exception end a hook for everyone."""
        stand_in = ModuleType(source)
        for name in dir(plugin):
            options = self._manager.parse_hookimpl_opts(plugin, name)
            if options is None:
                continue
            function = getattr(plugin, name)
            hook = options.get("specname") or name
            if hook in _ISOLATED and not (options.get("wrapper") or options.get("hookwrapper")):
                function = self._guarded(function, hook, source)
            setattr(stand_in, name, function)
        self._manager.register(stand_in, source)
        self._manager.check_pending()

    def _guarded(self, function: Callable[..., Any], hook: str, source: str) -> Callable[..., Any]:
        @wraps(function)
        def guarded(*arguments: Any) -> Any:
            try:
                return _checked_answer(hook, function(*arguments), source)
            except (Exception, SystemExit) as error:
                self._report(f"The plugin {source} failed to {_ISOLATED[hook]}: {describe(error)}.")
                return None

        return guarded

    def _call(self, hook: str, **arguments: Any) -> list[Any]:
        """What the plugins return, in the order of their names. If a wrapper fails, without wrappers."""
        caller = getattr(self._manager.hook, hook)
        try:
            return list(reversed(caller(**arguments)))
        except (Exception, SystemExit) as error:
            wrappers = [impl for impl in caller.get_hookimpls() if impl.wrapper or impl.hookwrapper]
            names = listing(wrapper.plugin_name for wrapper in wrappers)
            self._report(f"A wrapper of {hook} failed, among those of {names}: {describe(error)}.")
            unwrapped = self._manager.subset_hook_caller(hook, [wrapper.plugin for wrapper in wrappers])
            return list(reversed(unwrapped(**arguments)))

    def _collect(self, kind: str) -> dict[str, list[Offer]]:
        offers = defaultdict(list)
        for answer in self._call(f"backtest_{kind}"):
            source = answer.source if isinstance(answer, _NamedOffers) else "a wrapper"
            for name, value in answer.items():
                reason = flaw(kind, value)
                if reason:
                    self._report(f"{name!r} of the plugin {source} {reason}.")
                else:
                    offers[str(name)].append(Offer(value, source))
        return dict(offers)

    def _clash(self, kind: str, name: str) -> Notice:
        sources = " and ".join(offer.source for offer in self.offers[kind][name])
        return caution(
            f"The name {name!r} clashes: {sources} both have it among their {kind}.",
            'Uninstall one, or choose with use = "module:Class".',
        )

    def usable(self, kind: str) -> dict[str, Any]:
        """By name, leaving out those that clash."""
        return {name: offers[0].value for name, offers in self.offers[kind].items() if len(offers) == 1}

    def name_of(self, kind: str, cls: object) -> str | None:
        """The name under which a class is installed, if it is."""
        return min((name for name, offered in self.usable(kind).items() if offered is cls), default=None)

    def find(self, kind: str, name: str) -> Any:
        if name not in self.offers[kind]:
            hints = " ".join([suggest(name, self.offers[kind]), *map(str, self.problems)])
            raise InputError(f"{without_secrets(name)!r} is not among the installed {kind}. {hints}")
        if len(self.offers[kind][name]) > 1:
            raise InputError(str(self._clash(kind, name)))
        return self.offers[kind][name][0].value

    def benchmarks(self, history: History) -> list[Benchmark]:
        """The further benchmarks that plugins ask for."""
        return list(chain.from_iterable(self._call("backtest_benchmarks", history=history)))

    def verdict(self, results: Results) -> Any:
        """None if no plugin gives one."""
        return self._manager.hook.backtest_verdict(results=results)

    def view(self, results: object, kind: str | None, choices: Mapping[str, Any]) -> Any:
        """None if no plugin knows this kind."""
        return self._manager.hook.backtest_view(results=results, kind=kind, choices=choices)
