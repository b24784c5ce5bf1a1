"""A user's personas, their roles, and finding other people's."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access.grants import Holder, held_by
from authserver.access.models import RoleGrant
from authserver.access.persona_search import MAX_BATCH, personas_by_id, search_personas
from authserver.access.removals import delete_persona
from authserver.access.self_service import switch_role, switchable_roles
from authserver.accounts.models import Persona
from authserver.accounts.personas import (
    PersonaSpec,
    create_persona,
    get_own_persona,
    personas_of,
    save_persona,
)
from authserver.api.caller import Caller
from authserver.api.operations import ACCOUNT_PREFIX, CHANGES, EDITS, READS, OpenTo, Operations
from authserver.api.shapes import Page, Paging, View, changes_to, merged, paginate
from authserver.core.changes import columns_of
from authserver.core.errors import ForbiddenError, InputError
from authserver.core.fields import Spec, Text, Time, as_list
from authserver.core.phrases import phrase
from authserver.core.rate_limits import RateLimit

api = Operations(ACCOUNT_PREFIX)

LOOKUPS = RateLimit("persona lookups", calls=60)

PersonaChanges: Any = changes_to(PersonaSpec)


class PersonaView(View):
    id: str
    username: str
    display_name: str


class OwnGrant(View):
    role: str
    on: str | None
    expires_at: Time | None


class SwitchView(View):
    role: str
    description: str | None
    enabled: bool


class Acting(Spec):
    acting: Text | None = Field(default=None, description="A persona's id or username.")


class ActingPaging(Acting, Paging):
    pass


class Search(Spec):
    starts_with: Text


class SearchAs(Search, Acting):
    pass


class Batch(Spec):
    ids: Annotated[list[Text], Field(min_length=1, max_length=MAX_BATCH), BeforeValidator(as_list)]


class Switch(Spec):
    enabled: bool


def acting_persona(session: Session, caller: Caller, query: Acting) -> Persona:
    """A token acts as its own persona. A session names one, unless the account has only one."""
    name = query.acting or caller.me.persona_id
    if name is None:
        first, *others = personas_of(session, caller.me.account_id)
        if others:
            raise InputError(phrase("acting: name one of your personas"))
        return first
    persona = get_own_persona(session, caller.me.account_id, name)
    if caller.me.persona_id not in (None, persona.id):
        raise ForbiddenError("another_persona", "this token acts as another of your personas")
    return persona


def _page(personas: Sequence[Persona]) -> Page[PersonaView]:
    return Page(items=[PersonaView.model_validate(persona) for persona in personas])


@api("GET /personas", READS)
def own(caller: Caller) -> Page[PersonaView]:
    """List your personas."""
    with caller.read() as session:
        return _page(personas_of(session, caller.me.account_id))


@api("POST /personas", EDITS, status=201, rate_limit=CHANGES)
def create(caller: Caller, body: PersonaSpec) -> PersonaView:
    """Create a persona. It starts with no grants."""
    with caller.write() as tx:
        return PersonaView.model_validate(create_persona(tx, caller.me.account_id, body))


@api("PATCH /personas/{persona}", EDITS, rate_limit=CHANGES)
def rename(caller: Caller, persona: str, body: PersonaChanges) -> PersonaView:
    """Rename one of your personas."""
    with caller.write() as tx:
        row = get_own_persona(tx, caller.me.account_id, persona)
        spec = PersonaSpec.of(**merged(columns_of(row, PersonaSpec.model_fields), body))
        return PersonaView.model_validate(save_persona(tx, row, spec))


@api("DELETE /personas/{persona}", EDITS, open_to=OpenTo.ALL_BUT_API_KEYS, rate_limit=CHANGES)
def delete(caller: Caller, persona: str) -> None:
    """Delete one of your personas, with its grants, offers and API keys."""
    with caller.write() as tx:
        delete_persona(tx, get_own_persona(tx, caller.me.account_id, persona))


@api("GET /people", READS, rate_limit=LOOKUPS)
def look_up(caller: Caller, query: Batch) -> Page[PersonaView]:
    """Look up personas by id. Unknown ids are left out."""
    with caller.read() as session:
        return _page(personas_by_id(session, query.ids))


@api("GET /people/search", READS, rate_limit=LOOKUPS)
def search(caller: Caller, query: SearchAs) -> Page[PersonaView]:
    """Search, by the start of a name, among those who share an object with you."""
    with caller.read() as session:
        searcher = acting_persona(session, caller, query)
        return _page(search_personas(session, query.starts_with, caller.now, searcher))


@api("GET /grants", READS)
def grants(caller: Caller, query: ActingPaging) -> Page[OwnGrant]:
    """List the live grants of your persona."""

    def view(grant: RoleGrant) -> OwnGrant:
        return OwnGrant(role=grant.role.name, on=grant.on_object, expires_at=grant.expires_at)

    with caller.read() as session:
        holder = Holder.persona(acting_persona(session, caller, query))
        rows = select(RoleGrant).where(holder.grants(), RoleGrant.live_at(caller.now))
        return paginate(session, rows, [RoleGrant.granted_at, RoleGrant.id], query, view)


@api("GET /roles", READS)
def switches(caller: Caller, query: Acting) -> Page[SwitchView]:
    """List the roles that you can switch on and off."""
    with caller.read() as session:
        holder = Holder.persona(acting_persona(session, caller, query))
        held = {
            grant.role_id for grant in held_by(session, holder, caller.now) if not grant.on_object
        }
        return Page(
            items=[
                SwitchView(role=role.name, description=role.description, enabled=role.id in held)
                for role in switchable_roles(session)
            ]
        )


@api("PUT /roles/{role}", EDITS, rate_limit=CHANGES)
def switch(caller: Caller, role: str, query: Acting, body: Switch) -> SwitchView:
    """Switch a self-service role on or off."""
    with caller.write() as tx:
        row = switch_role(tx, acting_persona(tx, caller, query), role, enabled=body.enabled)
        return SwitchView(role=row.name, description=row.description, enabled=body.enabled)
