"""The one HTTP client, for addresses in a study and for sources. It is imported only when one is asked."""

import json
import os
import ssl
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from email.message import Message
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote_to_bytes, urljoin, urlsplit

import requests
import urllib3
from requests.adapters import HTTPAdapter

from backtest.errors import InputError
from backtest.reading.address import SCHEMES, secrets, without_secrets
from backtest.reading.settings import MAX_BYTES, check_limit

SILENCE_SECONDS = 30.0
TOTAL_SECONDS = 300.0
LONGEST_WAIT_SECONDS = 60.0
"""A server that asks for a longer wait counts as failed."""
PAUSES_SECONDS = (0.5, 1.0)
"""Before the second and the third attempt, unless the server names a wait."""
MOST_REDIRECTS = 10

_TRANSIENT = (429, 500, 502, 503, 504)
_EXPLAINING_KEYS = ("error_message", "message", "description", "detail", "error")
_PROXY_LOGIN = (
    "the proxy answered 407: it wants a user and password. Put them in https_proxy and http_proxy, "
    "as USER:PASSWORD@ before the proxy's host."
)


@dataclass(frozen=True)
class HttpReply:
    content: bytes
    charset: str = ""
    """As the server declared it."""
    has_known_end: bool = True
    """False if it ended only by the connection's closing, as one that is cut short does too."""


def get(address: str, headers: Mapping[str, str] | None = None, explained: bool = False) -> HttpReply:
    """What an address gives, or an `InputError` that holds no secret, and has no cause that might.

    If `explained`, a refusal quotes the reason that the server gave in JSON.
    """
    if address.partition(":")[0].lower() not in SCHEMES:
        raise InputError("only http and https addresses are read.")
    transfer = _Transfer(address, dict(headers or {}), explained)
    outcomes: list[HttpReply | str] = []

    def work() -> None:
        try:
            outcomes.append(transfer.run())
        except Exception as error:
            outcomes.append(_cause(error))

    # A socket's timeout bounds each silence, but not a server that trickles; so a thread is waited for.
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        thread.join(TOTAL_SECONDS)
        outcome = outcomes[0] if outcomes else f"the download took over {TOTAL_SECONDS:g} seconds."
    finally:
        transfer.given_up.set()
    if isinstance(outcome, str):
        raise InputError(outcome)
    return outcome


def with_parameters(address: str, parameters: Mapping[str, Any]) -> str:
    """The address with these in its query. A list repeats its name, and None leaves it out."""
    pairs = []
    for name, value in parameters.items():
        values = value if isinstance(value, list | tuple) else [value]
        pairs += [f"{quote(name)}={quote(str(item), safe='')}" for item in values if item is not None]
    parts = urlsplit(address)
    query = "&".join(filter(None, [parts.query, *pairs]))
    return parts._replace(query=query).geturl()


class _SystemTrust(HTTPAdapter):
    """Trusts the system's certificates and SSL_CERT_FILE, which requests alone would ignore."""

    def build_connection_pool_key_attributes(self, request: Any, verify: Any, cert: Any = None) -> Any:
        host, pool = super().build_connection_pool_key_attributes(request, verify, cert)
        if host["scheme"] != "https":
            return host, pool
        for variable in ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
            if os.environ.get(variable) and not Path(os.environ[variable]).exists():
                raise InputError(f"{variable} names no file. Point it at your certificates, or unset it.")
        context = urllib3.util.create_urllib3_context()
        context.load_default_certs()
        return host, {**pool, "ssl_context": context}


class _OneHop(requests.Session):
    """Sees no redirects. requests would read their bodies without limit, and follow https to http."""

    def get_redirect_target(self, resp: requests.Response) -> None:
        return None


class _Transfer:
    def __init__(self, address: str, headers: dict[str, str], explained: bool) -> None:
        self.address = address
        self.headers = headers
        self.explained = explained
        self.given_up = threading.Event()
        self.deadline = time.monotonic() + TOTAL_SECONDS

    def run(self) -> HttpReply:
        pauses = list(PAUSES_SECONDS)
        with _OneHop() as session:  # its cookies last through redirects and attempts
            session.mount("https://", _SystemTrust())
            session.auth = lambda request: request  # or a .netrc file would override a source's own header
            session.headers["User-Agent"] = "commodity-backtest"
            while True:
                with self._follow(session) as response:
                    if response.status_code == HTTPStatus.OK:
                        has_known_end = "Content-Length" in response.headers or response.raw.chunked
                        return HttpReply(self._body(response), _charset(response), has_known_end)
                    asked = _asked_wait(response)
                    longest = min(LONGEST_WAIT_SECONDS, self.deadline - time.monotonic())
                    if response.status_code not in _TRANSIENT or not pauses or asked > longest:
                        raise InputError(self._refusal(response, asked))
                if self.given_up.wait(max(asked, pauses.pop(0))):
                    raise InputError("the download was given up.")

    def _follow(self, session: requests.Session) -> requests.Response:
        """The first answer that is no redirect. Passwords and headers go only to the host that was named."""
        address, login = _split_login(self.address)
        first = address
        for _ in range(1 + MOST_REDIRECTS):
            trusted = not session.should_strip_auth(first, address)
            response = session.get(
                address,
                auth=login if trusted else None,
                headers=self.headers if trusted else None,
                timeout=SILENCE_SECONDS,
                allow_redirects=False,
                stream=True,
            )
            if not response.is_redirect:
                return response
            response.close()
            address = _redirected(address, response.headers["Location"])
        raise InputError(f"the source redirected more than {MOST_REDIRECTS} times. Check the address.")

    def _body(self, response: requests.Response) -> bytes:
        stated = response.headers.get("Content-Length", "")
        check_limit(int(stated) if stated.isdecimal() else 0, MAX_BYTES, "bytes")
        content = bytearray()
        for piece in response.iter_content(2**16):
            content += piece
            check_limit(len(content), MAX_BYTES, "bytes")
            if self.given_up.is_set():
                raise InputError("the download was given up.")
        return bytes(content)

    def _refusal(self, response: requests.Response, asked_wait: float) -> str:
        status = response.status_code
        if status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
            return _PROXY_LOGIN
        answer = f"the source answered {status}"
        with suppress(ValueError):
            answer += f" ({HTTPStatus(status).phrase})"
        reason = self._reason(response) if self.explained else ""
        if reason:
            answer += f": {reason!r}"
        if status not in _TRANSIENT:
            return f"{answer}. Check the address and any key."
        if asked_wait:
            return f"{answer}, and asked for a wait of {asked_wait:,.0f} seconds. Try again then."
        return f"{answer}. Try again later."

    def _reason(self, response: requests.Response) -> str:
        try:
            reason = _explanation(json.loads(next(response.iter_content(2**16))))
        except (ValueError, OSError, StopIteration, RecursionError):
            return ""
        certain, possible = secrets(self.address)
        sent_in_headers = [word for value in self.headers.values() for word in value.split() if len(word) > 7]
        for secret in (*certain, *possible, *sent_in_headers):
            reason = reason.replace(secret, "...")
        return " ".join(without_secrets(reason).split())[:200]


def _explanation(body: object) -> str:
    if isinstance(body, dict):
        return next((_explanation(body[key]) for key in _EXPLAINING_KEYS if key in body), "")
    return body if isinstance(body, str) else ""


def _split_login(address: str) -> tuple[str, tuple[str, str] | None]:
    """The address without its user and password, and those byte for byte, as requests sends Latin-1."""
    parts = urlsplit(address)
    if not parts.hostname or parts.port == 0:
        raise ValueError("no host")
    login, _, host = parts.netloc.rpartition("@")
    user, _, password = login.partition(":")
    pair = (unquote_to_bytes(user).decode("latin-1"), unquote_to_bytes(password).decode("latin-1"))
    return parts._replace(netloc=host).geturl(), pair if login else None


def _redirected(address: str, location: str) -> str:
    sent = location.encode("latin-1")  # the bytes of the header, as http.client decoded them
    target = urljoin(address, quote(sent, safe="%/:?#&=+,;@!$'()*[]~"))
    scheme = urlsplit(target).scheme
    if scheme not in SCHEMES:
        raise InputError("the source redirects to something other than an http or https address.")
    if (urlsplit(address).scheme, scheme) == ("https", "http"):
        raise InputError("the source redirects from https to http, which is not secure.")
    return target


def _asked_wait(response: requests.Response) -> float:
    """The seconds of `Retry-After`, which may be a number or a date; 0 without one."""
    try:
        return urllib3.Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    except urllib3.exceptions.InvalidHeader:
        return 0.0


def _charset(response: requests.Response) -> str:
    header = Message()
    header["Content-Type"] = response.headers.get("Content-Type", "")
    return header.get_content_charset("")


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """An error and those behind it, the deepest last."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _cause(error: Exception) -> str:
    """In words of our own, since those of a library or a server may quote the address."""
    chain = list(_chain(error))
    for link in chain:
        if isinstance(link, InputError):
            return str(link)
    why = next((link.strerror for link in reversed(chain) if isinstance(link, OSError) and link.strerror), "")
    if any(isinstance(link, TimeoutError) for link in chain):
        return f"the source timed out: it did not answer for {SILENCE_SECONDS:g} seconds. Try again later."
    if isinstance(error, requests.exceptions.ProxyError):
        if any("Tunnel connection failed: 407" in str(link) for link in chain):
            return _PROXY_LOGIN
        return "the proxy refused, or could not be reached. Check https_proxy, http_proxy and no_proxy."
    if any(isinstance(link, ssl.SSLCertVerificationError) for link in chain):
        return (
            "the server's certificate is not trusted. Check the address. If your network signs with a "
            "certificate of its own, set SSL_CERT_FILE to that certificate's file."
        )
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection could be made. Check the address, and the file that SSL_CERT_FILE names."
    if isinstance(error, requests.exceptions.ChunkedEncodingError | requests.exceptions.ContentDecodingError):
        return "the download was cut short or damaged. Try again."
    if isinstance(error, requests.exceptions.InvalidHeader):
        return "a header is not valid. Check that no key holds a line break."
    if isinstance(error, ValueError):
        return "it is not a valid address. In a password, write / as %2F, # as %23 and ? as %3F."
    why = why or type(chain[-1]).__name__
    return f"the source could not be reached ({why}). Check the address and the connection."
