"""Keeps the tests from every address but this machine's own.

Python's sockets are refused by an audit hook, which `sitecustomize` also sets in each Python subprocess.
libcurl and other programs do not pass through those sockets. They are sent to a proxy that refuses all.
"""

import os
import socket
import sys
import threading
from pathlib import Path

ALLOWED = ("127.0.0.1", "::1", "localhost")
FOLDER = str(Path(__file__).parent)
REFUSAL = b"HTTP/1.1 403 The tests reach only loopback\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
_LOOKUPS = ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr", "socket.getnameinfo")
_SENDING = ("socket.connect", "socket.sendto", "socket.sendmsg")


class OutsideError(PermissionError):
    pass


def check(event, arguments):
    if event in _LOOKUPS:
        address = arguments[0]
    elif event in _SENDING and arguments[0].family in (socket.AF_INET, socket.AF_INET6):
        address = arguments[1]
    else:
        return
    host = address[0] if isinstance(address, tuple) else address
    host = host.decode() if isinstance(host, bytes) else host
    if host and host not in ALLOWED:
        raise OutsideError(f"the tests reach only loopback, and not {host}")


def _checked_first(method):
    """These look a name up before they raise their audit event."""

    def checked(self, *arguments):
        if isinstance(arguments[-1], tuple):
            check("socket.connect", (self, arguments[-1]))
        return method(self, *arguments)

    return checked


def guard_sockets():
    sys.addaudithook(check)
    for name in ("connect", "connect_ex", "sendto"):
        setattr(socket.socket, name, _checked_first(getattr(socket.socket, name)))


def guard_everything():
    """For this process, and all that it starts."""
    guard_sockets()
    proxy = socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=_refuse, args=[proxy], daemon=True).start()
    for name in ("http_proxy", "https_proxy", "all_proxy"):
        os.environ[name] = os.environ[name.upper()] = f"http://127.0.0.1:{proxy.getsockname()[1]}"
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(ALLOWED)
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [FOLDER, os.environ.get("PYTHONPATH")]))


def _refuse(proxy):
    while True:
        connection, _ = proxy.accept()
        try:
            connection.settimeout(5)
            connection.recv(2**16)
            connection.sendall(REFUSAL)
        except OSError:
            pass
        finally:
            connection.close()
