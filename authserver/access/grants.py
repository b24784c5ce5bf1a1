"""Giving roles to personas, admins and services, and taking them back."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pydantic import Field
from sqlalchemy import ColumnElement, and_, bindparam, select
from sqlalchemy.orm import Session

from authserver.access import builtin
from authserver.access.authority import keep_a_keeper, require_rights_of_roles
from authserver.access.models import RoleGrant, RoleRow
from authserver.access.role_spec import ROLE_FIELDS, GrantPath, ObjectName, RoleName, fits
from authserver.access.roles import get_role
from authserver.accounts.models import Account, AccountKind, Persona
from authserver.accounts.notices import notify
from authserver.accounts.personas import first_persona_id
from authserver.accounts.subjects import cut_off_subject
from authserver.audit.events import Event, record
from authserver.core.changes import Change, compare
from authserver.core.database import Transaction
from authserver.core.errors import ForbiddenError, InputError
from authserver.core.fields import Moment, Spec, Text, epoch_seconds
from authserver.core.state import catalog_changed, lock_state
from authserver.core.statements import Statement


class GrantSpec(Spec):
    role: RoleName
    on: ObjectName | None = None
    reason: Text | None = None
    expires_at: Moment | None = Field(default=None, description="Such as 2030-06-30T00:00:00Z.")


class Held(NamedTuple):
    """A grant, reduced to what a token needs of it."""

    role_id: str
    on_object: str | None = None
    expires_at: int | None = None


@dataclass(frozen=True)
class Holder:
    column: Literal["persona_id", "admin_id", "client_id"]
    id: str
    subject: str  # the `sub` of its tokens

    @classmethod
    def account(cls, account: Account, persona_id: str | None) -> "Holder":
        if persona_id is None:
            return cls("admin_id", account.id, account.id)
        return cls("persona_id", persona_id, account.id)

    @classmethod
    def persona(cls, persona: Persona) -> "Holder":
        return cls("persona_id", persona.id, persona.account_id)

    @classmethod
    def service(cls, client_id: str) -> "Holder":
        return cls("client_id", client_id, client_id)

    @classmethod
    def of(cls, grant: RoleGrant) -> "Holder":
        if grant.persona:
            return cls.persona(grant.persona)
        if grant.admin_id:
            return cls("admin_id", grant.admin_id, grant.admin_id)
        return cls.service(str(grant.client_id))

    @property
    def label(self) -> str:
        kind = {"persona_id": "user", "admin_id": "admin", "client_id": "client"}[self.column]
        return f"{kind}:{self.subject}"

    def grants(self) -> ColumnElement[bool]:
        return and_(getattr(RoleGrant, self.column) == self.id)


def holder_of(session: Session, account: Account) -> Holder:
    """An admin, or a user's first persona."""
    return Holder.account(account, first_persona_id(session, account))


_HELD = (RoleGrant.role_id, RoleGrant.on_object, RoleGrant.expires_at)
_HELD_BY: dict[str, Statement[tuple[str, str | None, int | None]]] = {
    column: Statement(
        select(*_HELD)
        .filter_by(**{column: bindparam("id")})
        .where(RoleGrant.live_at(bindparam("now")))
    )
    for column in ("persona_id", "admin_id", "client_id")
}


def held_by(session: Session, holder: Holder, now: int) -> list[Held]:
    return [Held(*row) for row in _HELD_BY[holder.column].all(session, id=holder.id, now=now)]


def held_by_services(session: Session, now: int) -> dict[str, list[Held]]:
    held: dict[str, list[Held]] = {}
    of_services = RoleGrant.client_id.is_not(None) & RoleGrant.live_at(now)
    for client_id, role_id, on_object, expires_at in session.execute(
        select(RoleGrant.client_id, *_HELD).where(of_services)
    ):
        held.setdefault(str(client_id), []).append(Held(role_id, on_object, expires_at))
    return held


def still_held(grants: Iterable[Held], at: int) -> list[Held]:
    return [grant for grant in grants if grant.expires_at is None or grant.expires_at > at]


def holds_until(
    grants: Sequence[Held], latest: int, yields: Callable[[Sequence[Held]], object]
) -> int:
    """When what the grants yield first changes by an expiry, if that is before `latest`."""
    for expiry in sorted({grant.expires_at for grant in grants if grant.expires_at}):
        if expiry < latest and yields(still_held(grants, expiry)) != yields(grants):
            return expiry
    return latest


def grant_role(
    tx: Transaction,
    holder: Holder,
    kind: AccountKind,
    spec: GrantSpec,
    path: GrantPath = GrantPath.ADMIN,
    source: str | None = None,
) -> tuple[RoleGrant, bool]:
    """The grant, and whether it is new. One that lasts as long and has the same source will do."""
    lock_state(tx)
    role = get_role(tx, kind, spec.role)
    path, expires_at = check_grantable(tx, role, spec.on, path), epoch_seconds(spec.expires_at)
    if expires_at is not None and expires_at <= tx.now:
        raise InputError("expires_at: must be in the future")
    if expires_at is not None and kind is AccountKind.ADMIN and role.name == builtin.KEEPER:
        raise InputError("a keeper's grant cannot expire, or the last one could lapse unnoticed")
    source = source or tx.origin.source
    for grant in live_grants(tx, holder, role, spec.on):
        lasts = grant.expires_at is None or grant.expires_at >= (expires_at or float("inf"))
        if lasts and grant.source == source:
            return grant, False

    grant = RoleGrant(role_id=role.id, role_kind=role.kind, **{holder.column: holder.id})
    grant.on_object, grant.expires_at, grant.reason = spec.on, expires_at, spec.reason
    grant.path, grant.source = path, source
    grant.granted_by, grant.granted_at = tx.origin.actor, tx.now
    tx.add(grant)
    tx.flush()
    _announce(tx, Event.ROLE_GRANTED, holder, grant, spec.reason)
    return grant, True


def check_grantable(tx: Transaction, role: RoleRow, on: str | None, path: GrantPath) -> GrantPath:
    """Returns the path by which it would be granted."""
    if role.name == builtin.EVERYONE:
        raise InputError(f'"{builtin.EVERYONE}" is held by every account, and is never granted')
    if on and role.kind == AccountKind.ADMIN:
        raise InputError("an admin role cannot be held on one object")
    kinds = role.object_kinds
    if not fits(kinds, on):
        where = f"only on objects of the kind {' or '.join(kinds)}" if kinds else "only everywhere"
        raise InputError(f'the role "{role.name}" can be held {where}')
    if path is GrantPath.ADMIN and path not in role.grant_paths and tx.origin.on_machine:
        path = GrantPath.BOOTSTRAP
    if path not in role.grant_paths:
        paths = ", ".join(role.grant_paths) or "none"
        message = f'the role "{role.name}" cannot be granted this way. Its grant_paths are: {paths}'
        raise ForbiddenError("grant_path_not_allowed", message)
    if role.kind == AccountKind.ADMIN:
        require_rights_of_roles(tx, [role.name], "grant this admin role")
    return path


def live_grants(
    tx: Transaction, holder: Holder, role: RoleRow, on: str | None
) -> Sequence[RoleGrant]:
    return _live_where(tx, holder, role_id=role.id, on_object=on)


def _live_where(tx: Transaction, holder: Holder, **columns: str | None) -> Sequence[RoleGrant]:
    lock_state(tx)  # two like requests must not both find nothing
    same = select(RoleGrant).filter_by(**columns)
    return tx.scalars(same.where(holder.grants(), RoleGrant.live_at(tx.now))).all()


def revoke_role(
    tx: Transaction, holder: Holder, kind: AccountKind, spec: GrantSpec
) -> Sequence[RoleGrant]:
    """Revokes its grants on that object, or with none named all its grants, and returns them."""
    place = {"on_object": spec.on} if spec.on else {}
    grants = _live_where(tx, holder, role_id=get_role(tx, kind, spec.role).id, **place)
    for grant in grants:
        revoke_grant(tx, grant, spec.reason)
    return grants


def revoke_grant(tx: Transaction, grant: RoleGrant, reason: str | None) -> None:
    """The row stays, as history."""
    if grant.revoked_at is not None:
        return
    holder = Holder.of(grant)
    cut_off_subject(tx, holder.subject)
    if grant.role_kind == AccountKind.ADMIN:
        require_rights_of_roles(tx, [grant.role.name], "revoke this admin role")
        if grant.admin_id and grant.role.name == builtin.KEEPER:
            keep_a_keeper(tx, grant.admin_id)
    grant.revoked_at, grant.revoked_by, grant.revocation_reason = tx.now, tx.origin.actor, reason
    _announce(tx, Event.ROLE_REVOKED, holder, grant, reason)


def set_roles(tx: Transaction, holder: Holder, kind: AccountKind, names: Iterable[str]) -> Change:
    """Grant the named roles for good, and revoke the others that came from the same source."""
    wanted = set(names)
    grants = tx.scalars(_LASTING.filter_by(role_kind=kind).where(holder.grants())).all()
    before = {grant.role.name for grant in grants}
    for name in sorted(wanted - before):
        grant_role(tx, holder, kind, GrantSpec.of(role=name))
    for grant in grants:
        if grant.role.name not in wanted and grant.source == tx.origin.source:
            revoke_grant(tx, grant, reason=None)
    after = wanted.union(grant.role.name for grant in grants if grant.revoked_at is None)
    field = ROLE_FIELDS[kind]
    return compare({field: sorted(before)}, {field: sorted(after)})


# Those that hold everywhere and never expire: the ones that a manifest can speak of.
_LASTING = select(RoleGrant).filter_by(on_object=None, expires_at=None, revoked_at=None)
# The lasting ones that an operator gave, and so could give again by a manifest.
_DECLARED = _LASTING.where(RoleGrant.path.in_([GrantPath.ADMIN, GrantPath.BOOTSTRAP])).join(
    RoleGrant.role
)


def declared_roles(session: Session, holder: Holder, kind: AccountKind) -> list[str]:
    theirs = _DECLARED.where(holder.grants(), RoleGrant.role_kind == kind)
    return sorted(set(session.scalars(theirs.with_only_columns(RoleRow.name))))


def declared_roles_of_services(
    session: Session, client_ids: Sequence[str]
) -> defaultdict[tuple[str | None, str], set[str]]:
    """By client id and kind of role."""
    names: defaultdict[tuple[str | None, str], set[str]] = defaultdict(set)
    theirs = _DECLARED.where(RoleGrant.client_id.in_(client_ids))
    columns = RoleGrant.client_id, RoleGrant.role_kind, RoleRow.name
    for client_id, kind, name in session.execute(theirs.with_only_columns(*columns)):
        names[client_id, kind].add(name)
    return names


def _announce(
    tx: Transaction, event: Event, holder: Holder, grant: RoleGrant, reason: str | None
) -> None:
    about = {"grant": grant.id, "role": grant.role.name, "on": grant.on_object, "why": reason}
    if holder.column == "client_id":
        catalog_changed(tx)  # a service's grants are read from memory
    elif holder.column == "persona_id":
        about["persona"] = holder.id
        notify(tx, holder.subject, event, **about)
    record(tx, event, holder.label, role_kind=grant.role_kind, path=grant.path, **about)
