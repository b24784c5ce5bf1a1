"""Finding personas without handing out the directory."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access.models import RoleGrant
from authserver.accounts.models import Persona
from authserver.accounts.names import name_key

MAX_BATCH = 100
MAX_MATCHES = 20


def personas_by_id(session: Session, ids: Sequence[str]) -> Sequence[Persona]:
    found = select(Persona).where(Persona.id.in_(ids))
    return session.scalars(found.order_by(Persona.username_key)).all()


def search_personas(
    session: Session, prefix: str, now: int, sharing_with: Persona | None
) -> Sequence[Persona]:
    """By the start of either name. With `sharing_with`, only those with a role on its objects."""
    key = name_key(prefix)
    found = select(Persona).where(
        Persona.username_key.startswith(key, autoescape=True)
        | Persona.display_name_key.startswith(key, autoescape=True)
    )
    if sharing_with is not None:
        live = RoleGrant.live_at(now)
        objects = select(RoleGrant.on_object).filter_by(persona_id=sharing_with.id).where(live)
        others = select(RoleGrant.persona_id).where(live, RoleGrant.on_object.in_(objects))
        found = found.where(Persona.id.in_(others))
    return session.scalars(found.order_by(Persona.username_key).limit(MAX_MATCHES)).all()
