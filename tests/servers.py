"""Servers on the loopback interface, and a clock that the tests set."""

import json
import ssl
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pandas as pd


@dataclass
class Asked:
    target: str
    path: str
    query: dict
    """The last value of each name, in the address or the form."""
    lists: dict
    headers: dict


@dataclass
class Sent:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    """None leaves a header out."""


def as_json(value, status=200):
    return Sent(json.dumps(value).encode(), status, {"Content-Type": "application/json"})


def cut_short(sent, share=0.5, stated=True):
    """The connection closes part of the way through."""
    length = len(sent.body) if stated else None
    return Sent(sent.body[: int(share * len(sent.body))], sent.status, {"Content-Length": length})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts = urlsplit(self.path)
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        lists = parse_qs(parts.query or form)
        query = {name: values[-1] for name, values in lists.items()}
        asked = Asked(self.path, parts.path, query, lists, dict(self.headers))
        self.server.asked.append(asked)
        sent = self.server.answer(asked)
        self.send_response(sent.status)
        for name, value in ({"Content-Length": len(sent.body)} | sent.headers).items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(sent.body)

    do_POST = do_CONNECT = do_GET

    def log_message(self, *_):
        pass


@contextmanager
def serving(answer, certificate=None, host="127.0.0.1"):
    """A server that gives `answer(asked)`. It has its `address`, and lists what it was `asked`."""
    server = ThreadingHTTPServer((host, 0), _Handler)
    server.answer = answer
    server.asked = []
    server.handle_error = lambda *_: None
    server.address = f"{'https' if certificate else 'http'}://{host}:{server.server_port}"
    if certificate:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        certificate.configure_cert(context)
        server.socket = context.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


def in_turn(*answers):
    """Gives these one after the other, and then repeats the last."""
    waiting = list(answers)
    return lambda _: waiting.pop(0) if len(waiting) > 1 else waiting[0]


class Clock:
    """It runs on from where it is set."""

    def __init__(self, monkeypatch):
        self._real = time.time
        self._offset = 0.0
        monkeypatch.setattr(time, "time", lambda: self._real() + self._offset)

    def set(self, day, hour=8):
        """In New York. At 8, it is the same day in nearly every zone."""
        moment = (pd.Timestamp(day) + pd.Timedelta(hours=hour)).tz_localize("America/New_York")
        self._offset = moment.timestamp() - self._real()

    @property
    def now(self):
        return pd.Timestamp(time.time(), unit="s", tz="America/New_York")

    @property
    def today(self):
        return pd.Timestamp(self.now.date())
