"""A resource as a worker holds it in memory."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from authserver.access import builtin
from authserver.access.custom_claims import ClaimsHook, attribute_and_default
from authserver.access.models import ResourceRow
from authserver.core.settings import Settings

NOTHING: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Scope:
    description: str
    abilities: frozenset[str]


@dataclass(frozen=True, eq=False)
class Resource:
    id: str
    alias: str | None  # of a built-in resource
    audience: str
    name: str
    abilities: frozenset[str]
    scopes: Mapping[str, Scope]
    signing_alg: str
    access_token_ttl: int
    api_base_url: str
    claims: Mapping[str, tuple[str, Any]]  # the attribute, and its default or None
    claims_hook: ClaimsHook | None
    proxied_origins: frozenset[str]
    atproto_claims: bool
    is_open: bool  # to clients that registered themselves

    def claims_from(self, attributes: Mapping[str, Any]) -> dict[str, Any]:
        return {
            claim: value
            for claim, (attribute, default) in self.claims.items()
            if (value := attributes.get(attribute, default)) is not None
        }

    def covered_by(self, scopes: Iterable[str]) -> frozenset[str] | None:
        """The abilities that these scopes cover. None if none of them is this resource's."""
        own = [self.scopes[name].abilities for name in scopes if name in self.scopes]
        return NOTHING.union(*own) if own else None


def load_resource(row: ResourceRow, settings: Settings) -> Resource:
    audience = builtin.audiences(settings).get(row.audience, row.audience)
    return Resource(
        id=row.id,
        alias=row.audience if row.audience in builtin.RESOURCES else None,
        audience=audience,
        name=row.name,
        abilities=frozenset(ability.name for ability in row.abilities),
        scopes={
            scope.name: Scope(scope.description, frozenset(scope.abilities)) for scope in row.scopes
        },
        signing_alg=row.signing_alg,
        access_token_ttl=row.access_token_ttl or settings.lifetimes.access_token,
        api_base_url=row.api_base_url or audience,
        claims={claim: attribute_and_default(each) for claim, each in row.claims.items()},
        proxied_origins=frozenset(row.proxied_origins),
        atproto_claims=row.atproto_claims,
        is_open=row.open_to_registered_clients,
        claims_hook=ClaimsHook.model_validate(row.claims_hook) if row.claims_hook else None,
    )
