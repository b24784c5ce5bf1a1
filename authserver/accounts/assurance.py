"""How sure the server is of who signed in: the `acr` levels, and the trust score."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Annotated

from pydantic import Field

from authserver.core.fields import DAY, HOUR

MAX_TRUST = 100
Trust = Annotated[int, Field(ge=0, le=MAX_TRUST)]


class Level(IntEnum):
    ONE_FACTOR = 1
    TWO_FACTOR = 2
    PHISHING_RESISTANT = 3

    @cached_property
    def acr(self) -> str:
        return "urn:authserver:acr:" + self.name.lower().replace("_", "-")


def levels_named(acrs: Iterable[object]) -> list[Level]:
    """Weakest first. Values of other servers are passed over."""
    wanted = list(acrs)
    return [level for level in Level if level.acr in wanted]


@dataclass(frozen=True, slots=True)
class Assurance:
    """What a sign-in gives, or what a role demands of one."""

    level: Level
    trust: int

    def meets(self, demand: "Assurance") -> bool:
        return self.level >= demand.level and self.trust >= demand.trust

    def __or__(self, other: "Assurance") -> "Assurance":
        return Assurance(max(self.level, other.level), max(self.trust, other.trust))


WEAKEST = Assurance(Level.ONE_FACTOR, 0)
STRONGEST = Assurance(Level.PHISHING_RESISTANT, MAX_TRUST)

_POINTS_FOR_STRENGTH = {Level.ONE_FACTOR: 30, Level.TWO_FACTOR: 50, Level.PHISHING_RESISTANT: 70}
FULL_AGE = 20 * HOUR
_POINTS_FOR_DEVICE, _POINTS_FOR_NETWORK = 20, 10


def trust_score(level: Level, familiarity: int, age: int) -> int:
    lost = min(max(age, 0), FULL_AGE) // HOUR
    return _POINTS_FOR_STRENGTH[level] + familiarity - lost


def familiarity(device_known_for: int | None, network_known_for: int | None) -> int:
    """Half the points come only after a day: anyone with the password can sign in twice."""

    def points(known_for: int | None, full: int) -> int:
        if known_for is None:
            return 0
        return full if known_for >= DAY else full // 2

    return points(device_known_for, _POINTS_FOR_DEVICE) + points(
        network_known_for, _POINTS_FOR_NETWORK
    )
