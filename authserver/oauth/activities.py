"""Declaring activities: the pages on which agents act."""

from collections.abc import Sequence
from typing import Annotated, Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access import builtin
from authserver.access.resources import audiences_by_id, get_resource
from authserver.audit.events import Event, record, record_change
from authserver.core.changes import Change, compare
from authserver.core.database import Transaction
from authserver.core.errors import ConflictError, InputError, NotFoundError
from authserver.core.fields import Spec, Text, matching
from authserver.core.settings import Settings
from authserver.core.state import Cut, catalog_changed, cut_off
from authserver.core.uris import SecureUrl
from authserver.oauth.models import ActivityRow


class ActivitySpec(Spec):
    id: Annotated[Text, matching(r"\S+", "a name without spaces")]
    """An agent's tokens carry it as `activity_id`."""
    url: Annotated[SecureUrl, matching(r"[^*]+", "exact: wildcards are not supported")]
    """The exact URL of the page."""
    name: Text | None = None
    """For the consent page."""
    resource: Text
    """The audience of its agents' tokens."""


def get_activity(session: Session, activity_id: str) -> ActivityRow:
    row = session.get(ActivityRow, activity_id)
    if row is None:
        raise NotFoundError(f'there is no activity "{activity_id}"')
    return row


def declaration_of(session: Session, row: ActivityRow) -> dict[str, Any]:
    return declarations_of(session, [row])[0]


def declarations_of(session: Session, rows: Sequence[ActivityRow]) -> list[dict[str, Any]]:
    audiences = audiences_by_id(session, (row.resource_id for row in rows))
    return [
        {"id": row.id, "url": row.url, "name": row.name, "resource": audiences[row.resource_id]}
        for row in rows
    ]


def delete_activity(tx: Transaction, row: ActivityRow) -> None:
    """Its agents' authorizations go with it."""
    cut_off(tx, Cut.ACTIVITY, row.id)
    tx.delete(row)
    catalog_changed(tx)
    record(tx, Event.ACTIVITY_DELETED, f"activity:{row.id}")


def save_activity(tx: Transaction, settings: Settings, spec: ActivitySpec) -> Change:
    resource = get_resource(tx, settings, spec.resource)
    if resource.audience in builtin.RESOURCES:
        raise InputError("agents cannot act on the server's own resources")
    rival = tx.scalar(select(ActivityRow).filter_by(url=spec.url).where(ActivityRow.id != spec.id))
    if rival:
        raise ConflictError(f'the activity "{rival.id}" has that url already')

    row = tx.get(ActivityRow, spec.id)
    before = declaration_of(tx, row) if row else None
    change = compare(before, spec.model_dump() | {"resource": resource.audience})
    if change:
        row = row or ActivityRow(id=spec.id, managed=tx.origin.is_manifest)
        row.url, row.name, row.resource_id = spec.url, spec.name, resource.id
        tx.add(row)
        catalog_changed(tx)
        record_change(tx, Event.ACTIVITY_SAVED, f"activity:{spec.id}", change)
    return change
