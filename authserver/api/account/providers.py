"""The upstream identities that are linked to an account."""

from contextlib import suppress
from typing import Annotated

from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.access.builtin import USE_PROVIDERS
from authserver.accounts.factors.enrolled import require_a_way_in
from authserver.accounts.models import LinkedIdentity
from authserver.api.account.sessions import end_all_of
from authserver.api.caller import Caller
from authserver.api.operations import ACCOUNT_PREFIX, EDITS, OWN_CREDENTIALS, READS, Operations
from authserver.api.shapes import Page, View
from authserver.audit.events import Event, record
from authserver.core.errors import InputError, NotFoundError
from authserver.core.fields import Text, Time, TypedIn
from authserver.core.phrases import phrase
from authserver.core.settings import Settings
from authserver.core.uris import MAX_URI_LENGTH, split_uri, web_origin
from authserver.federation import accounts
from authserver.federation.kept_tokens import NoTokensError
from authserver.federation.trips import Trip

api = Operations(ACCOUNT_PREFIX)


class ProviderLink(View):
    id: str
    provider: str
    subject: str
    name: str | None
    linked_at: Time


class NewLink(TypedIn):
    provider: Text
    handle: Text | None = Field(default=None, description="For ATProto.")
    return_to: Annotated[str, Field(max_length=MAX_URI_LENGTH)] | None = Field(
        default=None, description="A page at one of cors.origins."
    )


class Departure(View):
    url: str


class UpstreamToken(View):
    access_token: str
    scope: str | None = None
    expires_at: Time | None = None


@api("GET /providers", READS)
def list_links(caller: Caller) -> Page[ProviderLink]:
    """List the upstream identities that are linked to your account."""
    with caller.read() as session:
        own = select(LinkedIdentity).filter_by(account_id=caller.me.account_id)
        rows = session.scalars(own.order_by(LinkedIdentity.provider, LinkedIdentity.subject))
        return Page(items=[ProviderLink.model_validate(row) for row in rows])


@api("POST /providers", EDITS, **OWN_CREDENTIALS)
def link(caller: Caller, body: NewLink) -> Departure:
    """Start to link an identity. Send this same browser to the URL."""
    services = caller.services
    provider = services.snapshots.fresh().catalog.providers.get(body.provider)
    if provider is None:
        raise NotFoundError(phrase("there is no such provider"))
    onward = (
        {"return_to": front_end_page(services.settings, body.return_to)} if body.return_to else {}
    )
    trip = Trip(provider.id, caller.now, onward, links_for=caller.signed_in.id, is_repeat=True)
    sent = {"handle": body.handle} if body.handle else {}
    return Departure(
        url=services.upstream.depart(caller.origin, caller.browser, provider, trip, sent)
    )


@api("DELETE /providers/{link_id}", EDITS, **OWN_CREDENTIALS)
def unlink(caller: Caller, link_id: str) -> None:
    """Unlink an upstream identity. You lose the roles that it gave, and your other sessions."""
    with caller.write() as tx:
        account = caller.session(tx).account
        accounts.unlink(tx, _own_link(caller, tx, link_id))
        require_a_way_in(tx, account)
        end_all_of(caller, tx, account, keep_current=True)  # whoever has it may have signed in


@api("POST /providers/{link_id}/token", USE_PROVIDERS)
def upstream_token(caller: Caller, link_id: str) -> UpstreamToken:
    """Get an access token for the provider's own API. It is refreshed if it has to be."""
    services = caller.services
    providers = services.snapshots.fresh().catalog.providers
    with caller.read() as session:
        provider = providers.get(_own_link(caller, session, link_id).provider)
    if provider is None or not provider.keep_tokens:
        raise NoTokensError
    token = UpstreamToken.model_validate(services.upstream.tokens(provider, link_id))
    with services.database.write(caller.origin) as tx:
        record(tx, Event.PROVIDER_TOKEN, f"user:{caller.me.account_id}", provider=provider.id)
    return token


def front_end_page(settings: Settings, url: str) -> str:
    with suppress(ValueError):
        split_uri(url)
        if web_origin(url) in settings.cors.origins:
            return url
    raise InputError("return_to: must be a page at one of cors.origins, without a fragment")


def _own_link(caller: Caller, session: Session, link_id: str) -> LinkedIdentity:
    own = select(LinkedIdentity).filter_by(id=link_id, account_id=caller.me.account_id)
    if found := session.scalar(own):
        return found
    raise NotFoundError(phrase("there is no such linked provider"))
