"""The bundled datasets. `files/README.md` credits their sources."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from backtest import Dataset, hookimpl

_FILES = Path(__file__).parent / "files"
_LAGS = {
    "rate": "31d",  # a month's T-bill return, dated its first day
    "sp500": "1d",  # stocks close after oil settles
    "cpi": "60d",  # dated the month's first day; the latest release, in October 2013, took 59 days
}


def _market(name: str, calendar: str, title: str, unit: str) -> dict[str, Any]:
    curve = _FILES / f"{name}.csv.gz"
    expiries = _FILES / f"{name}_expiries.csv.gz"
    return {
        "title": title,
        "unit": unit,
        "futures": {"path": curve, "expiries": expiries, "calendar": calendar},
        "series": {key: {"path": _FILES / f"{key}.csv.gz", "lag": lag} for key, lag in _LAGS.items()},
    }


class Wti(Dataset):
    """NYMEX WTI, contracts 1 to 36, 2007 to October 2023; spot, rate, sp500 and cpi to 2018."""

    def load(self) -> Mapping[str, Any]:
        market = _market("wti", "nymex-cl", "WTI crude oil", "dollars a barrel")
        return market | {"spot": {"path": _FILES / "spot.csv.gz"}}


class Brent(Dataset):
    """ICE Brent, contracts 1 to 36, 2007 to October 2023; rate, sp500 and cpi to 2018; no spot."""

    def load(self) -> Mapping[str, Any]:
        return _market("brent", "ice-brent", "Brent crude oil", "dollars a barrel")


class HeatingOil(Dataset):
    """NYMEX heating oil, contracts 1 to 18, 2007 to October 2023; rate, sp500 and cpi to 2018; no spot."""

    def load(self) -> Mapping[str, Any]:
        return _market("heating_oil", "nymex-ho", "Heating oil", "dollars a gallon")


class Gasoline(Dataset):
    """NYMEX RBOB gasoline, contracts 1 to 18, 2007 to October 2023; rate, sp500 and cpi to 2018; no spot."""

    def load(self) -> Mapping[str, Any]:
        return _market("gasoline", "nymex-rb", "RBOB gasoline", "dollars a gallon")


class NaturalGas(Dataset):
    """NYMEX Henry Hub gas, contracts 1 to 36, 2008 to October 2023; rate, sp500 and cpi to 2018; no spot."""

    def load(self) -> Mapping[str, Any]:
        return _market("natural_gas", "nymex-ng", "Henry Hub natural gas", "dollars per MMBtu")


@hookimpl
def backtest_datasets() -> dict[str, type[Dataset]]:
    return {
        "wti": Wti,
        "brent": Brent,
        "heating_oil": HeatingOil,
        "gasoline": Gasoline,
        "natural_gas": NaturalGas,
    }
