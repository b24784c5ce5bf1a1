"""Identities from elsewhere, such as a CI job's, that may act as a service (RFC 7523 §2.1)."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, JsonValue, model_validator

from authserver.core.claim_patterns import ClaimPattern, matches
from authserver.core.fields import Spec, Text
from authserver.core.uris import SecureUrl
from authserver.tokens.key_sources import KeySource
from authserver.tokens.public_keys import InlineKeys

_OF_EVERY_WORKLOAD = {"iss", "aud"}


def _check_claims(claims: dict[str, JsonValue]) -> dict[str, JsonValue]:
    if claims.keys() <= _OF_EVERY_WORKLOAD:
        raise ValueError("must name one such as sub, or all of the issuer's workloads would pass")
    return claims


class Workload(Spec):
    issuer: SecureUrl
    """The JWT's `iss`."""
    claims: Annotated[ClaimPattern, AfterValidator(_check_claims)]
    """All must match. A list means any of these, a table looks inside a claim, and a final `*`
    matches any rest. Prefer ids to names, which others can take over."""
    audience: Text | None = None
    """Default: this server's issuer or token endpoint. What its `aud` must name."""
    jwks: InlineKeys | None = None
    """Its [keys](strict-clients.md#keys)."""
    jwks_uri: SecureUrl | None = None
    """Default: by the issuer's OpenID metadata. Or where they are published."""
    reusable: bool = False
    """Lets one JWT be used again until it expires, as a pod's mounted token has to be."""

    @model_validator(mode="after")
    def _has_one_key_set(self) -> Self:
        if self.jwks and self.jwks_uri:
            raise ValueError("jwks and jwks_uri exclude each other")
        return self

    @property
    def key_source(self) -> KeySource:
        return KeySource(self.jwks, self.jwks_uri, self.issuer)

    def describes(self, claims: Mapping[str, Any]) -> bool:
        return claims.get("iss") == self.issuer and matches(self.claims, claims)
