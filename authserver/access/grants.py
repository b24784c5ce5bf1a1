"""Giving roles to personas, admins and services, and taking them back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Literal, NamedTuple

from sqlalchemy import ColumnElement, and_, select
from sqlalchemy.orm import Session

from authserver.access import builtin
from authserver.access.models import RoleGrant, RoleRow
from authserver.access.roles import RoleName, get_role
from authserver.accounts.directory import first_persona_id
from authserver.accounts.models import Account, AccountKind
from authserver.audit.events import Event, record
from authserver.core.changes import Change, compare
from authserver.core.database import Transaction
from authserver.core.errors import InputError
from authserver.core.fields import Spec, Text, matching
from authserver.core.state import Cut, catalog_changed, cut_off, lock_state


class Source(StrEnum):
    """What gave a grant. A manifest takes back only its own."""

    COMMAND = "command"
    MANIFEST = "manifest"


class GrantSpec(Spec):
    role: RoleName
    on: Annotated[Text, matching(r"[\w.-]+:\S+", 'kind:id, such as "classroom:42"')] | None = None


class Held(NamedTuple):
    """A live grant, reduced to what a token needs of it."""

    role_id: str
    on_object: str | None


@dataclass(frozen=True)
class Holder:
    column: Literal["persona_id", "admin_id", "client_id"]
    id: str
    subject: str  # the `sub` of its tokens
    label: str

    @classmethod
    def account(cls, account: Account, persona_id: str | None) -> "Holder":
        if persona_id is None:
            return cls("admin_id", account.id, account.id, account.label)
        return cls("persona_id", persona_id, account.id, account.label)

    @classmethod
    def service(cls, client_id: str) -> "Holder":
        return cls("client_id", client_id, client_id, f"client:{client_id}")

    def live_grants(self) -> ColumnElement[bool]:
        return and_(RoleGrant.revoked_at.is_(None), getattr(RoleGrant, self.column) == self.id)


def holder_of(session: Session, account: Account) -> Holder:
    return Holder.account(account, first_persona_id(session, account))


def held_by(session: Session, holder: Holder) -> list[Held]:
    rows = session.execute(
        select(RoleGrant.role_id, RoleGrant.on_object).where(holder.live_grants())
    )
    return [Held(*row) for row in rows]


def held_by_services(session: Session) -> dict[str, list[Held]]:
    held: dict[str, list[Held]] = {}
    for client_id, role_id, on_object in session.execute(
        select(RoleGrant.client_id, RoleGrant.role_id, RoleGrant.on_object).where(
            RoleGrant.client_id.is_not(None), RoleGrant.revoked_at.is_(None)
        )
    ):
        held.setdefault(str(client_id), []).append(Held(role_id, on_object))
    return held


def grant_role(
    tx: Transaction, holder: Holder, kind: AccountKind, spec: GrantSpec, source: Source
) -> bool:
    """False if the holder has that grant already."""
    role = _grantable_role(tx, kind, spec)
    if _matching_grants(tx, holder, role, spec):
        return False
    tx.add(
        RoleGrant(
            role_id=role.id,
            role_kind=role.kind,
            on_object=spec.on,
            source=source,
            granted_by=tx.origin.actor,
            granted_at=tx.now,
            **{holder.column: holder.id},
        )
    )
    _announce(tx, Event.ROLE_GRANTED, holder, role, spec)
    return True


def revoke_role(tx: Transaction, holder: Holder, kind: AccountKind, spec: GrantSpec) -> bool:
    """False if the holder has no such grant. The row stays, as history."""
    role = _grantable_role(tx, kind, spec)
    grants = _matching_grants(tx, holder, role, spec)
    if not grants:
        return False
    for grant in grants:
        grant.revoked_at = tx.now
    cut_off(tx, Cut.SUBJECT, holder.subject)
    _announce(tx, Event.ROLE_REVOKED, holder, role, spec)
    return True


def set_roles(
    tx: Transaction, holder: Holder, kind: AccountKind, names: Iterable[str], source: Source
) -> Change:
    """Grant the named roles, and revoke the others that this source gave."""
    wanted = set(names)
    grants = tx.execute(
        select(RoleRow.name, RoleGrant.source)
        .join(RoleRow, RoleRow.id == RoleGrant.role_id)
        .where(holder.live_grants(), RoleGrant.role_kind == kind, RoleGrant.on_object.is_(None))
    ).all()
    before = {name for name, _ in grants}
    unwanted = {name for name, given_by in grants if given_by == source} - wanted
    for name in sorted(wanted - before):
        grant_role(tx, holder, kind, GrantSpec.of(role=name), source)
    for name in sorted(unwanted):
        revoke_role(tx, holder, kind, GrantSpec.of(role=name))
    field = "admin_roles" if kind is AccountKind.ADMIN else "roles"
    return compare({field: sorted(before)}, {field: sorted((before | wanted) - unwanted)})


def _grantable_role(tx: Transaction, kind: AccountKind, spec: GrantSpec) -> RoleRow:
    if spec.role == builtin.EVERYONE:
        raise InputError(f'"{builtin.EVERYONE}" is held by every account, and is never granted')
    if spec.on and kind is AccountKind.ADMIN:
        raise InputError("an admin role cannot be held on one object")
    return get_role(tx, kind, spec.role)


def _matching_grants(
    tx: Transaction, holder: Holder, role: RoleRow, spec: GrantSpec
) -> Sequence[RoleGrant]:
    lock_state(tx)  # two like requests must not both find nothing
    same_grant = select(RoleGrant).filter_by(role_id=role.id, on_object=spec.on)
    return tx.scalars(same_grant.where(holder.live_grants())).all()


def _announce(
    tx: Transaction, event: Event, holder: Holder, role: RoleRow, spec: GrantSpec
) -> None:
    if holder.column == "client_id":
        catalog_changed(tx)  # a service's grants are read from memory
    record(tx, event, holder.label, role=role.name, role_kind=role.kind, on=spec.on)
