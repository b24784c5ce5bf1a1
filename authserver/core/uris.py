"""URIs, read so that no other parser could read them in another way."""

import ipaddress
import re
from typing import Annotated
from urllib.parse import SplitResult, urlsplit

from pydantic import AfterValidator
from pydantic_core import Url

from authserver.core.phrases import phrase

MAX_URI_LENGTH = 2000


def split_uri(value: str) -> SplitResult:
    """Split an absolute URI. Raises ValueError for what parsers could read in different ways."""
    if len(value) > MAX_URI_LENGTH:
        raise ValueError(f"must be at most {MAX_URI_LENGTH} characters")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9+.-]*:[A-Za-z0-9._~:/?#\[\]@!$&'()*+,;=%-]+", value):
        raise ValueError(
            phrase("must be an absolute URI, with spaces and non-ASCII text percent-encoded")
        )
    if "#" in value:
        raise ValueError("must not have a fragment")
    parts = urlsplit(value)
    if "@" in parts.netloc:
        raise ValueError("must not hold a user name or password")
    if parts.scheme in ("http", "https"):
        _check_host(parts)
    return parts


def _check_host(parts: SplitResult) -> None:
    """To a browser `127.1` is loopback, and `%61.example` is not what a page would show."""
    if not parts.hostname or parts.port == 0:
        raise ValueError("must name a host")
    try:
        url = Url(f"{parts.scheme}://{parts.netloc}")
    except ValueError:
        raise ValueError("must name a host") from None
    if parts.netloc.lower() not in (url.host, f"{url.host}:{url.port}"):
        raise ValueError("must spell its host and port as a browser does")


def is_loopback(host: str | None) -> bool:
    if host is None:
        return False
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def web_origin(url: str) -> str:
    """The origin of an http(s) URL, spelled as a browser sends it."""
    parts = urlsplit(url)
    default_port = ":443" if parts.scheme == "https" else ":80"
    return f"{parts.scheme}://{parts.netloc.lower().removesuffix(default_port)}"


def check_secure_url(value: str) -> str:
    parts = split_uri(value)
    if parts.scheme != "https" and not (parts.scheme == "http" and is_loopback(parts.hostname)):
        raise ValueError(phrase("must be an https URL (plain http is for localhost only)"))
    return value


SecureUrl = Annotated[str, AfterValidator(check_secure_url)]
WebOrigin = Annotated[SecureUrl, AfterValidator(web_origin)]
