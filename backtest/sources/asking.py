"""Asks sources for what is new, and adds it to the archive."""

import traceback
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.accounts import Account
from backtest.data.settings import PartSettings
from backtest.errors import InputError, counted, describe
from backtest.notices import note
from backtest.reading.address import secrets_among, without_keys, without_secrets
from backtest.reading.frames import as_pandas, is_frame
from backtest.reading.source import NamedFrame
from backtest.sources.answers import SourceAnswer, SourceReply, today
from backtest.sources.archive import ArchivedTable, locked
from backtest.sources.figures import QUOTES, VINTAGES, Shape, beside, last_word, no_figures, stacked
from backtest.sources.naming import NamedSource
from backtest.sources.purposes import Part, Purpose
from backtest.sources.screening import screened
from backtest.sources.source import Spending, lending

OVERLAP_DAYS = 14
OVERLAP_DATES = 6
"""A source is asked again for so many of the archive's last days or dates, whichever reach further back."""
_REPLY = "its reply"


@dataclass(eq=False)
class Asker:
    """Of one command. It asks for each table once, however many markets name it."""

    offline: bool = False
    answers: dict[Path, SourceAnswer] = field(default_factory=dict)
    """By their folders, in the order in which they were asked."""
    _spending: Spending = field(default_factory=Spending)
    _sent: dict[tuple[str, date | None], Any] = field(default_factory=dict)
    """Frames and failures, since spot and futures may be two columns of one reply."""
    _classes: dict[str, type] = field(default_factory=dict)
    """By the identity of their sources."""

    def ask(
        self, source: NamedSource, part: PartSettings, purpose: Purpose, archive: Path, refetch: bool
    ) -> SourceAnswer:
        """A source's failure is part of its answer. A damaged archive is a refusal."""
        if self._classes.setdefault(source.identity, type(source.plugin)) is not type(source.plugin):
            raise InputError(
                f"two classes are called {source.use} and have the same options, so they would share one "
                "archive. Use one class, with an option for what differs."
            )
        table = source.table_in(archive, purpose.shape, part)
        if table.folder not in self.answers:
            self.answers[table.folder] = self._answer(_Enquiry(source, part, purpose, table, refetch))
        return self.answers[table.folder]

    def _answer(self, enquiry: "_Enquiry") -> SourceAnswer:
        table = enquiry.table
        shape = table.shape
        files = table.files()
        rows = table.rows()
        reply = None
        failure = ""
        spent_before = self._spending.dollars
        if not self.offline:
            try:
                with locked(table.source_folder):
                    if table.files() != files:  # another command has added to it meanwhile
                        rows = table.rows()
                    reply = self._reply(enquiry, last_word(rows, shape))
                    news = _news(reply.compared, shape)
                    if len(news):
                        table.add(news, today())
                    rows = stacked([rows, news], shape)
            except InputError as error:
                reply = None
                failure = without_secrets(str(error), enquiry.secrets)
        figures = last_word(rows, shape)
        return SourceAnswer(
            name=enquiry.source.name,
            shape=shape,
            folder=table.folder,
            figures=figures,
            superseded=len(rows) - len(figures),
            reply=reply,
            failure=failure,
            spent=round(self._spending.dollars - spent_before, 9),
        )

    def _reply(self, enquiry: "_Enquiry", archived: pd.DataFrame) -> SourceReply:
        table = enquiry.table
        since = None if enquiry.refetch or table.has_lost_files() else _overlap_start(archived, table.shape)
        reply = enquiry.read(self._fetch(enquiry, since), archived)
        if since and _may_revise_more(reply, archived):
            reply = enquiry.read(self._fetch(enquiry, None), archived)
        return reply

    def _fetch(self, enquiry: "_Enquiry", since: date | None) -> Any:
        source = enquiry.source
        key = source.identity, since
        if key not in self._sent:
            try:
                with lending(enquiry.table.source_folder, self._spending):
                    self._sent[key] = source.plugin.fetch(since)
            except (Exception, SystemExit) as error:
                self._sent[key] = InputError(_described(error))
        sent = self._sent[key]
        if isinstance(sent, InputError):
            raise sent
        if not is_frame(sent):
            raise InputError(f"its `fetch` returned {type(sent).__name__}. Return a DataFrame.")
        return as_pandas(sent)


@dataclass(frozen=True, eq=False)
class _Enquiry:
    source: NamedSource
    part: PartSettings
    purpose: Purpose
    table: ArchivedTable
    refetch: bool
    """Whether to ask for all that the source has, so that old revisions come too."""

    @property
    def secrets(self) -> list[str]:
        return secrets_among(dict(self.source.plugin))

    def read(self, frame: Any, archived: pd.DataFrame) -> SourceReply:
        shape = self.table.shape
        if not len(frame):
            if archived.empty:
                raise InputError("it sent no rows. Check its options.")
            return SourceReply(beside(no_figures(shape.columns), archived, shape))
        part = self.purpose.read(self.part.model_copy(update={"path": NamedFrame(_REPLY, frame)}))
        part = self._without_future(part)
        figures = screened(part.figures, archived, shape)
        if shape is QUOTES:  # what makes no curve must not be kept
            recent = archived[archived["date"] >= figures["date"].min()]
            self.purpose.curve(_REPLY, last_word(stacked([recent, figures], shape), shape))
        notices = [
            replace(told, cause=self._safe(told.cause), mend=self._safe(told.mend)) for told in part.notices
        ]
        accounts = [replace(line, examples=self._safe(line.examples)) for line in part.accounts]
        return SourceReply(beside(figures, archived, shape), tuple(notices), tuple(accounts))

    def _safe(self, text: str) -> str:
        return without_keys(text, self.secrets)

    def _without_future(self, part: Part) -> Part:
        """Forecasts that a service leaves unmarked among its history. Tomorrow may be today in Asia."""
        column = "released" if self.table.shape is VINTAGES else "date"
        if column not in part.figures:
            return part
        days = part.figures[column]
        is_future = days > pd.Timestamp(today() + timedelta(1))
        if not is_future.any():
            return part
        if is_future.all():
            raise InputError(f"all that it sent is dated after today, from {days.min():%Y-%m-%d}. Check it.")
        account = Account("rows", len(days))
        kept = account.without(part.figures, is_future, "dated after today", days.to_numpy("M8[D]"))
        noun = self.table.shape.noun
        told = note(f"Left out {counted(int(is_future.sum()), noun)} dated after today.")
        lines = account.close(f"{_REPLY}: {noun}s that were read", len(kept))
        return Part(part.name, kept, (*part.notices, told), (*part.accounts, *lines))


def _overlap_start(archived: pd.DataFrame, shape: Shape) -> date | None:
    if archived.empty or not shape.grows_at_its_end:
        return None
    days = archived["date"].drop_duplicates()
    start: date = min(days.iloc[-1] - timedelta(OVERLAP_DAYS), days.iloc[-OVERLAP_DATES:].iloc[0]).date()
    return start


def _may_revise_more(reply: SourceReply, archived: pd.DataFrame) -> bool:
    """Whether the revisions reach the start of the overlap, as when an index gets a new base year."""
    first = reply.compared.loc[~reply.compared["is_new"], "date"].min()
    return bool((reply.revised["date"] == first).any() and first > archived["date"].min())


def _news(compared: pd.DataFrame, shape: Shape) -> pd.DataFrame:
    is_news = compared["is_new"] | compared["differs"]
    if shape is QUOTES:
        is_news |= compared["expiry"].notna() & (compared["expiry"] != compared["expiry_before"])
    return compared[is_news].sort_values(list(shape.keys))


def _described(error: BaseException) -> str:
    """With the line of the source's own file, for whoever wrote it."""
    if isinstance(error, InputError):
        return describe(error)
    _, *frames = traceback.extract_tb(error.__traceback__)
    lines = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" on line {lines[-1].lineno} of {Path(lines[-1].filename).name}" if lines else ""
    return f"it raised {without_secrets(describe(error))[:400].rstrip('.')}{place}. Check the source."
