"""The holder of a verified token, and what it may do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any


class ActorType(StrEnum):
    USER = "user"
    ADMIN = "admin"
    AGENT = "agent"
    SERVICE = "service"


@dataclass(frozen=True, slots=True, kw_only=True)
class Principal:
    subject: str
    actor_type: ActorType
    client_id: str
    scopes: frozenset[str]
    roles: frozenset[str]
    abilities: frozenset[str]
    object_abilities: Mapping[str, frozenset[str]] = field(hash=False)
    overage: bool
    activity_id: str | None
    # Claims may hold personal data, and a repr tends to end up in a log.
    claims: Mapping[str, Any] = field(hash=False, repr=False)

    def can(self, ability: str, on: str | None = None) -> bool:
        """Whether the token grants `ability` everywhere, or on the object named by `on`."""
        if ability in self.abilities:
            return True
        return on is not None and ability in self.object_abilities.get(on, ())
