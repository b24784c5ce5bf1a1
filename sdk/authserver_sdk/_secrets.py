"""Secrets that may change while the service runs."""

import json
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from ._http import FetchError, basic_auth

logger = logging.getLogger("authserver_sdk")

Secrets = str | Sequence[str] | Path | Callable[[], str | Sequence[str]]


def is_fixed(source: Secrets) -> bool:
    return not (isinstance(source, Path) or callable(source))


def read_secrets(source: Secrets, what: str) -> list[str]:
    """A text or a file has one to a line. What cannot be read has none."""
    try:
        if isinstance(source, Path):
            source = _lines_of(source)
        elif callable(source):
            source = source()
        lines = source.splitlines() if isinstance(source, str) else source
        return [line.strip() for line in lines if line.strip()]
    except Exception as error:  # The callable is the application's, and may raise anything.
        # Only these are sure not to quote the secret.
        cause = error if isinstance(error, OSError) else type(error).__name__
        logger.error("Could not read %s: %s", what, cause)
        return []


def _lines_of(path: Path) -> list[str]:
    """In whichever Unicode its editor chose. A comment would be a secret that anyone could know."""
    raw = path.read_bytes()
    lines = raw.decode(json.detect_encoding(raw)).splitlines()
    return [line for line in lines if not line.lstrip().startswith("#")]


def client_authorization(client_id: str, source: Secrets) -> dict[str, str]:
    """The header for the first secret that `source` has now."""
    secrets = read_secrets(source, "the client secret")
    if not secrets:
        raise FetchError("the client secret is empty, or cannot be read")
    return basic_auth(client_id, secrets[0])


def check_secrets(source: Secrets, what: str, shortest: int) -> None:
    if not is_fixed(source):
        return
    given = source if isinstance(source, list | tuple) else [source]
    if not given or not all(isinstance(one, str) and len(one.strip()) >= shortest for one in given):
        raise ValueError(f"{what} must be text of length {shortest} or more, a Path or a callable")
