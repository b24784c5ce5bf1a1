"""The one HTTP client for calling out. It follows no redirect, and bounds both time and size.

A URL from a stranger must be https. Its host is resolved once, every address must be public, and
the connection goes to one of those very addresses.
"""

import re
import socket
import ssl
from codecs import BOM_UTF8
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from time import monotonic
from typing import TYPE_CHECKING, Any

from pydantic_core import from_json

from authserver.core.public_addresses import Resolver, is_open, resolve_by_system
from authserver.core.setting_sections import OutboundRules
from authserver.core.turns import Slots

if TYPE_CHECKING:
    import httpx2

MAX_ANSWER_BYTES = 16 * 1024
_AT_A_TIME = 16
_NEVER_COMPRESSED = {"Accept-Encoding": "identity"}

_CAUSES = {
    ssl.SSLCertVerificationError: "its certificate is not trusted, or is for another name",
    ssl.SSLError: "the TLS handshake failed",
    socket.gaierror: "its name is unknown",
    ConnectionRefusedError: "it refused the connection",
}


class OutboundError(Exception):
    """Its text quotes neither the URL nor the answer, so a stranger may be shown it."""

    def __init__(self, reason: str, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.reason, self.status = reason, status


class RedirectError(OutboundError):
    def __init__(self, status: int, location: str) -> None:
        super().__init__("redirected", "it answered with a redirect", status)
        self.location = location


@dataclass(frozen=True)
class Answer:
    status: int
    headers: Mapping[str, str]  # by name in any case
    body: bytes

    def json(self) -> Any:
        try:
            return from_json(self.body.removeprefix(BOM_UTF8), allow_inf_nan=False)
        except ValueError:
            raise OutboundError("unusable", "its answer is not JSON") from None

    def expect(self, *statuses: int) -> "Answer":
        if self.status not in statuses:
            raise OutboundError("refused", f"it answered {self.status}", self.status)
        return self

    def fresh_for(self, least: int, most: int) -> int:
        """What Cache-Control allows, within bounds."""
        cache_control = self.headers.get("Cache-Control", "").lower()
        max_age = re.search(r"(?<![\w-])max-age=\"?([0-9]{1,10})", cache_control)
        if not max_age or re.search("no-store|no-cache", cache_control):
            return least
        return max(least, min(int(max_age[1]), most))


@dataclass
class _Call:
    method: str
    url: str
    headers: Mapping[str, str]
    body: bytes | None
    deadline: float
    max_bytes: int
    _sockets: list[socket.socket] = field(default_factory=list)

    def note_socket(self, event: str, info: Mapping[str, Any]) -> None:
        if event == "connection.connect_tcp.complete":
            self._sockets.append(info["return_value"].get_extra_info("socket").dup())

    def hang_up(self) -> None:
        """Or a server that drips its headers would keep a thread for as long as it liked."""
        while self._sockets:
            with self._sockets.pop() as line, suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)


class Outbound:
    def __init__(self, rules: OutboundRules, resolve: Resolver = resolve_by_system) -> None:
        self._rules, self.resolve = rules, resolve
        # The library's timeouts are for each step. Only another thread can bound their sum.
        # Strangers have their own, and no queue, so that they cannot hold up anyone else.
        self._lanes = {
            from_stranger: (
                ThreadPoolExecutor(_AT_A_TIME, "outbound"),
                Slots("other servers", _AT_A_TIME, 0 if from_stranger else 4 * _AT_A_TIME),
            )
            for from_stranger in (False, True)
        }

    def get(self, url: str, *, from_stranger: bool, max_bytes: int = MAX_ANSWER_BYTES) -> Answer:
        return self.send(url, from_stranger=from_stranger, max_bytes=max_bytes).expect(200)

    def post(
        self,
        url: str,
        body: bytes,
        content_type: str,
        *,
        from_stranger: bool,
        timeout: float | None = None,
    ) -> Answer:
        headers = {"Content-Type": content_type}
        answer = self.send(url, body, headers, from_stranger=from_stranger, timeout=timeout)
        return answer.expect(200, 204)

    def send(
        self,
        url: str,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        *,
        from_stranger: bool,
        timeout: float | None = None,
        max_bytes: int = MAX_ANSWER_BYTES,
    ) -> Answer:
        """A POST if there is a body. Any status but a redirect is an answer."""
        method, deadline = "GET" if body is None else "POST", timeout or self._rules.timeout
        headers = {"Accept": "application/json", **(headers or {})}
        call = _Call(method, url, headers, body, monotonic() + deadline, max_bytes)
        return self._wait_for(call, from_stranger)

    def _wait_for(self, call: _Call, from_stranger: bool) -> Answer:
        import httpx2

        threads, slots = self._lanes[from_stranger]
        with slots.hold():
            sending = threads.submit(self._to_stranger if from_stranger else self._to_known, call)
            try:
                return sending.result(call.deadline - monotonic())
            except (TimeoutError, httpx2.TimeoutException):
                sending.cancel()
                raise OutboundError("slow", "it did not answer in time") from None
            except (httpx2.HTTPError, httpx2.InvalidURL, UnicodeError) as error:
                cause = f"it could not be reached: {_in_words(error)}"
                raise OutboundError("unreachable", cause) from None
            finally:
                call.hang_up()

    def _to_known(self, call: _Call) -> Answer:
        return _send(self._shared_client, call, call.url, {}, {})

    def _to_stranger(self, call: _Call) -> Answer:
        import httpx2

        url = httpx2.URL(call.url)
        if url.scheme != "https":
            raise OutboundError("not_https", "it is not an https URL")
        name = url.raw_host.decode()
        *earlier, last = self._open_addresses(name)

        def send_to(address: str) -> Answer:
            # A client of its own: a pool would pass a connection on to another name there.
            with self._new_client() as client:
                extensions = {"sni_hostname": name, "trace": call.note_socket}
                at_address = str(url.copy_with(host=address))
                return _send(client, call, at_address, {"Host": url.netloc.decode()}, extensions)

        for address in earlier:
            with suppress(httpx2.ConnectError):
                return send_to(address)
        return send_to(last)

    def _open_addresses(self, name: str) -> list[str]:
        """An unknown name reads like a private one, which gives no inner host away."""
        try:
            addresses = list(self.resolve(name))
        except OSError:
            addresses = []
        if addresses and all(is_open(each, self._rules.allowed_networks) for each in addresses):
            return addresses
        raise OutboundError("not_public", "its host is unknown, or not on the public internet")

    def use(self, rules: OutboundRules) -> None:
        """From the next call on."""
        self._rules = rules
        for made_from_them in ("_tls", "_shared_client"):
            vars(self).pop(made_from_them, None)

    @cached_property
    def _shared_client(self) -> "httpx2.Client":
        return self._new_client()

    def _new_client(self) -> "httpx2.Client":
        import httpx2

        return httpx2.Client(trust_env=False, verify=self._tls, headers=_NEVER_COMPRESSED)

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        context = ssl.create_default_context()
        if self._rules.ca_certificates:
            context.load_verify_locations(cadata=self._rules.ca_certificates)
        return context


def _send(
    client: "httpx2.Client",
    call: _Call,
    url: str,
    headers: Mapping[str, str],
    extensions: dict[str, Any],
) -> Answer:
    received, timeout = b"", call.deadline - monotonic()
    if timeout <= 0:
        raise TimeoutError
    with client.stream(
        call.method,
        url,
        content=call.body,
        headers={**call.headers, **headers},
        timeout=timeout,
        extensions=extensions,
    ) as answer:
        status = answer.status_code
        if 300 <= status < 400:
            raise RedirectError(status, answer.headers.get("Location", ""))
        for chunk in answer.iter_raw():  # never inflated, whatever it claims to be
            received += chunk
            if len(received) > call.max_bytes:
                if status >= 400:
                    break  # a long error page says no more than its status
                raise OutboundError("too_large", f"its answer is over {call.max_bytes} bytes")
            if monotonic() > call.deadline:
                raise TimeoutError
    return Answer(status, answer.headers, received)


def _in_words(error: BaseException) -> str:
    """Fixed words, since the library's own may quote the URL."""
    cause: BaseException | None = error
    while cause:
        for kind, words in _CAUSES.items():
            if isinstance(cause, kind):
                return words
        cause = cause.__cause__ or cause.__context__
    return type(error).__name__
