"""Role grants, for admins and for the services that manage their own objects."""

from typing import Self

from pydantic import Field, model_validator
from sqlalchemy import ColumnElement, select, true
from sqlalchemy.orm import Session, joinedload

from authserver.access.grants import (
    GrantSpec,
    Holder,
    grant_role,
    holder_of,
    revoke_grant,
    revoke_role,
)
from authserver.access.models import RoleGrant, RoleRow
from authserver.access.removals import retire_object
from authserver.access.role_spec import GrantPath, ObjectName, RoleName, kind_of
from authserver.accounts.directory import get_account
from authserver.accounts.models import AccountKind, Persona
from authserver.accounts.personas import get_own_persona, personas_of
from authserver.api.caller import Caller
from authserver.api.operations import ADMIN_PREFIX, Operations
from authserver.api.shapes import Page, Paging, Reason, View, paginate
from authserver.core.errors import ConflictError, ForbiddenError, NotFoundError
from authserver.core.fields import Spec, Text, Time
from authserver.oauth.clients import get_client, require_service

api = Operations(ADMIN_PREFIX)


class GrantView(View):
    id: str
    role: str
    role_kind: AccountKind
    holder: str
    persona_id: str | None
    on: str | None
    path: GrantPath
    source: str
    reason: str | None
    granted_by: str
    granted_at: Time
    expires_at: Time | None
    revoked_at: Time | None
    revoked_by: str | None
    revocation_reason: str | None

    @classmethod
    def of(cls, grant: RoleGrant) -> Self:
        derived = {"role": grant.role.name, "holder": Holder.of(grant).label, "on": grant.on_object}
        stored = {name: getattr(grant, name) for name in cls.model_fields.keys() - derived.keys()}
        return cls.model_validate(stored | derived)


class Whose(Spec):
    user: Text | None = Field(default=None, description="An id, username or address.")
    persona: Text | None = Field(default=None, description="One of that user's personas.")
    admin: Text | None = Field(default=None, description="An admin, for an admin role.")
    client: Text | None = Field(default=None, description="A service's client id.")

    def named(self) -> int:
        return sum(name is not None for name in (self.user, self.admin, self.client))

    @model_validator(mode="after")
    def _is_one_holder(self) -> Self:
        if self.named() > 1 or (self.persona and not self.user):
            raise ValueError("name only one of user, admin and client, and persona only with user")
        return self


class HeldRole(Whose):
    role: RoleName
    on: ObjectName | None = Field(default=None, description="One object, such as classroom:42.")
    reason: Text | None = None
    admin_role: bool = Field(
        default=False, description="For a service, which may hold either kind."
    )

    @property
    def kind(self) -> AccountKind:
        is_admin = self.admin or (self.client and self.admin_role)
        return AccountKind.ADMIN if is_admin else AccountKind.USER

    @model_validator(mode="after")
    def _has_a_holder(self) -> Self:
        if not self.named():
            raise ValueError("name the holder, as user, admin or client")
        return self


class NewGrant(HeldRole, GrantSpec):
    pass


class GrantFilter(Whose, Paging):
    role: RoleName | None = None
    on: ObjectName | None = None
    role_kind: AccountKind | None = None
    include_ended: bool = False


class Retirement(Reason):
    on: ObjectName


class Retired(View):
    grants: int
    offers: int


def _holder(session: Session, whose: Whose) -> Holder:
    if whose.client:
        return Holder.service(get_client(session, whose.client).client_id)
    if whose.admin:
        return holder_of(session, get_account(session, AccountKind.ADMIN, whose.admin))
    user = get_account(session, AccountKind.USER, whose.user or "")
    if whose.persona:
        return Holder.persona(get_own_persona(session, user.id, whose.persona))
    return holder_of(session, user)


def _path(caller: Caller, ability: str, on: str | None, held: HeldRole | None = None) -> GrantPath:
    """An admin's path, or a service's if its narrow rights cover this."""
    if caller.origin.holds(ability):
        return GrantPath.ADMIN
    covers_role = held is None or (held.user and held.role in caller.manages.roles)
    if not (covers_role and on and kind_of(on) in caller.manages.object_kinds):
        raise ForbiddenError("not_delegated", "this is not yours to manage", ability)
    return GrantPath.SYSTEM


def _of_roles(session: Session, query: GrantFilter) -> ColumnElement[bool]:
    """Everybody may hold a role, so its index is used only if there is nothing narrower."""
    given = {"name": query.role, "kind": query.role_kind}
    asked = {name: value for name, value in given.items() if value}
    if not asked:
        return true()
    if query.named() or query.on or asked == {"kind": AccountKind.USER}:
        return RoleGrant.role.has(None, **asked)
    return RoleGrant.role_id.in_(session.scalars(select(RoleRow.id).filter_by(**asked)).all())


@api(
    "GET /grants",
    "grants:read",
    command="grants list",
    columns=("role", "holder", "on", "path", "expires_at", "revoked_at", "id"),
)
def list_grants(caller: Caller, query: GrantFilter) -> Page[GrantView]:
    """List grants, newest first."""
    rows = select(RoleGrant).options(joinedload(RoleGrant.role), joinedload(RoleGrant.persona))
    if query.on:
        rows = rows.filter_by(on_object=query.on)
    with caller.read() as session:
        rows = rows.where(_of_roles(session, query))
        if query.user and not query.persona:
            own = select(Persona.id).filter_by(account_id=_holder(session, query).subject)
            rows = rows.where(RoleGrant.persona_id.in_(own))
        elif query.named():
            rows = rows.where(_holder(session, query).grants())
        keys = [RoleGrant.granted_at, RoleGrant.id]
        live = None if query.include_ended else RoleGrant.live_at(caller.now)
        return paginate(session, rows, keys, query, GrantView.of, descending=True, sieve=live)


@api("POST /grants", "grants:create", command="roles grant", delegable=True)
def grant(caller: Caller, body: NewGrant) -> GrantView:
    """Give a role. It shows in the holder's next token. Giving it again changes nothing."""
    path = _path(caller, "grants:create", body.on, body)
    with caller.write() as tx:
        if body.client:
            require_service(get_client(tx, body.client))
        made, _ = grant_role(tx, _holder(tx, body), body.kind, body, path)
        return GrantView.of(made)


@api(
    "POST /revocations",
    "grants:delete",
    command="roles revoke",
    delegable=True,
    columns=("role", "holder", "on", "revoked_at"),
)
def revoke(caller: Caller, body: HeldRole) -> Page[GrantView]:
    """Take a role back: on every object and from every persona, unless one is named."""
    _path(caller, "grants:delete", body.on, body)
    spec = GrantSpec(role=body.role, on=body.on, reason=body.reason)
    with caller.write() as tx:
        holders = [_holder(tx, body)]
        if body.user and not body.persona:
            holders = [Holder.persona(each) for each in personas_of(tx, holders[0].subject)]
        revoked = [each for holder in holders for each in revoke_role(tx, holder, body.kind, spec)]
        if not revoked:
            # Often a mistyped object. A script must not go on believing that access has ended.
            raise ConflictError("there is no such grant, so nothing was revoked")
        return Page(items=[GrantView.of(each) for each in revoked])


@api("DELETE /grants/{grant_id}", "grants:delete", command="grants revoke")
def revoke_one(caller: Caller, grant_id: str, query: Reason) -> GrantView:
    """Revoke one grant."""
    with caller.write() as tx:
        found = tx.get(RoleGrant, grant_id)
        if found is None:
            raise NotFoundError("there is no such grant")
        revoke_grant(tx, found, query.reason)
        return GrantView.of(found)


@api("POST /retirements", "grants:delete", command="grants retire-object", delegable=True)
def retire(caller: Caller, body: Retirement) -> Retired:
    """End every grant and offer on an object."""
    _path(caller, "grants:delete", body.on)
    with caller.write() as tx:
        grants, offers = retire_object(tx, body.on, body.reason)
        return Retired(grants=grants, offers=offers)
