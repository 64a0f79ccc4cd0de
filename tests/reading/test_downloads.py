"""Addresses, against a server of the test's own on the loopback interface."""

import base64
import gzip
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from backtest import InputError
from backtest.data.sources import read_series
from backtest.reading import web
from backtest.reading.address import shown, without_secrets
from backtest.reading.source import FileSettings
from backtest.study.study import open_study
from studies import walk

KEY = "s3cr3tK3y"
TABLE = b"date,p\n2024-03-25,10\n2024-03-26,11\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers["Authorization"]))
        answer = self.server.answers[0] if len(self.server.answers) == 1 else self.server.answers.pop(0)
        if callable(answer):
            answer(self)
            return
        status, headers, body = (200, {}, answer) if isinstance(answer, bytes) else answer
        self.send_response(status, f"No such key: {KEY}")
        for name, value in ({"Content-Length": len(body)} | headers).items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Starts a server that gives these answers in turn, and then repeats the last."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(web, "PAUSES_SECONDS", (0, 0))
    servers = []

    def start(*answers):
        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        server.answers, server.requests, server.ended = list(answers), [], threading.Event()
        server.handle_error = lambda *_: None
        server.root = f"http://127.0.0.1:{server.server_port}"
        server.address = f"http://me:{KEY}@127.0.0.1:{server.server_port}/{KEY}/oil.csv?api_key={KEY}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.ended.set()
        server.shutdown()
        server.server_close()


def read(address, **reading):
    return read_series(FileSettings(path=address, **reading), Path())


def silent(handler):
    handler.server.ended.wait(30)


def trickling(handler):
    handler.wfile.write(b"HTTP/1.0 200 OK\r\nPadding: ")
    while not handler.server.ended.wait(0.01):
        handler.wfile.write(b"x")


FAILURES = {
    "answered 403": (403, {}, KEY.encode()),
    "answered 206": (206, {}, TABLE),
    "web page": b"\n<!DOCTYPE html><p>Please log in",
    "no rows of data": f"error,the key {KEY} is over its quota".encode(),
    "is not a number": f"date,p\n2024-03-25,10\n2024-03-26,bad key {KEY}\n".encode(),
    "two different values": TABLE + b"2024-03-26,12\n",
    "is empty": b"",
    "cut short": (200, {"Content-Length": 999}, TABLE),
    "over the limit": (200, {"Content-Length": 2**40}, TABLE),
    "redirected more than": (302, {"Location": "/again"}, b""),
    "could not be reached": lambda handler: None,
}


@pytest.mark.parametrize("message", FAILURES)
def test_a_failure_is_named_and_then_bridged_by_the_last_good_copy(serve, tmp_path, message):
    server = serve(FAILURES[message])
    with pytest.raises(InputError, match=message) as refusal:
        read(server.address)
    server.answers = [TABLE]
    assert not read(server.address).notices
    [copy] = (path for path in (tmp_path / "cache").rglob("*") if path.is_file())
    os.utime(copy, (time.time() - 3.5 * 86_400,) * 2)
    server.answers = [FAILURES[message]]
    series = read(server.address)
    [note] = series.notices
    assert series.values.tolist() == [10, 11] and copy.read_bytes() == TABLE
    assert note.needs_action and "3 days old" in note.cause and message in note.cause
    assert KEY not in f"{refusal.value} {note} {copy}"


def copies(tmp_path):
    return [path.read_bytes() for path in (tmp_path / "cache").rglob("*") if path.is_file()]


CURVE = b"date,spot,CL1,CL2\n2024-03-25,9,10,20\n2024-03-26,10,11,21\n"
EXPIRIES = b"contract,expiry\n2024-04,2024-03-20\n2024-05,2024-04-22\n2024-06,2024-05-21\n"
RELEASES = b"date,vintage,cpi\n2024-01-01,2024-02-13,100\n2024-02-01,2024-03-12,101\n"


@pytest.mark.parametrize(
    ("data", "good", "row", "message"),
    [
        (lambda path: {"futures": path}, CURVE, "2024-03-26,10,11,22", "two different values"),
        (lambda path: {"futures": path}, CURVE, f"2024-03-27,10,11,bad {KEY}", "is not a number"),
        (
            lambda path: {"futures": path, "spot": {"path": path, "column": "spot"}},
            CURVE,
            "2024-03-26,12,11,21",
            "two different values",
        ),
        (
            lambda path: {"futures": {"path": "curve.csv", "expiries": path}},
            EXPIRIES,
            "2024-06,2024-05-22",
            "two expiries",
        ),
        (
            lambda path: {"futures": "curve.csv", "series": {"cpi": {"path": path, "vintages": True}}},
            RELEASES,
            "2024-02-01,2024-03-12,102",
            "two different values",
        ),
    ],
    ids=["clash", "text", "only the second reading", "expiries", "vintages"],
)
def test_a_late_failure_is_bridged_too(serve, tmp_path, data, good, row, message):
    (tmp_path / "curve.csv").write_bytes(CURVE)
    server = serve(good)
    study = open_study({"data": data(server.address)}, tmp_path)
    before = study.market()
    server.answers = [good + row.encode()]
    after = study.market()
    [caution] = (text for text in map(str, after.notices) if "Used the copy" in text)
    assert message in caution and KEY not in caution
    assert after.fingerprint == before.fingerprint and copies(tmp_path) == [good]


def test_a_copy_stays_until_every_market_is_built(serve, tmp_path):
    server = serve(CURVE, CURVE.replace(b"2024", b"2023"))
    markets = {"all": {"futures": server.address}, "new": {"futures": server.address, "start": "2024-01-01"}}
    study = open_study({"markets": markets})
    study.markets()
    with pytest.raises(InputError, match="none is from start to end"):
        study.markets()
    assert copies(tmp_path) == [CURVE] and len(server.requests) == 2


def test_showing_the_data_loses_no_copy(serve, cli, tmp_path):
    server = serve(CURVE, CURVE + b"2024-03-26,10,11,22\n")
    first, second = cli("data", server.address), cli("data", server.address)
    assert (first.status, second.status) == (0, 0) and "Used the copy" in second.out
    assert copies(tmp_path) == [CURVE]


def test_a_copy_that_cannot_be_kept_is_a_caution(serve, tmp_path):
    (tmp_path / "cache").touch()
    [note] = read(serve(TABLE).address).notices
    assert note.needs_action and "No copy" in note.cause


@pytest.mark.parametrize(("limit", "answer"), [("SILENCE_SECONDS", silent), ("TOTAL_SECONDS", trickling)])
def test_a_source_cannot_keep_a_study_waiting(serve, monkeypatch, limit, answer):
    monkeypatch.setattr(web, limit, 0.1)
    with pytest.raises(InputError, match=r"0\.1 seconds"):
        read(serve(answer).address)


def test_a_download_of_unstated_length_has_the_same_limit(serve, monkeypatch):
    monkeypatch.setattr(web, "MAX_BYTES", 20)
    with pytest.raises(InputError, match="over the limit of 20"):
        read(serve((200, {"Content-Length": None}, TABLE)).address)


def test_each_reading_brings_the_data_up_to_date(serve):
    server = serve(TABLE, gzip.compress(TABLE + b"2024-03-27,12\n"))
    assert [len(read(path).days) for path in (server.address, Path(server.address))] == [2, 3]


def test_a_series_that_the_address_calls_a_key_can_be_chosen(serve):
    server = serve(b"date,RWTC,RBRTE\n2024-03-25,10,20\n")
    assert read(f"{server.root}/series?sourcekey=RWTC", column="RWTC").values.tolist() == [10]


def test_a_password_follows_a_redirect_only_on_its_own_host(serve):
    other = serve(TABLE)
    server = serve((301, {"Location": "/moved"}, b""), (302, {"Location": f"{other.root}/oil.csv"}, b""))
    assert len(read(server.address).days) == 2
    login = "Basic " + base64.b64encode(f"me:{KEY}".encode()).decode()
    assert server.requests == [(f"/{KEY}/oil.csv?api_key={KEY}", login), ("/moved", login)]
    assert other.requests == [("/oil.csv", None)]


def test_no_other_scheme_is_read_even_by_redirect(serve, tmp_path):
    (tmp_path / "oil.csv").write_bytes(TABLE)
    target = serve(TABLE)
    for address in ((tmp_path / "oil.csv").as_uri(), target.address.replace("http", "ftp")):
        for path in (address, serve((302, {"Location": address}, b"")).address):
            with pytest.raises(InputError, match=r"http (and|or) https") as refusal:
                read(path)
            assert KEY not in str(refusal.value)
    assert not target.requests


@pytest.mark.parametrize(
    "address",
    [
        f"https://me:{KEY}@example.org/a.csv",
        f"https://me:{KEY}/x@example.org/a.csv",
        f"https://me:x@{KEY}@example.org/a.csv",
        f"https://{KEY}@example.org",
        f"https://example.org/v1/{KEY}/a.csv",
        f"https://example.org/a/{KEY}",
        f"https://example.org/{KEY * 2}.csv",
        f"https://example.org/a.csv;k={KEY}",
        f"https://example.org?{KEY}",
        f"HTTPS://example.org/a.csv#{KEY}",
    ],
)
def test_no_part_that_may_be_secret_is_shown(address):
    source = FileSettings(path=address)
    assert (
        KEY not in f"{shown(address)} {source!r} {source.model_dump_json()} {without_secrets(str([address]))}"
    )


def test_no_output_of_a_study_holds_the_key(serve, cli, tmp_path):
    server = serve(walk().to_csv().encode(), (500, {}, b""))
    (tmp_path / "oil.toml").write_text(
        f'[data]\nspot = "{server.address}"\n[backtest]\ntargets = ["spot"]\nhorizons = [1]\nsize = 20\n'
        "[forecasters.random_walk]\n"
    )
    said = [cli("data", server.address), cli("run", "oil.toml", "--out", "out", "--jobs", 1)]
    assert [done.status for done in said] == [0, 0] and KEY not in str(said)
    record = (tmp_path / "out" / "run.json").read_text("utf-8")
    assert "Used the copy downloaded on" in record and f"{server.root}/.../oil.csv?..." in record
    for path in [*(tmp_path / "out").rglob("*"), *(tmp_path / "cache").rglob("*")]:
        assert KEY not in str(path) and (path.is_dir() or KEY.encode() not in path.read_bytes())


@pytest.mark.parametrize(
    "line", ['spot = ["{}"]', 'spot = {{ url = "{}" }}', 'spot = "{}', 'spot = "{bare}"']
)
def test_no_message_on_a_mistaken_study_holds_the_key(serve, cli, tmp_path, line):
    address = serve(TABLE).address
    (tmp_path / "oil.toml").write_text(
        "[data]\n" + line.format(address, bare=address.removeprefix("http://"))
    )
    done = cli("data", "oil.toml")
    assert done.status == 2 and KEY not in done.err
