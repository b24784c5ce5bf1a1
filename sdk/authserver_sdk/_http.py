"""Fetch a small JSON document from the issuer, within limits."""

import ipaddress
import re
import threading
import time
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import httpx2

from ._json import parse_object

MAX_DOCUMENT_BYTES = 256 * 1024

_MAX_AGE = re.compile(r'(?:^|,)\s*max-age="?([0-9]{1,12})"?\s*(?:,|$)', re.IGNORECASE)
_AGE = re.compile(r"[0-9]{1,12}")


class FetchError(Exception):
    """A document could not be had, or is not what it should be."""


@dataclass(frozen=True, slots=True)
class Document:
    body: dict[str, Any]
    fresh_for: int | None


def parse_secure_url(text: str) -> httpx2.URL:
    """Raise ValueError unless what comes from this URL can be trusted to come from its host."""
    try:
        url = httpx2.URL(text)
        host = url.host
    except (httpx2.InvalidURL, ValueError) as error:
        raise ValueError(f"is not a URL: {error}") from error
    if url.userinfo:
        raise ValueError("must not hold a user name or password")
    if not host or not (url.scheme == "https" or (url.scheme == "http" and _is_loopback(host))):
        raise ValueError("must be an https URL (http is allowed for loopback hosts only)")
    return url


def fetch_document(url: httpx2.URL, deadline: float) -> Document:
    """GET a JSON object before `deadline`, a reading of `time.monotonic()`."""
    outcome: Future[Document] = Future()

    def download() -> None:
        try:
            outcome.set_result(_download(url, deadline))
        except Exception as error:
            outcome.set_exception(error)

    # The client's timeouts restart with every read and do not cover name resolution. Waiting for
    # a thread puts one limit on all of it.
    try:
        threading.Thread(target=download, name="authserver-sdk-fetch", daemon=True).start()
        return outcome.result(timeout=deadline - time.monotonic())
    except (TimeoutError, httpx2.TimeoutException) as error:
        raise FetchError(f"{url} did not answer in time") from error
    except FetchError:
        raise
    except Exception as error:  # Bad proxy or certificate settings raise more than HTTPError.
        raise FetchError(f"{url} could not be fetched: {error!r}") from error


def _download(url: httpx2.URL, deadline: float) -> Document:
    with httpx2.stream(
        "GET",
        url,
        headers={"Accept": "application/json"},
        timeout=_time_left(deadline),
        follow_redirects=False,
        # A proxy would carry plain HTTP off this machine.
        trust_env=not _is_loopback(url.host),
    ) as response:
        if response.status_code != httpx2.codes.OK:
            raise FetchError(f"{url} answered HTTP {response.status_code}")
        content = bytearray()
        for chunk in response.iter_bytes():
            _time_left(deadline)
            content += chunk
            if len(content) > MAX_DOCUMENT_BYTES:
                raise FetchError(f"{url} is larger than {MAX_DOCUMENT_BYTES} bytes")
    body = parse_object(bytes(content))
    if body is None:
        raise FetchError(f"{url} is not a JSON object")
    return Document(body, _fresh_for(response.headers))


def _time_left(deadline: float) -> float:
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        raise TimeoutError
    return seconds


def _fresh_for(headers: httpx2.Headers) -> int | None:
    max_age = _MAX_AGE.search(headers.get("Cache-Control", ""))
    if max_age is None:
        return None
    # RFC 9111 §4.2: time spent in a cache on the way counts against max-age.
    age = _AGE.fullmatch(headers.get("Age", ""))
    return int(max_age[1]) - (int(age[0]) if age else 0)


def _is_loopback(host: str) -> bool:
    if host == "localhost" or host.endswith(".localhost"):
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
