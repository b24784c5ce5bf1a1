"""Declaring the APIs that accept tokens."""

from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator
from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access import builtin
from authserver.access.abilities import Ability, AbilityPattern, expand, require_declared
from authserver.access.models import AbilityRow, ResourceRow, ScopeRow
from authserver.audit.events import Event, record_change
from authserver.core.changes import Change, assign, columns_of, compare
from authserver.core.database import Transaction
from authserver.core.errors import InputError, NotFoundError, did_you_mean
from authserver.core.fields import SecureUrl, Spec, Text, TokenLifetime, matching, split_uri
from authserver.core.settings import Settings
from authserver.core.state import allow_token_lifetime, catalog_changed

# "EdDSA" is the older name of Ed25519 (RFC 9864), and the only one that some libraries know.
SigningAlg = Literal["RS256", "PS256", "ES256", "Ed25519", "EdDSA"]
DEFAULT_SIGNING_ALG: SigningAlg = "RS256"

# The scopes of OpenID Connect. They belong to no resource.
IDENTITY_SCOPES = ("openid", "profile", "email", "offline_access")

ScopeName = Annotated[
    str, matching(r"[\x21\x23-\x5b\x5d-\x7e]{1,200}", "a scope: ASCII without spaces or quotes")
]


def _check_audience(value: str) -> str:
    split_uri(value)  # RFC 8707 §2
    return value


class ScopeSpec(Spec):
    description: Text | None = None
    abilities: tuple[AbilityPattern, ...] = ()


class ResourceSpec(Spec):
    audience: Annotated[str, AfterValidator(_check_audience)]
    name: Text | None = None
    abilities: tuple[Ability, ...] = ()
    scopes: dict[ScopeName, ScopeSpec] = {}  # noqa: RUF012 - pydantic copies it
    signing_alg: SigningAlg = DEFAULT_SIGNING_ALG
    access_token_ttl: TokenLifetime | None = None
    api_base_url: SecureUrl | None = None

    @model_validator(mode="after")
    def _scopes_are_its_own(self) -> Self:
        for name, scope in self.scopes.items():
            if name in IDENTITY_SCOPES:
                raise ValueError(f'the scope "{name}" belongs to OpenID Connect')
            try:
                require_declared(scope.abilities, self.abilities, "this resource")
            except InputError as error:
                raise ValueError(f'scope "{name}": {error}') from None
        return self


def audience_key(audience: str) -> str:
    """RFC 3986 §6.2: scheme and host have no case, and an empty path is "/". Nothing else folds."""
    try:
        parts = urlsplit(audience)
    except ValueError:
        return audience
    prefix = f"{parts.scheme}://{parts.netloc}".lower()
    if not parts.netloc or not audience.lower().startswith(prefix):
        return audience
    return prefix + ("" if parts.path else "/") + audience[len(prefix) :]


def get_resource(session: Session, settings: Settings, audience: str) -> ResourceRow:
    """A built-in resource answers to its alias and to its audience."""
    row = _find(session, _builtin_alias(settings, audience) or audience)
    if row is None:
        known = session.scalars(select(ResourceRow.audience))
        raise NotFoundError(f'there is no resource "{audience}"{did_you_mean(audience, known)}')
    return row


def save_resource(tx: Transaction, settings: Settings, spec: ResourceSpec) -> Change:
    if alias := _builtin_alias(settings, spec.audience):
        raise InputError(f'this is the audience of the built-in resource "{alias}"')
    return _save(tx, spec)


def save_builtin_resources(tx: Transaction) -> None:
    for alias, (name, abilities) in builtin.RESOURCES.items():
        _save(tx, ResourceSpec.model_construct(audience=alias, name=name, abilities=abilities))


def _builtin_alias(settings: Settings, audience: str) -> str | None:
    aliases = {audience_key(url): alias for alias, url in builtin.audiences(settings).items()}
    return aliases.get(audience_key(audience))


def _find(session: Session, audience: str) -> ResourceRow | None:
    key = audience_key(audience)
    return session.scalar(select(ResourceRow).where(ResourceRow.audience_key == key))


def _save(tx: Transaction, spec: ResourceSpec) -> Change:
    columns = spec.model_dump(exclude={"abilities", "scopes"}) | {
        "name": spec.name or spec.audience
    }
    abilities = sorted(set(spec.abilities))
    scopes: dict[str, dict[str, Any]] = {
        name: {
            "description": scope.description or name,
            "abilities": sorted(expand(scope.abilities, abilities)),
        }
        for name, scope in spec.scopes.items()
    }
    row = _find(tx, spec.audience)
    before = columns_of(row, columns) | _declarations(row) if row else None
    change = compare(before, columns | {"abilities": abilities, "scopes": scopes})
    if not change:
        return change

    row = row or ResourceRow(audience_key=audience_key(spec.audience))
    assign(row, columns)
    row.abilities = [AbilityRow(name=name) for name in abilities]
    row.scopes = [ScopeRow(name=name, **scope) for name, scope in scopes.items()]
    tx.add(row)
    allow_token_lifetime(tx, spec.access_token_ttl or 0)
    catalog_changed(tx)
    record_change(tx, Event.RESOURCE_SAVED, f"resource:{spec.audience}", change)
    return change


def _declarations(row: ResourceRow) -> dict[str, Any]:
    return {
        "abilities": sorted(ability.name for ability in row.abilities),
        "scopes": {
            scope.name: {"description": scope.description, "abilities": scope.abilities}
            for scope in row.scopes
        },
    }
