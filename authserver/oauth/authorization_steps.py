"""What can come next for an authorization request, besides its answer."""

from collections.abc import Sequence
from dataclasses import dataclass

from authserver.accounts.assurance import Level
from authserver.accounts.models import Account, Persona
from authserver.oauth.authorization_answers import Answer


class NeedsSignIn:
    """Nobody is signed in, or not recently enough, or not the person whom the client named."""


@dataclass(frozen=True)
class NeedsStepUp:
    level: Level


@dataclass(frozen=True)
class NeedsConsent:
    account: Account
    fingerprint: str
    persona: Persona | None  # if there are others


@dataclass(frozen=True)
class NeedsPersona:
    personas: Sequence[Persona]


@dataclass(frozen=True)
class NotAdmitted:
    """The client is only for people with certain roles."""

    account: Account


class AlreadyAnswered:
    """The person came back to a page of a request that has had its code."""


Step = (
    Answer | NeedsSignIn | NeedsStepUp | NeedsPersona | NotAdmitted | NeedsConsent | AlreadyAnswered
)
