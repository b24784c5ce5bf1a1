"""Inserts an event, with the proof that a holder of the key wrote it."""

import json
from collections.abc import Mapping
from typing import Any

from authserver.audit.key import AuditKey, AuditKeyStore
from authserver.audit.models import AuditEvent
from authserver.core.credentials import new_id
from authserver.core.database import Transaction


def key_of(tx: Transaction) -> AuditKey:
    store: AuditKeyStore = tx.info[AuditKeyStore]
    return store.key(tx)


def add_event(
    tx: Transaction, details: Mapping[str, Any], *, count: int = 1, **columns: object
) -> AuditEvent:
    event = AuditEvent(count=count, details=json.dumps(details), nonce=new_id(), **columns)
    event.outcome = "refused" if event.reason else "success"
    event.proof = key_of(tx).proof(event)
    tx.add(event)
    return event
