"""The syntax of handles and DIDs (atproto.com/specs/handle and /specs/did)."""

import re
from contextlib import suppress

import idna

from authserver.core.phrases import phrase
from authserver.core.typed import without_marks
from authserver.federation.identity import UpstreamError

PLC, WEB = "did:plc:", "did:web:"
_LABEL = r"(?!-)[a-z0-9-]{1,63}(?<!-)"
_HANDLE = re.compile(rf"({_LABEL}\.)+(?=[a-z]){_LABEL}")
_RESERVED = ("alt", "arpa", "example", "internal", "invalid", "local", "localhost", "onion")
_MAX_HANDLE, _MAX_DID = 253, 255


def is_handle(name: str) -> bool:
    is_host = len(name) <= _MAX_HANDLE and _HANDLE.fullmatch(name)
    return bool(is_host) and name.rpartition(".")[2] not in _RESERVED


def is_did(name: str) -> bool:
    """Of the two methods that ATProto has. A did:web names a host, with no port and no path."""
    if name.startswith(WEB):
        return len(name) <= _MAX_DID and is_handle(name.removeprefix(WEB))
    return bool(re.fullmatch(PLC + "[a-z2-7]{24}", name))


def read_typed(typed: str) -> str:
    """The handle or DID that a person meant."""
    visible = without_marks(typed).strip().lower()
    name = visible.removeprefix("at://").removeprefix("@").rstrip("/").strip()
    if not name.isascii():
        with suppress(UnicodeError):
            name = idna.encode(name, uts46=True).decode()
    if is_handle(name) or is_did(name):
        return name
    if name.startswith("did:"):
        advice = phrase(
            "That DID is not one of ATProto's: a did:plc, or a did:web that is only a host."
        )
        raise UpstreamError("did_malformed", advice=advice)
    advice = phrase("That is not a handle. Type all of it, as in ada.bsky.social.")
    raise UpstreamError("handle_malformed", advice=advice)
