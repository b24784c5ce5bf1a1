"""The abilities that follow from a set of grants, under the resources and roles of one moment."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import structlog
from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access import builtin
from authserver.access.grants import Held, Holder, held_by
from authserver.access.inheritance import inheritance, parents_first
from authserver.access.loaded_resources import NOTHING, Resource, load_resource
from authserver.access.loaded_roles import DeclaredRole, Role, demands_of, flatten, own_abilities
from authserver.access.models import ResourceRow, RoleRow
from authserver.access.resources import IDENTITY_SCOPES, audience_key
from authserver.access.role_spec import CredentialType
from authserver.accounts.assurance import STRONGEST, WEAKEST, Assurance, Level
from authserver.accounts.attributes import satisfies
from authserver.accounts.models import Account, AccountKind
from authserver.accounts.personas import read_personas
from authserver.core.settings import Settings

log = structlog.get_logger()


@dataclass(frozen=True)
class Entitlement:
    """What a holder may do on one resource."""

    abilities: frozenset[str]
    object_abilities: Mapping[str, frozenset[str]]
    roles: frozenset[str]
    superuser: bool
    marks: frozenset[str] = NOTHING  # of the roles that gave these abilities

    def has_any(self, abilities: frozenset[str]) -> bool:
        held = (self.abilities, *self.object_abilities.values())
        return any(not abilities.isdisjoint(some) for some in held)


class Policy:
    def __init__(self, session: Session, settings: Settings) -> None:
        resources = [load_resource(row, settings) for row in session.scalars(select(ResourceRow))]
        self.builtin = {resource.alias: resource for resource in resources if resource.alias}
        self._by_audience = {audience_key(own.audience): own for own in self.builtin.values()}
        for resource in resources:
            # It may have been declared under another issuer. Its tokens would pass for ours.
            if self._by_audience.setdefault(audience_key(resource.audience), resource) != resource:
                log.warning(
                    "resource ignored: its audience is built in", audience=resource.audience
                )
        self.resources = {resource.id: resource for resource in self._by_audience.values()}
        self._roles: dict[CredentialType, dict[str, Role]] = {each: {} for each in CredentialType}
        self._kinds: dict[str, AccountKind] = {}
        self._everyone: dict[AccountKind, str] = {}
        self._conferred: dict[str, Sequence[Mapping[str, Any]]] = {}
        self._demands: dict[str, Assurance] = {}  # of the roles that make any
        self.declared: dict[AccountKind, Mapping[str, DeclaredRole]] = {}  # by name, and sorted
        for kind in AccountKind:
            self._flatten_roles(session, kind)

    def resource_for(self, audience: str) -> Resource | None:
        return self._by_audience.get(audience_key(audience))

    @property
    def every_scope(self) -> list[str]:
        declared = {name for resource in self.resources.values() for name in resource.scopes}
        return [*IDENTITY_SCOPES, *sorted(declared)]

    def is_proxied(self, origin: str) -> bool:
        return any(origin in resource.proxied_origins for resource in self.resources.values())

    def resources_among(self, ids: Iterable[str]) -> list[Resource]:
        return [self.resources[key] for key in ids if key in self.resources]

    def has_admin_role(self, grants: Iterable[Held]) -> bool:
        return any(self._kinds[grant.role_id] is AccountKind.ADMIN for grant in grants)

    def grants_of(
        self,
        session: Session,
        account: Account,
        persona_id: str | None,
        now: int,
        assurance: Assurance,
    ) -> list[Held]:
        """All that a person holds, less the roles that demand a stronger sign-in.

        Every token, key and page gets a person's roles from here, so none can pass a demand by.
        """
        grants = held_by(session, Holder.account(account, persona_id), now)
        grants.append(Held(self._everyone[AccountKind(account.kind)]))
        if account.kind == AccountKind.USER:
            rules = self._conferred.items()
            grants += (Held(key) for key, when in rules if satisfies(account.attributes, when))
        return [each for each in grants if assurance.meets(self.demand_of(each.role_id))]

    def demand_of(self, role_id: str) -> Assurance:
        return self._demands.get(role_id, WEAKEST)

    def level_for(self, session: Session, account: Account, now: int) -> Level:
        """What the roles of all its personas demand of the account's sign-ins."""
        demanding = {
            key for key, demand in self._demands.items() if demand.level > Level.ONE_FACTOR
        }
        if not demanding:
            return Level.ONE_FACTOR
        persona_ids: list[str | None] = [each.id for each in read_personas(session, account.id)]
        for persona_id in persona_ids or [None]:
            grants = self.grants_of(session, account, persona_id, now, STRONGEST)
            if not demanding.isdisjoint(grant.role_id for grant in grants):
                return Level.TWO_FACTOR
        return Level.ONE_FACTOR

    def entitlement(
        self,
        grants: Iterable[Held],
        resource: Resource,
        account_kind: AccountKind | None,
        credential: CredentialType = CredentialType.ACCESS_TOKEN,
    ) -> Entitlement:
        """`account_kind` is None for a service."""
        everywhere: list[Role] = []
        on_objects: dict[str, frozenset[str]] = {}
        marks: set[str] = set()
        for role, on_object in self._held(grants, credential):
            if not _counts_on(role, resource, account_kind):
                continue
            if mark := role.marks.get(resource.id):
                marks.add(mark)
            if on_object is None:
                everywhere.append(role)
            elif abilities := role.abilities.get(resource.id):
                on_objects[on_object] = on_objects.get(on_object, NOTHING) | abilities
        return Entitlement(
            abilities=NOTHING.union(*(role.abilities.get(resource.id, ()) for role in everywhere)),
            object_abilities=on_objects,
            roles=frozenset(role.name for role in everywhere) - {builtin.EVERYONE},
            superuser=any(role.superuser for role in everywhere),
            marks=frozenset(marks),
        )

    def role_names(
        self, grants: Iterable[Held], credential: CredentialType = CredentialType.ACCESS_TOKEN
    ) -> frozenset[str]:
        """Those held everywhere, inherited ones included."""
        held = self._held(grants, credential)
        lineages = (role.lineage for role, on_object in held if on_object is None)
        return NOTHING.union(*lineages) - {builtin.EVERYONE}

    def may_offer(
        self, grants: Iterable[Held], role_name: str, on_object: str, credential: CredentialType
    ) -> bool:
        held = self._held(grants, credential)
        return any(
            where in (None, on_object) and role_name in role.may_offer for role, where in held
        )

    def marks_lost_in(self, later: "Policy") -> set[str]:
        """Of the roles that give less under the later policy, or give it to fewer."""
        lost: set[str] = set()
        for credential, roles in self._roles.items():
            for key, role in roles.items():
                successor = later._roles[credential].get(key)
                is_as_open = self.demand_of(key).meets(later.demand_of(key))
                rules = later._conferred.get(key, ())
                is_as_open &= all(rule in rules for rule in self._conferred.get(key, ()))
                kept = successor.abilities if successor and is_as_open else {}
                lost.update(
                    role.marks[resource_id]
                    for resource_id, abilities in role.abilities.items()
                    if not abilities <= kept.get(resource_id, NOTHING)
                )
        return lost

    def _held(
        self, grants: Iterable[Held], credential: CredentialType
    ) -> Iterator[tuple[Role, str | None]]:
        roles = self._roles[credential]
        for grant in grants:
            if role := roles.get(grant.role_id):
                yield role, grant.on_object

    def _flatten_roles(self, session: Session, kind: AccountKind) -> None:
        rows = {row.name: row for row in session.scalars(select(RoleRow).filter_by(kind=kind))}
        inherits = inheritance(session, kind)
        declared = {name: DeclaredRole.of(rows[name], inherits[name]) for name in sorted(rows)}
        self.declared[kind] = declared
        self._everyone[kind] = rows[builtin.EVERYONE].id
        order = [rows[name] for name in parents_first(inherits)]
        self._demands |= demands_of(order, inherits)
        for row in order:
            self._kinds[row.id] = kind
            if row.conferred_when:
                self._conferred[row.id] = row.conferred_when
            own = {
                key: own_abilities(declared[row.name], each) for key, each in self.resources.items()
            }
            # Once for each credential, so that inheriting a role is no way round what it needs.
            for credential in row.credential_types:
                flat = self._roles[CredentialType(credential)]
                parents = [flat.get(rows[parent].id) for parent in inherits[row.name]]
                flat[row.id] = flatten(row, own, list(filter(None, parents)))


def _counts_on(role: Role, resource: Resource, account_kind: AccountKind | None) -> bool:
    """Keeps the two name spaces of roles from meeting in one token.

    Management knows admin roles only. A service may hold both kinds, and shows each in its place.
    """
    if resource.alias == builtin.MANAGEMENT:
        return role.kind is AccountKind.ADMIN
    return role.kind is (account_kind or AccountKind.USER)
