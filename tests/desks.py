"""A source that sends what the test tells it to."""

import pandas as pd

import backtest
from backtest.market.reveal import window
from backtest.study.study import open_study


class Desk:
    """`send` is a frame, an exception, or a function of `since`. `source` is for a study."""

    def __init__(self, send=None):
        desk = self
        self.send = send
        self.asked = []

        class Warehouse(backtest.Source):
            grade: str = "wti"

            def fetch(self, since):
                desk.asked.append(since)
                if isinstance(desk.send, Exception):
                    raise desk.send
                return desk.send(since and pd.Timestamp(since)) if callable(desk.send) else desk.send

        Warehouse.__qualname__ = "Warehouse"
        self.source = Warehouse


def frame_of(market):
    return window(market, 0, len(market) - 1).frame().dropna(axis=1, how="all")


def cautions(market):
    return " ".join(str(notice) for notice in market.notices if notice.needs_action)


def offline(**data):
    return open_study({"data": data}, offline=True).market()


def archived(folder):
    """Every file of the archive that holds figures, as one table."""
    return pd.concat(map(pd.read_csv, sorted(folder.glob("prices/*/*/*.csv"))), ignore_index=True)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != "lock"}
