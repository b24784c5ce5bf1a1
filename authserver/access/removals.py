"""Removing what grants and offers hang on. Those are ended first, so everyone is told."""

from sqlalchemy import ColumnElement, select

from authserver.access import roles
from authserver.access.grants import revoke_grant
from authserver.access.models import Offer, RoleGrant, RoleRow
from authserver.access.offers import void_offers
from authserver.accounts import personas
from authserver.accounts.models import Persona
from authserver.audit.events import Event, record
from authserver.core.database import Transaction
from authserver.core.state import lock_state


def retire_object(tx: Transaction, on_object: str, reason: str | None) -> tuple[int, int]:
    """Returns how many grants and offers ended."""
    on_it = (RoleGrant.on_object == on_object, Offer.on_object == on_object)
    grants, offers = _end(tx, *on_it, reason)
    record(tx, Event.OBJECT_RETIRED, f"object:{on_object}", grants=grants, offers=offers)
    return grants, offers


def delete_role(tx: Transaction, role: RoleRow) -> None:
    roles.check_deletable(tx, role)
    _end(tx, RoleGrant.role_id == role.id, Offer.role_id == role.id, "The role was deleted.")
    roles.remove_role(tx, role)


def delete_persona(tx: Transaction, persona: Persona) -> None:
    end_personas_part(tx, persona)
    personas.remove_persona(tx, persona)


def end_personas_part(tx: Transaction, persona: Persona) -> None:
    its_offers = (Offer.sender_id == persona.id) | (Offer.recipient_id == persona.id)
    _end(tx, RoleGrant.persona_id == persona.id, its_offers, "The persona was deleted.")


def _end(
    tx: Transaction, grants: ColumnElement[bool], offers: ColumnElement[bool], reason: str | None
) -> tuple[int, int]:
    lock_state(tx)
    live = tx.scalars(select(RoleGrant).where(grants, RoleGrant.live_at(tx.now))).all()
    for grant in live:
        revoke_grant(tx, grant, reason)
    voided = void_offers(tx, offers, reason)
    tx.flush()
    return len(live), voided
