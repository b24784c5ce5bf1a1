"""What an access token carries (RFC 9068), for each of the four types of actor."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from authserver.access.loaded_resources import NOTHING, Resource
from authserver.access.policy import Entitlement
from authserver.access.resources import IDENTITY_SCOPES
from authserver.core.credentials import new_id
from authserver.tokens.keyset import KeySet, TokenType

MAX_TOKEN_BYTES = 6000
ROLES_OVERAGE = "roles_overage"
MOST_MARKS, ANY_ROLE = 32, "*"  # past that many, a token is cut off when any role loses anything


class ActorType(StrEnum):
    USER = "user"
    ADMIN = "admin"
    AGENT = "agent"
    SERVICE = "service"


class TokenTooLargeError(Exception):
    """Even without `object_abilities` the claims do not fit, and a token is never cut."""


@dataclass(frozen=True, slots=True)
class Permissions:
    """What one token allows: the scopes given, and the claims that go with them."""

    scopes: Sequence[str]
    grants: Mapping[str, Any]
    marks: Sequence[str] = field(default=(), compare=False)  # they allow nothing

    @property
    def claims(self) -> Mapping[str, Any]:
        return {**self.grants, "role_marks": self.marks} if self.marks else self.grants


NO_PERMISSIONS = Permissions((), {})


class AccessToken(NamedTuple):
    value: str
    lifetime: int
    scopes: Sequence[str]
    token_type: str


def token_type_of(claims: Mapping[str, Any]) -> str:
    return "DPoP" if "jkt" in claims.get("cnf", ()) else "Bearer"


def permissions(
    held: Entitlement, resource: Resource, scopes: Sequence[str], ceiling: frozenset[str] | None
) -> Permissions:
    claims: dict[str, Any] = {}
    marks = sorted(held.marks) if len(held.marks) <= MOST_MARKS else [ANY_ROLE]
    if ceiling is None:
        claims["roles"] = sorted(held.roles)
        if held.superuser:
            claims["superuser"] = True
    else:
        on_objects = {name: some & ceiling for name, some in held.object_abilities.items()}
        held = Entitlement(held.abilities & ceiling, on_objects, frozenset(), superuser=False)
    claims["abilities"] = sorted(held.abilities)
    if objects := {name: sorted(some) for name, some in held.object_abilities.items() if some}:
        claims["object_abilities"] = dict(sorted(objects.items()))

    def is_given(name: str) -> bool:
        if scope := resource.scopes.get(name):
            # A service that checks only scopes must not be misled.
            return not scope.abilities or held.has_any(scope.abilities)
        return name in IDENTITY_SCOPES

    return Permissions(
        [name for name in scopes if is_given(name)], claims, marks if ceiling != NOTHING else ()
    )


class AccessTokenSigner(NamedTuple):
    """Signs from one version of the state, which each token names as `ver`."""

    issuer: str
    keys: KeySet
    version: int
    now: int
    confirmation: Mapping[str, str]  # the key or certificate that its tokens are bound to
    alg_for: Callable[[str], str]  # given the resource's

    def __call__(
        self,
        client_id: str,
        resource: Resource,
        lifetime: int,
        actor_claims: Mapping[str, Any],
        allowed: Permissions,
    ) -> AccessToken:
        claims = {
            "iss": self.issuer,
            "aud": resource.audience,
            "exp": self.now + lifetime,
            "iat": self.now,
            "jti": new_id(),
            "client_id": client_id,
            "ver": self.version,
            **actor_claims,
            **allowed.claims,
        }
        if allowed.scopes:
            claims["scope"] = " ".join(allowed.scopes)
        if self.confirmation:
            claims["cnf"] = self.confirmation
        alg = self.alg_for(resource.signing_alg)
        for fitting in _ever_smaller(claims):
            value = self.keys.sign(fitting, alg, TokenType.ACCESS, self.now)
            if len(value) < MAX_TOKEN_BYTES:
                return AccessToken(value, lifetime, allowed.scopes, token_type_of(claims))
        raise TokenTooLargeError


def _ever_smaller(claims: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A claim is left out whole, and another says so. No cut list could pass for complete."""
    yield claims
    if "object_abilities" in claims:
        yield left_out(claims, "object_abilities", "overage")
    if claims.get("roles"):
        yield from _ever_smaller(left_out(claims, "roles", ROLES_OVERAGE))


def left_out(claims: dict[str, Any], claim: str, sign: str) -> dict[str, Any]:
    return {name: value for name, value in claims.items() if name != claim} | {sign: True}
