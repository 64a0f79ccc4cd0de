"""Puts frames in the place of a market's sources and parts, so that it is then read like any other."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from backtest.accounts import Account, AccountLine
from backtest.api.plugin import Exchange
from backtest.data.settings import DataSettings, FuturesSettings, PartSettings, SeriesSettings, TableSettings
from backtest.errors import InputError, located
from backtest.notices import Notice, caution
from backtest.reading.frames import is_frame
from backtest.reading.source import NamedFrame
from backtest.sources.answers import SourceAnswer, dated_with_age
from backtest.sources.asking import Asker
from backtest.sources.figures import EXPIRIES, QUOTES, SERIES, SPOT, VINTAGES, is_by_position, stacked
from backtest.sources.joining import joined
from backtest.sources.naming import NamedSource
from backtest.sources.purposes import Part, Purpose
from backtest.sources.source import DEFAULT_ARCHIVE


@dataclass(frozen=True, eq=False)
class Access:
    """A study's way to its sources."""

    asker: Asker
    home: Path
    """Where the archive's path starts."""
    create_source: Callable[[Mapping[str, Any], str], NamedSource]
    """From its table, and that table's place in the study."""


@dataclass(eq=False)
class Gatherer:
    """Of one market."""

    access: Access
    base: Path
    exchange: Exchange | None
    load_dataset: Callable[[str], DataSettings]
    notices: list[Notice] = field(default_factory=list)
    accounts: list[AccountLine] = field(default_factory=list)
    _archive: Path = Path(DEFAULT_ARCHIVE)
    _refetch: bool = False
    _refusals: list[InputError] = field(default_factory=list)

    def gather(self, data: DataSettings) -> DataSettings:
        """Every source is asked, even if an earlier one leaves the study without prices."""
        self._archive = self.access.home / (data.archive or Path(DEFAULT_ARCHIVE)).expanduser()
        self._refetch = data.refetch
        gathered: dict[str, Any] = {"series": dict(data.series)}
        futures = data.futures
        if futures and not (futures.is_file and (futures.expiries is None or futures.expiries.is_file)):
            with self._deferring():
                gathered["futures"] = self._futures(futures)
        if data.spot and not data.spot.is_file:
            with self._deferring():
                path = self._table(
                    data.spot, Purpose(SPOT, self.base, exchange=self.exchange), "spot", "spot"
                )
                gathered["spot"] = TableSettings(path=path)
        for name, series in data.series.items():
            if not series.is_file:
                with self._deferring():
                    purpose = Purpose(VINTAGES if series.vintages else SERIES, self.base)
                    path = self._table(series, purpose, f"series.{name}", name)
                    gathered["series"][name] = SeriesSettings(
                        path=path, lag=series.lag, max_age=series.max_age, vintages=series.vintages
                    )
        if self._refusals:
            raise InputError(" ".join(map(str, self._refusals)))
        return data.model_copy(update=gathered)

    @contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._refusals.append(error)

    def _futures(self, futures: FuturesSettings) -> FuturesSettings:
        purpose = Purpose(QUOTES, self.base, futures, self.exchange)
        parts = self._parts(futures, purpose, "futures")
        expiries = None
        if futures.expiries:
            named = stacked((part.figures for part in parts if not is_by_position(part.figures)), QUOTES)
            of_expiries = replace(purpose, shape=EXPIRIES, quotes=named)
            path = self._table(futures.expiries, of_expiries, "futures.expiries", "expiries")
            expiries = TableSettings(path=path)
        if futures.is_file:
            return futures.model_copy(update={"expiries": expiries})
        with located("[data.futures]"):
            whole = joined(parts, purpose, expiries)
        self._tell(whole, "futures")
        return purpose.curve_settings(whole.name, whole.figures, expiries or whole.expiries)

    def _table(self, table: TableSettings, purpose: Purpose, key: str, name: str) -> Any:
        """`key` is the table's under `[data]`, and `name` what notices and accounts call it."""
        parts = self._parts(table, purpose, key)
        with located(f"[data.{key}]"):
            whole = joined(parts, purpose)
        self._tell(whole, name)
        return purpose.table(whole.name, whole.figures)

    def _tell(self, whole: Part, name: str) -> None:
        self.notices += [notice.at(f"Reading {name}") for notice in whole.notices]
        self.accounts += [line.at(name) for line in whole.accounts]

    def _parts(self, table: TableSettings, purpose: Purpose, key: str) -> list[Part]:
        """Those with figures. A source that has never answered is left out, unless nothing else is there."""
        parts = []
        absent = []
        for number, settings in enumerate(table.as_parts(), 1):
            if table.parts and is_frame(settings.path):
                settings = settings.model_copy(update={"path": NamedFrame(f"part {number}", settings.path)})
            if settings.source is None:
                with located(f"[data.{key}]"):
                    parts.append(self._from_file(settings, purpose, key))
                continue
            source = self._source(settings.source, purpose, f"data.{key}.source")
            with located(f"[data.{key}]"):
                answer = self.access.asker.ask(source, settings, purpose, self._archive, self._refetch)
            if len(answer.figures):
                parts.append(_from_answer(answer))
            else:
                absent.append(answer.why_empty())
        if not parts:
            raise InputError(f"[data.{key}]: {' '.join(absent)}")
        for reason in absent:
            self.notices.append(
                caution(f"A part of [data.{key}] is left out.{_end_of(parts)} The cause:", reason)
            )
        return parts

    def _source(self, table: Mapping[str, Any], purpose: Purpose, place: str) -> NamedSource:
        source = self.access.create_source(table, place)
        if purpose.shape is VINTAGES and "vintages" in type(source.plugin).model_fields:
            return replace(source, plugin=source.plugin.model_copy(update={"vintages": True}))
        return source

    def _from_file(self, settings: PartSettings, purpose: Purpose, key: str) -> Part:
        if settings.dataset is None:
            part = purpose.read(settings)
            return replace(part, notices=tuple(notice.at(part.name) for notice in part.notices))
        table: Any = self.load_dataset(settings.dataset)
        for step in key.split(".", 1):
            table = table.get(step) if isinstance(table, dict) else getattr(table, step, None)
        if table is None or not table.is_file:
            raise InputError(f"the dataset {settings.dataset!r} has no file of {key}. Remove that part.")
        [in_dataset] = table.as_parts()
        part = purpose.read(in_dataset)
        cautions = tuple(notice for notice in part.notices if notice.needs_action)
        expiries = getattr(table, "expiries", None)
        return replace(part, name=f"dataset {settings.dataset}", notices=cautions, expiries=expiries)


def _from_answer(answer: SourceAnswer) -> Part:
    account = Account("rows", len(answer.figures) + answer.superseded)
    account.drop("revised later", answer.superseded)
    lines = [
        *(answer.reply.accounts if answer.reply else ()),
        *account.close("its archive", len(answer.figures)),
    ]
    accounts = tuple(line.at(answer.name) for line in lines)
    return Part(answer.name, answer.figures, tuple(answer.notices()), accounts)


def _end_of(parts: list[Part]) -> str:
    ends = [part.figures["date"].max() for part in parts if "date" in part.figures]
    return f" The last figure of the others is of {dated_with_age(max(ends))}." if ends else ""
