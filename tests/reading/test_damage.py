"""A seeded fuzz: each reader gives a damaged file either a result or a short message."""

import gzip
import io
import os
import random
import re

import pandas as pd
import pytest

from backtest import InputError
from backtest.evaluation.outside.reading import read_forecasts
from backtest.reading.settings import Reading
from backtest.workflows.inspecting import inspect
from workbooks import xls

ROUNDS = int(os.environ.get("BACKTEST_FUZZ_ROUNDS", 25))
CURVE = "date,contract,settle,expiry\n2021-01-25,XBG21,1,2021-01-29\n2021-01-25,XBH21,2,2021-02-26\n"
SAMPLES = {
    "series": 'Oil\nDay,Price\n01/13/2020,"1,058.25"\n01/14/2020 16:00,.\n01/15/2020,0\nSource: us\n',
    "curve": CURVE,
    "side by side": "RIC,CL1,,RIC,CL2\nDate,P,,Date,P\n2024-03-25,1,,45376,2\n2024-03-26,3,,45377,4\n",
    "across": ",2020,,,2021\n,Nov,Dec,Year,Jan\nWTI,1,2,9,3\n",
    "calendar": "Year,Jan,Feb,Mar\n2020,1,2,3\n2021,4,5,\n",
    "markets": "Market,Date,Time,P\nA,2024-01-02,9:00,1\nB,2024-01-02,9:00,2\nB,2024-01-02,16:00,3\n",
    "expiries": "cmdty,Last.Trade,Year,Month\nrb,2021-01-29,2021,2\nrb,2021-02-26,2021,3\n",
    "long vintages": "realtime_start,date,value\n2020-02-13,2020-01-01,1\n2021-02-08,2020-01-01,2\n",
    "wide vintages": "DATE,CPI20M2,CPI_20200311\n2020:01,1,1\n2020:02,#N/A,3\n",
    "long forecasts": "origin,horizon,period,forecast,q10\n2019-11,0,2019Q4,1,0\n2019-11,1,2020Q1,2,1\n",
    "wide forecasts": ",2019,2020,\nRound,Q4,Q1,Q2\nNov 2019,1,2,\nFeb 2020,,3,4\n",
}
CELLS = (
    "", "0", "-1", "1e999", "9" * 30, "2020", "13", "Jan", "Q1", "9999-12-31", "0000-00-00", "2020-02-30",
    "2020-13", "45376", "25:61", "2020-01-02 23:59+99", "CL1", "CL999", "XBZ9999", "Date", "Year",
    "Month", "expiry", "origin", "vintage", "#N/A", "x" * 3000, '"', "\u00b2", "\u0663", "nan", "inf",
)  # fmt: skip


def damaged_text(text, chance):
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(chance.randint(1, 3)):
        row = chance.choice(rows)
        at = chance.randrange(len(row))
        match chance.randrange(7):
            case 0:
                rows.insert(chance.randrange(len(rows)), list(row))
            case 1:
                rows = [other for other in rows if other is not row] or rows
            case 2:
                rows = [other[:at] + other[at + 1 :] or [""] for other in rows]
            case 3:
                row.insert(at, chance.choice(CELLS))
            case 4:
                row[at] = row[at][: chance.randrange(8)]
            case _:
                row[at] = chance.choice(CELLS)
    return "\n".join(map(",".join, rows)).encode()


def damaged_bytes(content, chance):
    content = bytearray(content)
    for _ in range(chance.randint(1, 4)):
        content[chance.randrange(len(content))] = chance.randrange(256)
    return bytes(content[: chance.randrange(len(content))] if chance.random() < 0.2 else content)


def reads_or_refuses(folder, kind, content):
    path = folder / "damaged"
    path.write_bytes(content)
    try:
        if "forecasts" in kind:
            assert len(read_forecasts(path, Reading(), default_label="staff").rows)
        elif kind == "expiries":
            (folder / "curve.csv").write_text(CURVE)
            assert len(inspect("curve.csv", {"expiries": path}, folder)[0].frame)
        else:
            settings = {"where": {"Market": "B"}, "duplicates": "last"} if kind == "markets" else {}
            assert len(inspect(str(path), settings, None, vintages="vintages" in kind)[0].frame)
    except InputError as error:
        assert len(re.sub(r"\S*damaged:", "", str(error))) < 700, content


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_text(tmp_path, kind):
    chance = random.Random(kind)
    for _ in range(ROUNDS):
        reads_or_refuses(tmp_path, kind, damaged_text(SAMPLES[kind], chance))
    for _ in range(ROUNDS // 5):
        reads_or_refuses(tmp_path, kind, damaged_bytes(SAMPLES[kind].encode(), chance))


@pytest.mark.parametrize("kind", ["gzip", "xlsx", "xls", "parquet"])
def test_damaged_bytes(tmp_path, kind):
    frame, book = pd.read_csv(io.StringIO(CURVE)), io.BytesIO()
    frame.to_excel(book, index=False)
    content = {
        "gzip": gzip.compress(CURVE.encode(), mtime=0),
        "xlsx": book.getvalue(),
        "xls": xls(b"\x41\x0a\x00")[:1800],
        "parquet": frame.to_parquet(),
    }[kind]
    chance = random.Random(kind)
    for _ in range(ROUNDS):
        damaged = damaged_bytes(content, chance)
        reads_or_refuses(tmp_path, kind, damaged.ljust(5632, b"\0") if kind == "xls" else damaged)
