"""Tells `authserver doctor` how its request arrived. Only a holder of the secret keys is told."""

from typing import TypedDict

from authserver.core.keyring import Keyring, SealError

HEADER, WSGI_NAME = "Authserver-Doctor", "AUTHSERVER_DOCTOR"
UNDERSCORED = "AUTHSERVER_UNDERSCORED"  # a header's name as it is sent, and as WSGI has it
_PURPOSE = "doctor"


class Seen(TypedDict):
    peer: str | None
    forwarded_for: str
    trusts_peer: bool
    gets_underscores: bool
    time: int


def new_ticket(keyring: Keyring) -> str:
    """It has no expiry, since it must work between clocks that disagree."""
    return keyring.seal(b"", _PURPOSE)


def is_ticket(keyring: Keyring, text: str) -> bool:
    try:
        keyring.open(text, _PURPOSE)
    except SealError:
        return False
    return True
