"""Declaring the APIs that accept tokens."""

from collections.abc import Collection, Iterable
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator
from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access import builtin
from authserver.access.abilities import Ability, AbilityPattern, expand, require_declared
from authserver.access.authority import require_machine
from authserver.access.custom_claims import ClaimName, ClaimsHook, ClaimSource
from authserver.access.models import AbilityRow, ResourceRow, ScopeRow
from authserver.audit.events import Event, record, record_change
from authserver.core.changes import Change, assign, columns_of, compare
from authserver.core.database import Transaction
from authserver.core.errors import ConflictError, InputError, NotFoundError, did_you_mean
from authserver.core.fields import Spec, Text, TokenLifetime, matching
from authserver.core.settings import Settings
from authserver.core.state import allow_token_lifetime, catalog_changed
from authserver.core.uris import SecureUrl, WebOrigin, split_uri

# "EdDSA" is the older name of Ed25519 (RFC 9864), and the only one that some libraries know.
SigningAlg = Literal["RS256", "PS256", "ES256", "Ed25519", "EdDSA"]
DEFAULT_SIGNING_ALG: SigningAlg = "RS256"
ALGS: tuple[str, ...] = get_args(SigningAlg)

# The scopes of OpenID Connect. They belong to no resource.
ROLE_SCOPES = ("roles", "groups")  # one thing, under the two names that clients use for it
IDENTITY_SCOPES = ("openid", "profile", "email", *ROLE_SCOPES, "offline_access")

ScopeName = Annotated[
    str, matching(r"[\x21\x23-\x5b\x5d-\x7e]{1,200}", "a scope: ASCII without spaces or quotes")
]


_LISTS = {"abilities", "protected_abilities", "scopes"}  # kept in tables of their own


def _check_audience(value: str) -> str:
    split_uri(value)  # RFC 8707 §2
    return value


class ScopeSpec(Spec):
    description: Text | None = None
    """The consent page shows it."""
    abilities: tuple[AbilityPattern, ...] = ()
    """Those that it covers. Wildcards work."""


class ResourceSpec(Spec):
    audience: Annotated[Text, AfterValidator(_check_audience)]
    """An absolute URI, of up to 255 characters. The case of scheme and host does not count, and an
    empty path equals `/`."""
    name: Text | None = None
    """Default: the audience. Shown on the consent page."""
    abilities: tuple[Ability, ...] = ()
    """Each is `resource:operation`."""
    protected_abilities: tuple[AbilityPattern, ...] = ()
    """Those that cannot be renamed or deleted. Wildcards work."""
    scopes: dict[ScopeName, ScopeSpec] = {}  # noqa: RUF012 - pydantic copies it
    """A table for each scope, under its name."""
    signing_alg: SigningAlg = DEFAULT_SIGNING_ALG
    """The last two are one key under two names. PyJWT knows only `EdDSA`."""
    access_token_ttl: TokenLifetime | None = None
    """Default: `lifetimes.access_token`. The lifetime of its tokens."""
    api_base_url: SecureUrl | None = None
    """Default: the audience. Given to agents."""
    claims: dict[ClaimName, ClaimSource] = {}  # noqa: RUF012
    """[Custom claims](access.md#custom-claims), each with the attribute that it comes from."""
    claims_hook: ClaimsHook | None = None
    """A webhook that adds claims."""
    proxied_origins: tuple[WebOrigin, ...] = ()
    """Where its pages are, if they are [behind a proxy](proxy.md) that asks the server."""
    open_to_registered_clients: bool = False
    """[Clients that registered themselves](registration.md) may ask for it."""
    atproto_claims: bool = False
    """Users' tokens carry their [`did` and `handle`](atproto.md)."""

    @model_validator(mode="after")
    def _scopes_are_its_own(self) -> Self:
        try:
            require_declared(self.protected_abilities, self.abilities, "this resource")
        except InputError as error:
            raise ValueError(f"protected_abilities: {error}") from None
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
    """By its audience, its id or, for a built-in one, its alias."""
    row = _find(session, _builtin_alias(settings, audience) or audience)
    row = row or session.get(ResourceRow, audience)
    if row is None:
        known = session.scalars(select(ResourceRow.audience))
        raise NotFoundError(f'there is no resource "{audience}"{did_you_mean(audience, known)}')
    return row


def save_resource(tx: Transaction, settings: Settings, spec: ResourceSpec) -> Change:
    if alias := _builtin_alias(settings, spec.audience):
        raise ConflictError(f'this is the audience of the built-in resource "{alias}"')
    return _save(tx, spec)


def audiences_by_id(session: Session, ids: Iterable[str]) -> dict[str, str]:
    wanted = select(ResourceRow.id, ResourceRow.audience).where(ResourceRow.id.in_(set(ids)))
    return dict(session.execute(wanted).all())


def declaration_of(row: ResourceRow) -> dict[str, Any]:
    """The fields of the `ResourceSpec` that would make this resource."""
    columns = ResourceSpec.model_fields.keys() - _LISTS
    return columns_of(row, columns) | {
        "abilities": sorted(ability.name for ability in row.abilities),
        "protected_abilities": sorted(each.name for each in row.abilities if each.protected),
        "scopes": {
            scope.name: {"description": scope.description, "abilities": scope.abilities}
            for scope in sorted(row.scopes, key=lambda scope: scope.name)
        },
    }


def require_own(row: ResourceRow) -> ResourceRow:
    if row.audience in builtin.RESOURCES:
        raise ConflictError(f'the resource "{row.audience}" is built in, and cannot be changed')
    return row


def remove_resource(tx: Transaction, row: ResourceRow) -> None:
    """Call `oauth.configuration.delete_resource`, which knows what may still refer to it."""
    _keep_protected(tx, require_own(row), abilities=(), protected=())
    tx.delete(row)
    catalog_changed(tx)
    record(tx, Event.RESOURCE_DELETED, f"resource:{row.audience}")


def save_builtin_resources(tx: Transaction) -> None:
    for alias, (name, abilities) in builtin.RESOURCES.items():
        spec = ResourceSpec(
            audience="urn:alias", name=name, abilities=abilities, protected_abilities=abilities
        )
        _save(tx, spec.model_copy(update={"audience": alias}))


def _builtin_alias(settings: Settings, audience: str) -> str | None:
    aliases = {audience_key(url): alias for alias, url in builtin.audiences(settings).items()}
    return aliases.get(audience_key(audience))


def _find(session: Session, audience: str) -> ResourceRow | None:
    key = audience_key(audience)
    return session.scalar(select(ResourceRow).where(ResourceRow.audience_key == key))


def _save(tx: Transaction, spec: ResourceSpec) -> Change:
    columns = spec.model_dump(mode="json", exclude=_LISTS) | {"name": spec.name or spec.audience}
    abilities = sorted(set(spec.abilities))
    protected = sorted(expand(spec.protected_abilities, abilities))
    scopes: dict[str, dict[str, Any]] = {
        name: {
            "description": scope.description or name,
            "abilities": sorted(expand(scope.abilities, abilities)),
        }
        for name, scope in spec.scopes.items()
    }
    row = _find(tx, spec.audience)
    lists = {"abilities": abilities, "protected_abilities": protected, "scopes": scopes}
    change = compare(declaration_of(row) if row else None, columns | lists)
    if not change:
        return change

    if row is None:
        row = ResourceRow(audience_key=audience_key(spec.audience), managed=tx.origin.is_manifest)
    elif row.audience not in builtin.RESOURCES:
        _keep_protected(tx, row, abilities, protected)
    assign(row, columns)
    row.abilities = [AbilityRow(name=name, protected=name in protected) for name in abilities]
    row.scopes = [ScopeRow(name=name, **scope) for name, scope in scopes.items()]
    tx.add(row)
    allow_token_lifetime(tx, spec.access_token_ttl or 0)
    catalog_changed(tx)
    record_change(tx, Event.RESOURCE_SAVED, f"resource:{spec.audience}", change)
    return change


def _keep_protected(
    tx: Transaction, row: ResourceRow, abilities: Collection[str], protected: Collection[str]
) -> None:
    for name in sorted(ability.name for ability in row.abilities if ability.protected):
        if name not in abilities:
            raise ConflictError(f'the ability "{name}" is protected from renaming and deletion')
        if name not in protected:
            require_machine(tx, f'lift the protection of "{name}"')
