"""FRED and ALFRED, of the Federal Reserve Bank of St. Louis."""

import csv
from datetime import date, timedelta
from typing import Annotated, Any, ClassVar

import pandas as pd
from pydantic import StringConstraints

from backtest import InputError, Source
from backtest_plugins.sources.services import Address, all_pages, api_key, json_object, numbers

WEBSITE = "https://fred.stlouisfed.org"
API = "https://api.stlouisfed.org"
_MISSING = ("", ".")
_EARLIEST = "1776-07-04"
_LATEST = "9999-12-31"
_MOST_VINTAGES = 1900  # a request may span 2,000; the rest is room for those that come out meanwhile


class Fred(Source):
    """A series of FRED. Its latest figures need no key; its vintages need FRED_API_KEY."""

    neutral_options: ClassVar[tuple[str, ...]] = ("address",)

    series: Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, pattern=r"^\w+$")]
    """Its id, such as DCOILWTICO."""
    vintages: bool = False
    """Every release. It follows `vintages` in the series' table."""
    address: Address | None = None
    """The scheme and host of a mirror."""

    def fetch(self, since: date | None) -> pd.DataFrame:
        return self._releases() if self.vintages else self._latest(since)

    def _latest(self, since: date | None) -> pd.DataFrame:
        query = {"id": self.series, "cosd": since}
        text = self.download(f"{self.address or WEBSITE}/graph/fredgraph.csv", query).decode(errors="replace")
        header, *rows = [row for row in csv.reader(text.splitlines()) if row] or [[]]
        if [name.upper() for name in header[1:]] != [self.series]:
            raise InputError(f"its reply is no table of {self.series}. Check the id, or try again later.")
        if any(len(row) != 2 for row in rows):
            raise InputError("its reply was cut short. Try again.")
        values = numbers((value for _, value in rows), _MISSING)
        return pd.DataFrame({"date": [day for day, _ in rows], self.series: values})

    def _releases(self) -> pd.DataFrame:
        """A later window first repeats the figures that stood then, which the reader takes as no news."""
        days = self._ask("vintagedates", "vintage_dates", 10_000, _EARLIEST, _LATEST)
        splits = sorted(days)[_MOST_VINTAGES::_MOST_VINTAGES]
        ends = [str(date.fromisoformat(day) - timedelta(1)) for day in splits]
        rows = []
        for start, end in zip([_EARLIEST, *splits], [*ends, _LATEST]):
            rows += self._ask("observations", "observations", 100_000, start, end)
        table = pd.DataFrame(rows, columns=["date", "realtime_start"])
        table[self.series] = numbers((row["value"] for row in rows), _MISSING)
        return table

    def _ask(self, route: str, listed_under: str, page_size: int, start: str, end: str) -> list[Any]:
        query = {
            "series_id": self.series,
            "api_key": api_key("FRED_API_KEY", "fredaccount.stlouisfed.org/apikeys"),
            "file_type": "json",
            "realtime_start": start,
            "realtime_end": end,
            "limit": page_size,
        }

        def page_at(offset: int) -> tuple[list[Any], int]:
            address = f"{self.address or API}/fred/series/{route}"
            try:
                body = json_object(self.download(address, {**query, "offset": offset}))
            except InputError as error:
                raise InputError(f"{error} The key is that of FRED_API_KEY.") from None
            if not isinstance(body.get(listed_under), list):
                raise InputError(f"its reply lists no {listed_under}. Try again later.")
            return body[listed_under], int(body["count"])

        return all_pages(page_at, page_size)
