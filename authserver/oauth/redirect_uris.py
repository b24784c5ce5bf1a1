"""Which redirect URIs a client may register, and which requests match them."""

import re
from collections.abc import Iterable
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

from authserver.core.uris import check_secure_url, is_loopback, split_uri

# Browsers act on these themselves, and never hand them to an application.
_NO_APP_SCHEMES = {
    *("about", "blob", "data", "file", "filesystem", "ftp"),
    *("javascript", "vbscript", "view-source", "ws", "wss"),
}
_LOOPBACK_PORT = re.compile(r"(http://(?:127\.0\.0\.1|\[::1\]|localhost)):([0-9]{1,5})(?=[/?]|\Z)")


def _check(uri: str) -> str:
    scheme = split_uri(uri).scheme
    if "*" in uri:
        raise ValueError("must be exact: wildcards are not supported")
    if scheme in _NO_APP_SCHEMES:
        raise ValueError(f"must not use the scheme {scheme}")
    return check_secure_url(uri) if is_web(uri) else uri


RedirectUri = Annotated[str, AfterValidator(_check)]


def is_web(uri: str) -> bool:
    """False for the scheme of an installed application (RFC 8252 §7.1)."""
    return urlsplit(uri).scheme in ("http", "https")


def public_host(uri: str) -> str | None:
    """None for a URI that any program on the person's device could answer."""
    host = urlsplit(uri).hostname
    return host if is_web(uri) and not is_loopback(host) else None


def public_hosts(uris: Iterable[str]) -> set[str | None]:
    return set(map(public_host, uris))


def without_loopback_port(uri: str) -> str:
    """RFC 8252 §7.3: an installed application listens on whichever port is free."""
    found = _LOOPBACK_PORT.match(uri)
    return found[1] + uri[found.end() :] if found and 0 < int(found[2]) < 65536 else uri


def is_registered(untrusted_uri: str, registered: Iterable[str]) -> bool:
    return without_loopback_port(untrusted_uri) in map(without_loopback_port, registered)
