"""Declaring activities: the pages on which agents act."""

from typing import Annotated

from sqlalchemy import select

from authserver.access import builtin
from authserver.access.models import ResourceRow
from authserver.access.resources import get_resource
from authserver.audit.events import Event, record_change
from authserver.core.changes import Change, compare
from authserver.core.database import Transaction
from authserver.core.errors import InputError
from authserver.core.fields import SecureUrl, Spec, Text, matching
from authserver.core.settings import Settings
from authserver.core.state import catalog_changed
from authserver.oauth.models import ActivityRow


class ActivitySpec(Spec):
    id: Annotated[Text, matching(r"\S+", "a name without spaces")]
    url: Annotated[SecureUrl, matching(r"[^*]+", "exact: wildcards are not supported")]
    name: Text | None = None
    resource: Text


def save_activity(tx: Transaction, settings: Settings, spec: ActivitySpec) -> Change:
    resource = get_resource(tx, settings, spec.resource)
    if resource.audience in builtin.RESOURCES:
        raise InputError("agents cannot act on the server's own resources")
    rival = tx.scalar(select(ActivityRow).filter_by(url=spec.url).where(ActivityRow.id != spec.id))
    if rival:
        raise InputError(f'the activity "{rival.id}" has that url already')

    row = tx.get(ActivityRow, spec.id)
    before = None
    if row:
        audience = tx.get_one(ResourceRow, row.resource_id).audience
        before = {"url": row.url, "name": row.name, "resource": audience}
    change = compare(before, {"url": spec.url, "name": spec.name, "resource": resource.audience})
    if change:
        tx.merge(ActivityRow(id=spec.id, url=spec.url, name=spec.name, resource_id=resource.id))
        catalog_changed(tx)
        record_change(tx, Event.ACTIVITY_SAVED, f"activity:{spec.id}", change)
    return change
