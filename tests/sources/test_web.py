"""The HTTP layer, for what the specification asks of a client. Limits and secrets are in test_downloads."""

import base64
import gzip
import ssl
import threading
import time
from email.utils import formatdate
from pathlib import Path

import pytest

import backtest
from backtest import InputError
from backtest.data.sources import read_series
from backtest.reading import web
from backtest.reading.source import FileSettings
from backtest.study.study import open_study
from processes import UNDER_WINE
from servers import Sent, cut_short, in_turn
from studies import told

TABLE = Sent(b"date,p\n2024-03-25,10\n2024-03-26,11\n")
KEY = "s3cr3tK3y"


class Plain(backtest.Source):
    def fetch(self, since): ...


download = Plain().download


@pytest.fixture(autouse=True)
def no_certificates_of_this_machine(monkeypatch):
    for name in ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)


def redirect(location, **headers):
    return Sent(status=302, headers={"Location": location, **headers})


@pytest.fixture
def waits(monkeypatch):
    """The seconds for which the client would have waited."""
    seconds = []

    class Impatient(threading.Event):
        def wait(self, timeout=None):
            seconds.append(timeout)
            return False

    start = web._Transfer.__init__

    def started(self, *arguments):
        start(self, *arguments)
        self.given_up = Impatient()

    monkeypatch.setattr(web._Transfer, "__init__", started)
    return seconds


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_obeyed_as_seconds_and_as_a_date(serve, waits, status):
    soon = formatdate(time.time() + 50, usegmt=True)
    asks = [Sent(status=status, headers={"Retry-After": wait}) for wait in ("7", soon)]
    assert download(serve(in_turn(*asks, TABLE)).address) == TABLE.body
    assert waits[0] == 7 and 7 < waits[1] <= 50


def test_a_long_wait_is_named_and_not_sat_out(serve, waits):
    server = serve(in_turn(Sent(status=429, headers={"Retry-After": "3600"})))
    with pytest.raises(InputError, match=r"429 \(Too Many Requests\), and asked for a wait of 3,600 seconds"):
        download(server.address)
    assert not waits and len(server.asked) == 1


@pytest.mark.parametrize(
    ("status", "attempts", "mend"), [(429, 3, "later"), (500, 3, "later"), (403, 1, "key")]
)
def test_only_what_may_pass_is_tried_again(serve, status, attempts, mend):
    server = serve(in_turn(Sent(status=status, headers={"Retry-After": "nonsense"})))
    with pytest.raises(InputError, match=f"answered {status}.*{mend}"):
        download(server.address)
    assert len(server.asked) == attempts


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxy_that_wants_a_password_is_named_and_then_given_it(serve, monkeypatch, scheme):
    login = "Basic " + base64.b64encode(f"me:{KEY}".encode()).decode()
    proxy = serve(
        lambda asked: TABLE if asked.headers.get("Proxy-Authorization") == login else Sent(status=407)
    )
    origin = serve(in_turn(Sent(status=500)))
    address = origin.address.replace("http", scheme)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)  # Windows has one for both
    monkeypatch.setenv(f"{scheme}_proxy", proxy.address.replace("//", f"//me:wrong{KEY}@"))
    with pytest.raises(InputError, match=r"the proxy answered 407.*https_proxy") as refusal:
        download(address)
    assert KEY not in str(refusal.value)
    if scheme == "http":
        monkeypatch.setenv("http_proxy", proxy.address.replace("//", f"//me:{KEY}@"))
        assert download(address) == TABLE.body
    assert not origin.asked


@pytest.mark.parametrize(
    ("sent", "asked"),
    [("/prix/été.csv".encode(), "/prix/%C3%A9t%C3%A9.csv"), (b"/\xe9t\xe9 1.csv", "/%E9t%E9%201.csv")],
)
def test_a_location_is_followed_byte_for_byte(serve, sent, asked):
    server = serve(in_turn(redirect(sent.decode("latin-1")), TABLE))
    assert download(server.address) == TABLE.body
    assert server.asked[1].target == asked


def test_a_cookie_lasts_through_redirects_but_not_to_the_next_download(serve):
    def answer(asked):
        if asked.headers.get("Cookie") == "seen=1":
            return TABLE
        return redirect("/again", **{"Set-Cookie": "seen=1; Path=/"})

    server = serve(answer)
    assert [download(server.address), download(server.address)] == [TABLE.body] * 2
    assert len(server.asked) == 4


def test_ten_redirects_are_followed_and_not_eleven(serve):
    assert download(serve(in_turn(*[redirect("/next")] * 10, TABLE)).address) == TABLE.body
    with pytest.raises(InputError, match="more than 10 times"):
        download(serve(in_turn(*[redirect("/next")] * 11, TABLE)).address)


def test_headers_and_passwords_stay_with_their_host(serve):
    other = serve(in_turn(TABLE))
    server = serve(in_turn(redirect("/moved"), redirect(other.address)))
    download(server.address.replace("//", "//me:pä%2Fss@"), {"ids": ["a b", "c"], "to": None}, {"X-Key": KEY})
    login = "Basic " + base64.b64encode("me:pä/ss".encode()).decode()
    assert [(asked.headers["X-Key"], asked.headers["Authorization"]) for asked in server.asked] == [
        (KEY, login)
    ] * 2
    assert server.asked[0].lists == {"ids": ["a b", "c"]}
    assert not {"X-Key", "Authorization"} & set(other.asked[0].headers)


@pytest.mark.parametrize(
    ("name", "encoding", "declared"),
    [
        ("Цена", "cp1251", "windows-1251"),
        ("価格", "shift_jis", '"Shift_JIS"'),
        ("Цена", "utf-16-be", "utf-16be"),
        ("Prix €", "cp1252", "ISO-8859-1"),
        ("Prix €", "utf-8", "ISO-8859-1"),
        ("Prix €", "utf-8", "no-such-charset"),
    ],
)
def test_the_declared_charset_is_used_for_a_reply_and_for_its_copy(serve, name, encoding, declared):
    text = f"date,other,{name}\n2024-03-25,1,10\n2024-03-26,2,11\n"
    sent = Sent(text.encode(encoding), headers={"Content-Type": f"text/csv; charset={declared}"})
    server = serve(in_turn(sent, sent, Sent(status=404)))
    assert download(server.address).decode() == text
    for _ in ("today's", "the copy"):
        assert read_series(FileSettings(path=server.address, column=name), Path()).values.tolist() == [10, 11]


def test_a_charset_does_not_touch_what_is_no_text(serve):
    packed = gzip.compress(TABLE.body)
    server = serve(in_turn(Sent(packed, headers={"Content-Type": "text/csv; charset=koi8-r"})))
    assert download(server.address) == packed


def test_a_packed_reply_has_the_limit_of_its_unpacked_size(serve, monkeypatch):
    monkeypatch.setattr(web, "MAX_BYTES", 10_000)
    server = serve(in_turn(Sent(gzip.compress(b"0" * 10**6), headers={"Content-Encoding": "gzip"})))
    with pytest.raises(InputError, match="over the limit of 10,000"):
        download(server.address)


@pytest.mark.parametrize(
    "sent",
    [
        cut_short(TABLE, 0.95),
        cut_short(TABLE, 0.95, stated=False),
        Sent(b"5\r\ndate,\r\n9\r\np", headers={"Content-Length": None, "Transfer-Encoding": "chunked"}),
    ],
    ids=["stated", "unstated", "chunked"],
)
def test_a_reply_that_is_cut_short_is_refused(serve, sent):
    with pytest.raises(InputError, match="cut short"):
        download(serve(in_turn(sent)).address)


@pytest.mark.skipif(
    UNDER_WINE and "truststore" in ssl.SSLContext.__module__,
    reason="databento has Windows verify certificates, and Wine cannot do so against an authority in a file",
)
def test_a_certificate_is_checked_against_ssl_cert_file(serve, monkeypatch, tmp_path):
    authority = pytest.importorskip("trustme").CA()
    insecure = serve(in_turn(TABLE))
    server = serve(in_turn(TABLE, redirect(insecure.address)), authority.issue_cert("127.0.0.1"))
    with pytest.raises(InputError, match=r"not trusted.*SSL_CERT_FILE"):
        download(server.address)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ours.pem"))
    with pytest.raises(InputError, match="SSL_CERT_FILE names no file"):
        download(server.address)
    authority.cert_pem.write_to_path(str(tmp_path / "ours.pem"))
    assert download(server.address) == TABLE.body
    with pytest.raises(InputError, match="from https to http"):
        download(server.address)
    assert not insecure.asked
    with pytest.raises(InputError, match="not trusted"):
        download(serve(in_turn(TABLE), authority.issue_cert("another.example")).address)


def test_offline_an_address_is_read_from_its_copy(serve):
    server = serve(in_turn(TABLE))
    study = {"data": {"spot": server.address}}
    with pytest.raises(InputError, match="no copy of it"):
        open_study(study, offline=True).market()
    fingerprint = open_study(study).market().fingerprint
    market = open_study(study, offline=True).market()
    assert market.fingerprint == fingerprint and "0 minutes old" in told(market)
    assert len(server.asked) == 1
