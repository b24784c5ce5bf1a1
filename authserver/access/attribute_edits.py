"""Changing a user's attributes, and ending the tokens that said otherwise."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import select

from authserver.access.custom_claims import attribute_and_default
from authserver.access.models import ResourceRow
from authserver.accounts.attributes import check_attributes_size
from authserver.accounts.models import Account
from authserver.accounts.subjects import cut_off_subject
from authserver.audit.events import Event, record_change
from authserver.core.changes import Change, assign, same
from authserver.core.database import Transaction


def set_attributes(tx: Transaction, account: Account, values: Mapping[str, Any]) -> Change:
    """None removes an attribute. Those that are not named stay as they are."""
    before = account.attributes
    changed = {name: new for name, new in values.items() if not same(before.get(name), new)}
    change = Change(False, {name: (before.get(name), new) for name, new in changed.items()})
    if not change:
        return change
    after = {name: value for name, value in (before | changed).items() if value is not None}
    check_attributes_size(after)
    if not before.keys().isdisjoint(changed) or not _with_defaults(tx).isdisjoint(changed):
        cut_off_subject(tx, account.id)  # tokens may carry the old value, or a role from it
    assign(account, {"attributes": after})
    record_change(tx, Event.ATTRIBUTES_CHANGED, account.label, change)
    return change


def _with_defaults(tx: Transaction) -> set[str]:
    """The attributes for which a token has a value even if its user has none."""
    declared = tx.scalars(select(ResourceRow.claims))
    sources = (source for claims in declared for source in claims.values())
    return {name for name, default in map(attribute_and_default, sources) if default is not None}
