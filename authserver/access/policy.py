"""Resources and flattened roles in memory, and the abilities that follow from a set of grants."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import structlog
from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access import builtin
from authserver.access.abilities import expand
from authserver.access.grants import Held
from authserver.access.models import ResourceRow, RoleRow
from authserver.access.resources import audience_key
from authserver.access.roles import inheritance, parents_first
from authserver.accounts.models import AccountKind
from authserver.core.settings import Settings

log = structlog.get_logger()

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

    def covered_by(self, scopes: Iterable[str]) -> frozenset[str] | None:
        """The abilities that these scopes cover. None if none of them is this resource's."""
        own = [self.scopes[name].abilities for name in scopes if name in self.scopes]
        return NOTHING.union(*own) if own else None


@dataclass(frozen=True)
class Role:
    """A role with its inheritance and its wildcards worked out."""

    name: str
    kind: AccountKind
    superuser: bool
    abilities: Mapping[str, frozenset[str]]  # by resource id


@dataclass(frozen=True)
class Entitlement:
    """What a holder may do on one resource."""

    abilities: frozenset[str]
    object_abilities: Mapping[str, frozenset[str]]
    roles: frozenset[str]
    superuser: bool

    def has_any(self, abilities: frozenset[str]) -> bool:
        held = (self.abilities, *self.object_abilities.values())
        return any(not abilities.isdisjoint(some) for some in held)


class Policy:
    def __init__(self, session: Session, settings: Settings) -> None:
        resources = [_resource(row, settings) for row in session.scalars(select(ResourceRow))]
        self.builtin = {resource.alias: resource for resource in resources if resource.alias}
        self._by_audience = {audience_key(own.audience): own for own in self.builtin.values()}
        for resource in resources:
            # It may have been declared under another issuer. Its tokens would pass for ours.
            if self._by_audience.setdefault(audience_key(resource.audience), resource) != resource:
                log.warning(
                    "resource ignored: its audience is built in", audience=resource.audience
                )
        self.resources = {resource.id: resource for resource in self._by_audience.values()}
        self._roles: dict[str, Role] = {}
        self._everyone: dict[AccountKind, Role] = {}
        for kind in AccountKind:
            self._flatten_roles(session, kind)

    def resource_for(self, audience: str) -> Resource | None:
        return self._by_audience.get(audience_key(audience))

    def resources_among(self, ids: Iterable[str]) -> list[Resource]:
        return [self.resources[key] for key in ids if key in self.resources]

    def has_admin_role(self, grants: Iterable[Held]) -> bool:
        return any(self._roles[grant.role_id].kind is AccountKind.ADMIN for grant in grants)

    def entitlement(
        self, grants: Iterable[Held], resource: Resource, account_kind: AccountKind | None
    ) -> Entitlement:
        """`account_kind` is None for a service, which is not one of `everyone`."""
        everywhere: list[Role] = []
        on_objects: dict[str, frozenset[str]] = {}
        for role_id, on_object in grants:
            role = self._roles.get(role_id)
            if role is None or not _counts_on(role, resource, account_kind):
                continue
            if on_object is None:
                everywhere.append(role)
            elif abilities := role.abilities.get(resource.id):
                on_objects[on_object] = on_objects.get(on_object, NOTHING) | abilities
        names = frozenset(role.name for role in everywhere)
        if account_kind and _counts_on(self._everyone[account_kind], resource, account_kind):
            everywhere.append(self._everyone[account_kind])
        return Entitlement(
            abilities=NOTHING.union(*(role.abilities.get(resource.id, ()) for role in everywhere)),
            object_abilities=on_objects,
            roles=names,
            superuser=any(role.superuser for role in everywhere),
        )

    def _flatten_roles(self, session: Session, kind: AccountKind) -> None:
        rows = {row.name: row for row in session.scalars(select(RoleRow).filter_by(kind=kind))}
        inherits = inheritance(session, kind)
        flat: dict[str, Role] = {}
        for name in parents_first(inherits):
            row, parents = rows[name], [flat[parent] for parent in inherits[name]]
            abilities = {}
            for resource in self.resources.values():
                inherited = (parent.abilities.get(resource.id, ()) for parent in parents)
                if held := _own_abilities(row, resource).union(*inherited):
                    abilities[resource.id] = held
            superuser = row.superuser or any(parent.superuser for parent in parents)
            flat[name] = self._roles[row.id] = Role(name, kind, superuser, abilities)
        self._everyone[kind] = flat[builtin.EVERYONE]


def _counts_on(role: Role, resource: Resource, account_kind: AccountKind | None) -> bool:
    """Keeps the two name spaces of roles from meeting in one token.

    Management knows admin roles only. A service may hold both kinds, and shows each in its place.
    """
    if resource.alias == builtin.MANAGEMENT:
        return role.kind is AccountKind.ADMIN
    return role.kind is (account_kind or AccountKind.USER)


def _own_abilities(row: RoleRow, resource: Resource) -> frozenset[str]:
    is_builtin = row.kind == AccountKind.ADMIN and row.name in builtin.ADMIN_ROLES
    if is_builtin and resource.alias != builtin.MANAGEMENT:
        return NOTHING
    if row.superuser or (row.name == builtin.EVERYONE and resource.alias == builtin.SELF_SERVICE):
        return resource.abilities
    return expand(row.abilities, resource.abilities)


def _resource(row: ResourceRow, settings: Settings) -> Resource:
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
    )
