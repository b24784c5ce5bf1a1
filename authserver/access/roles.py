"""Declaring roles. Users' roles and admins' roles are separate name spaces."""

from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Annotated

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from authserver.access import builtin
from authserver.access.abilities import AbilityPattern, require_declared
from authserver.access.models import AbilityRow, ResourceRow, RoleParent, RoleRow
from authserver.accounts.models import AccountKind
from authserver.audit.events import Event, record_change
from authserver.core.changes import Change, assign, columns_of, compare
from authserver.core.database import Transaction
from authserver.core.errors import InputError, NotFoundError, did_you_mean
from authserver.core.fields import Spec, Text, matching
from authserver.core.state import catalog_changed

RoleName = Annotated[str, matching(r"\w[\w.:-]{0,63}", "up to 64 letters, digits and _ . : -")]

NOUNS = {AccountKind.USER: "role", AccountKind.ADMIN: "admin role"}


class RoleSpec(Spec):
    name: RoleName
    description: Text | None = None
    abilities: tuple[AbilityPattern, ...] = ()
    inherits: tuple[RoleName, ...] = ()
    superuser: bool = False


def get_role(session: Session, kind: AccountKind, name: str) -> RoleRow:
    row = _find(session, kind, name)
    if row is None:
        known = session.scalars(select(RoleRow.name).where(RoleRow.kind == kind))
        raise NotFoundError(f'there is no {NOUNS[kind]} "{name}"{did_you_mean(name, known)}')
    return row


def parents_first(inherits: Mapping[str, Sequence[str]]) -> list[str]:
    try:
        return list(TopologicalSorter(inherits).static_order())
    except CycleError as error:
        cycle = " inherits ".join(f'"{name}"' for name in reversed(error.args[1]))
        raise InputError(f"inheritance goes round in a circle: {cycle}") from None


def inheritance(session: Session, kind: AccountKind) -> dict[str, list[str]]:
    """Every role's name, with the names of those that it inherits."""
    names = dict(session.execute(select(RoleRow.id, RoleRow.name).filter_by(kind=kind)).all())
    inherits: dict[str, list[str]] = {name: [] for name in names.values()}
    for link in session.scalars(select(RoleParent).filter_by(kind=kind)):
        inherits[names[link.role_id]].append(names[link.parent_id])
    return inherits


def save_role(tx: Transaction, kind: AccountKind, spec: RoleSpec) -> Change:
    """The roles that it inherits must exist. Call `role_faults` before the commit."""
    if kind is AccountKind.ADMIN and spec.name in builtin.ADMIN_ROLES:
        raise InputError("this admin role is built in. Declare another that inherits it.")
    return _save(tx, kind, spec)


def save_builtin_roles(tx: Transaction) -> None:
    for name, abilities in builtin.ADMIN_ROLES.items():
        _save(tx, AccountKind.ADMIN, RoleSpec(name=name, abilities=abilities))
    for kind in AccountKind:
        if _find(tx, kind, builtin.EVERYONE) is None:
            _save(tx, kind, RoleSpec(name=builtin.EVERYONE))


def role_faults(session: Session, kind: AccountKind) -> Iterator[tuple[str, str]]:
    """The roles that name an undeclared ability. A change of role or of resource can cause it."""
    abilities = select(AbilityRow.name).join(ResourceRow)
    if kind is AccountKind.USER:
        abilities = abilities.where(ResourceRow.audience != builtin.MANAGEMENT)
    declared = set(session.scalars(abilities))
    for row in session.scalars(select(RoleRow).filter_by(kind=kind).order_by(RoleRow.name)):
        try:
            require_declared(row.abilities, declared, f"any resource open to {kind}s")
        except InputError as error:
            yield row.name, str(error)


def _find(session: Session, kind: AccountKind, name: str) -> RoleRow | None:
    return session.scalar(select(RoleRow).filter_by(kind=kind, name=name))


def _save(tx: Transaction, kind: AccountKind, spec: RoleSpec) -> Change:
    parents = [get_role(tx, kind, name) for name in sorted(set(spec.inherits))]
    columns = {
        "description": spec.description,
        "abilities": sorted(set(spec.abilities)),
        "superuser": spec.superuser,
    }
    row = _find(tx, kind, spec.name)
    before = columns_of(row, columns) | {"inherits": _parent_names(tx, row)} if row else None
    change = compare(before, columns | {"inherits": [parent.name for parent in parents]})
    if not change:
        return change

    if row and "inherits" in change.fields:
        parents_first({**inheritance(tx, kind), spec.name: spec.inherits})
    row = row or RoleRow(kind=kind, name=spec.name)
    assign(row, columns)
    tx.add(row)
    tx.flush()
    tx.execute(delete(RoleParent).where(RoleParent.role_id == row.id))
    tx.add_all(RoleParent(role_id=row.id, parent_id=parent.id, kind=kind) for parent in parents)
    catalog_changed(tx)
    record_change(tx, Event.ROLE_SAVED, f"{kind}_role:{spec.name}", change)
    return change


def _parent_names(session: Session, row: RoleRow) -> list[str]:
    parents = select(RoleRow.name).join(RoleParent, RoleParent.parent_id == RoleRow.id)
    return sorted(session.scalars(parents.where(RoleParent.role_id == row.id)))
