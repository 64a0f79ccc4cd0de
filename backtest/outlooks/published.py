"""The record of published rounds: an ordinary file of outside forecasts, which only ever gains rows."""

import csv
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from backtest.api.history import QUANTILES
from backtest.atomic import holding_lock, write_atomically
from backtest.errors import InputError, counted, listing, located
from backtest.evaluation.merge import same_figures
from backtest.evaluation.outside.reading import read_forecasts
from backtest.outlooks.tables import FORECAST_COLUMNS, QUANTILE_COLUMNS
from backtest.reading.encoding import decode
from backtest.reading.settings import Reading
from backtest.store.tables import guarded

LABEL = "published"
_NEEDED_COLUMNS = [*FORECAST_COLUMNS, "published", "live"]
_COLUMNS = [*_NEEDED_COLUMNS, "prices_of", "latest_price"]
_FIGURES = ["forecast", *QUANTILE_COLUMNS]
_KEYS = ["target", "origin", "date"]
_DATE_FORMATS = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%Y/%m/%d")
"""In which a spreadsheet may have saved the earlier rows."""
_WAIT = 30  # seconds, for another command that is publishing


def _has_rows(content: bytes) -> bool:
    lines = decode(content)[0].splitlines()
    return any(re.search(r"\w", line) for line in lines[1:])


def read_published(path: Path) -> pd.DataFrame:
    """The target, days and figures of each published forecast. There are none without the file."""
    types = {"target": "str"} | dict.fromkeys(("origin", "date", "prices_of"), "M8[s]")
    types |= dict.fromkeys([*_FIGURES, "latest_price"], "float64")
    if not path.is_file() or not _has_rows(path.read_bytes()):
        return pd.DataFrame(columns=list(types)).astype(types)
    with located(path.name):
        file = read_forecasts(path, Reading(), default_label=LABEL)
    quantiles = file.quantiles.reindex(columns=QUANTILES).set_axis(QUANTILE_COLUMNS, axis=1)
    rows = file.rows.join(quantiles)
    rows["prices_of"] = rows["prices_of"].fillna(rows["origin"])
    # A record whose label was changed for a report is still the record.
    is_published = (rows["forecaster"] == LABEL) | rows["live"].notna()
    return rows.loc[is_published, list(types)].astype(types).reset_index(drop=True)


def _same_rows(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether two tables hold the same forecasts, as far as a file that was saved again can tell."""
    if len(first) != len(second):
        return False
    first = first.sort_values(_KEYS)
    second = second.sort_values(_KEYS)
    if not (first[_KEYS].to_numpy() == second[_KEYS].to_numpy()).all():
        return False
    figures = first[_FIGURES].to_numpy(float)
    other_figures = second[_FIGURES].to_numpy(float)
    both_missing = np.isnan(figures) & np.isnan(other_figures)
    return bool((same_figures(figures, other_figures) | both_missing).all())


def _unpublished(rows: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Without the targets whose round is in the record already. Refuses a round with other figures."""
    known_targets = []
    for (target, origin), new in rows.groupby(["target", "origin"], sort=False):
        old = published[(published["target"] == target) & (published["origin"] == origin)]
        if old.empty:
            continue
        if not _same_rows(old, new):
            raise InputError(
                f"a different round of {target} is already published for the origin {origin:%F}, and a "
                "published round is never changed. Publish at the next origin, or leave out --publish."
            )
        known_targets.append(target)
    return rows[~rows["target"].isin(known_targets)]


@dataclass(frozen=True)
class _Layout:
    """How the file is written, which a spreadsheet may have changed."""

    columns: list[str]
    delimiter: str
    decimal: str
    line_end: str
    encoding: str

    @classmethod
    def of(cls, content: bytes) -> "_Layout":
        text, not_utf_8 = decode(content)
        header, *lines = text.splitlines()
        delimiter = max(",;\t", key=header.count)
        columns = [name.strip().lower() for name in next(csv.reader([header], delimiter=delimiter))]
        missing = [name for name in _NEEDED_COLUMNS if name not in columns]
        if missing:
            raise InputError(
                f"its first row lacks the columns {listing(missing, 5)}, so it is not a record of rounds. "
                "Restore them, or name another file in [outlook] published."
            )
        place = columns.index("forecast")
        figures = [cells[place] for cells in csv.reader(lines, delimiter=delimiter) if len(cells) > place]
        has_commas = any("," in figure for figure in figures) and not any("." in figure for figure in figures)
        encodings = {BOM_UTF16_LE: "utf-16-le", BOM_UTF16_BE: "utf-16-be"}
        return cls(
            columns=columns,
            delimiter=delimiter,
            decimal="," if has_commas else ".",
            line_end="\r\n" if "\r\n" in text else "\n",
            encoding=encodings.get(content[:2], "cp1252" if not_utf_8 else "utf-8"),
        )

    def appended(self, content: bytes, rows: pd.DataFrame, date_format: str) -> bytes:
        text: str = rows.reindex(columns=self.columns).to_csv(
            header=False,
            index=False,
            sep=self.delimiter,
            decimal=self.decimal,
            date_format=date_format,
            lineterminator=self.line_end,
        )
        if not decode(content)[0].endswith(("\n", "\r")):
            text = self.line_end + text
        return content + text.encode(self.encoding, errors="replace")


def _reads_as(content: bytes, expected: pd.DataFrame) -> bool:
    with TemporaryDirectory() as folder:
        trial = Path(folder, "published.csv")
        trial.write_bytes(content)
        try:
            return _same_rows(read_published(trial), expected)
        except InputError:
            return False


def _with_rows(content: bytes, published: pd.DataFrame, rows: pd.DataFrame) -> bytes:
    """The file's own bytes, followed by the rows in a form that reads back as they are."""
    layout = _Layout.of(content)
    expected = pd.concat([part[[*_KEYS, *_FIGURES]] for part in (published, rows) if len(part)])
    for date_format in _DATE_FORMATS:
        longer = layout.appended(content, rows.assign(target=rows["target"].map(guarded)), date_format)
        if _reads_as(longer, expected):
            return longer
    raise InputError(
        "new rows would not be read back as they are. Save it as plain CSV, with dates as 2027-03-31."
    )


def _append(path: Path, rows: pd.DataFrame) -> int:
    published = read_published(path)
    with located(path.name):
        rows = _unpublished(rows, published)
        if rows.empty:
            return 0
        content = path.read_bytes() if path.exists() else b""
        if not decode(content)[0].strip():
            content = f"{','.join(_COLUMNS)}\n".encode()
        write_atomically(path, _with_rows(content, published, rows), f".{path.name}.draft")
    return len(rows)


def publish_round(path: Path, chosen: pd.DataFrame, live: pd.Series) -> str:
    """Append a round, or do nothing if it is there. `live` is by row. Returns a sentence for the user."""
    rows = chosen.assign(
        forecaster=LABEL, published=pd.Timestamp(date.today()), live=live.map({True: "true", False: "false"})
    )
    try:
        path = path.resolve()
        refusal = f"another command is publishing to {path.name}. Wait for it to end."
        with holding_lock(path.with_name(f".{path.name}.lock"), _WAIT, refusal):
            added = _append(path, rows)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Close it if it is open in a spreadsheet, and publish "
            "again. It is unchanged."
        ) from None
    if not added:
        return f"This round is in {path.name} already, so nothing was added."
    late = "" if live.all() else " Later prices were known, so the round is marked as not live."
    return f"Published {counted(added, 'forecast')} in {path.name}.{late}"
