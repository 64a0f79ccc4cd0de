"""No test can reach another address.

The other address here is 127.0.0.2, with a server of the test's own: nothing leaves even if the guard fails.
"""

import os
import socket
import subprocess
import sys

import pytest

import loopback_only
from backtest import InputError
from backtest.reading import web
from servers import Sent, serving


@pytest.fixture
def other(monkeypatch):
    monkeypatch.setattr(socket, "getfqdn", lambda name: name)  # the server would look its own name up
    try:
        socket.create_server(("127.0.0.2", 0)).close()
    except OSError:
        pytest.skip("this system has no second loopback address")
    with serving(lambda _: Sent(b"reached"), host="127.0.0.2") as server:
        yield server
    assert not server.asked


def test_sockets_and_lookups_are_refused(other):
    with pytest.raises(loopback_only.OutsideError):
        socket.getaddrinfo(*other.server_address)
    with socket.socket() as stream, pytest.raises(loopback_only.OutsideError):
        stream.connect(other.server_address)
    with socket.socket(type=socket.SOCK_DGRAM) as datagrams, pytest.raises(loopback_only.OutsideError):
        datagrams.sendto(b"", other.server_address)
    with pytest.raises(loopback_only.OutsideError):
        loopback_only.check("socket.getaddrinfo", ("prices.example", 443))
    with pytest.raises(InputError, match="answered 403"):
        web.get(other.address)


def test_a_subprocess_is_guarded(other):
    code = f"import socket; socket.socket().connect({other.server_address!r})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ)
    assert done.returncode == 1 and "the tests reach only loopback" in done.stderr


def test_libcurl_is_guarded(other):
    curl = pytest.importorskip("curl_cffi.requests")
    with curl.Session(impersonate="chrome") as session:
        assert session.get(other.address).status_code == 403
        with pytest.raises(OSError, match="403"):
            session.get(other.address.replace("http", "https"))
        with serving(lambda _: Sent(status=302, headers={"Location": other.address})) as allowed:
            assert session.get(allowed.address).status_code == 403
            assert allowed.asked
