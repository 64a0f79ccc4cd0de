"""The U.S. Energy Information Administration's API, version 2."""

import sys
from datetime import date
from typing import Annotated, Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import StringConstraints, model_validator

from backtest import InputError, Source
from backtest_plugins.sources.services import Address, all_pages, api_key, json_object, numbers

API = "https://api.eia.gov"
_PAGE_SIZE = 5000
_MISSING = ("", "NA", "NM", "W", "-", "--")  # not available, not meaningful, withheld, not reported
_FREQUENCIES = {"D": "daily", "W": "weekly", "M": "monthly", "Q": "quarterly", "A": "annual"}


class Eia(Source):
    """A series of the U.S. Energy Information Administration. It needs EIA_API_KEY."""

    neutral_options: ClassVar[tuple[str, ...]] = ("address",)

    series: Annotated[str, StringConstraints(strip_whitespace=True, pattern=r"^[\w.-]+$")] | None = None
    """Its id, such as PET.RWTC.D."""
    route: Annotated[str, StringConstraints(pattern=r"^[\w/-]+$")] | None = None
    """In place of an id, a route of the API, such as petroleum/pri/spt."""
    facets: dict[str, str | tuple[str, ...]] = {}
    """With a route, the rows to take, such as { series = "RWTC" }."""
    frequency: Literal["daily", "weekly", "monthly", "quarterly", "annual"] | None = None
    """With a route."""
    field: str = "value"
    """The field of each row that holds the figure."""
    address: Address | None = None
    """The scheme and host of a mirror."""

    @model_validator(mode="after")
    def _names_one_table(self) -> Self:
        if bool(self.series) == bool(self.route):
            raise ValueError('should have either a series, such as "PET.RWTC.D", or a route')
        if self.series and (self.facets or self.frequency):
            raise ValueError("has facets or a frequency, which go with a route and not with a series")
        return self

    def fetch(self, since: date | None) -> pd.DataFrame:
        query: dict[str, Any] = {
            "api_key": api_key("EIA_API_KEY", "www.eia.gov/opendata"),
            "start": self._period_of(since) if since else None,
            # Newest first, a row that is published between two pages repeats one, and hides none.
            "sort[0][column]": "period",
            "sort[0][direction]": "desc",
            "length": _PAGE_SIZE,
        }
        path = f"seriesid/{self.series}"
        if self.route:
            path = self.route.strip("/").removeprefix("v2/").removesuffix("/data") + "/data/"
            query |= {"frequency": self.frequency, "data[0]": self.field}
            query |= {f"facets[{name}][]": values for name, values in self.facets.items()}
        rows = all_pages(lambda offset: self._page(path, {**query, "offset": offset}), _PAGE_SIZE)
        if rows and self.field not in rows[0]:
            raise InputError(f"its rows have no {self.field!r}. Set `field` to one of {', '.join(rows[0])}.")
        table = pd.DataFrame({"date": [str(row["period"]) for row in rows]})
        for facet in self.facets:
            table[facet] = [row.get(facet) for row in rows]
        table[self.series or self.field] = numbers((row.get(self.field) for row in rows), _MISSING)
        return table

    def _page(self, path: str, query: dict[str, Any]) -> tuple[list[Any], int]:
        """Only rows and total leave this method: the rest of a reply repeats the key."""
        try:
            body = json_object(self.download(f"{self.address or API}/v2/{path}", query))
        except InputError as error:
            raise InputError(f"{error} The key is that of EIA_API_KEY.") from None
        response = body.get("response")
        if not isinstance(response, dict) or not isinstance(response.get("data"), list):
            raise InputError("its reply holds no data. Check the series or route, or try again later.")
        return response["data"], int(response.get("total", sys.maxsize))

    def _period_of(self, day: date) -> str | None:
        """As the API spells it at this frequency; None if that is unknown."""
        frequency = self.frequency or _FREQUENCIES.get((self.series or "").rpartition(".")[2].upper())
        spellings = {
            "daily": day.isoformat(),
            "weekly": day.isoformat(),
            "monthly": f"{day:%Y-%m}",
            "quarterly": f"{day.year}-Q{(day.month + 2) // 3}",
            "annual": str(day.year),
        }
        return spellings.get(frequency or "")
