"""`/api/v1/auth/verify`, which a reverse proxy asks about each request that it gets."""

import re
from urllib.parse import quote, unquote

from flask import Blueprint, Response
from sqlalchemy.orm import Session

from authserver.accounts.models import AccountKind, BrowserSession
from authserver.accounts.personas import first_persona_id
from authserver.accounts.sessions import find_session, note_use
from authserver.core.credentials import Prefix
from authserver.core.errors import InputError
from authserver.core.uris import web_origin
from authserver.oauth.proxy_check import Demand, Passer, ProxyCheck
from authserver.oauth.proxy_sessions import CALLBACK_PATH, find_proxy_session
from authserver.oauth.snapshots import Snapshot
from authserver.web.bound_tokens import held_token
from authserver.web.call import Call
from authserver.web.cookies import proxied_cookie
from authserver.web.credentials import NotSignedInError, presented_key
from authserver.web.declarations import Access, Credential
from authserver.web.json_api.proxied_visit import Visit
from authserver.web.pages.routing import allow

pages = Blueprint("verify", __name__)

PATH = "/api/v1/auth/verify"
_AS_IS_IN_HEADERS = "!\"#$&'()*+/:;<=>?@[]^`{|}"


@pages.get(PATH)
@allow(Access(Credential.FORWARDED))
def verify(call: Call) -> Response:
    services, demand = call.services, _demand(call)
    snapshot, now = services.snapshots.fresh(), services.clock.now()
    if call.bearer is not None:
        return _passed(_by_bearer(call, snapshot, demand, call.bearer))

    with services.database.read() as database:
        check = ProxyCheck(database, snapshot.catalog.policy, demand, now)
        visit = Visit.of(call, check, demand)
        signed_in, persona_id = _signed_in(call, database, visit)
        if signed_in and signed_in.level < snapshot.catalog.policy.level_for(
            database, signed_in.account, now
        ):
            signed_in = None  # the way back in leads past the second factor
        if signed_in:
            call.origin = call.origin.acting_as(signed_in.account.label)
        is_callback = visit is not None and visit.path.startswith(CALLBACK_PATH)
        passer = check.of_session(signed_in, persona_id) if signed_in and not is_callback else None
    if signed_in and passer:
        note_use(services.database, signed_in, now)
        return _passed(passer)
    if visit and is_callback:
        return visit.arrive(is_signed_in=signed_in is not None)
    if visit and visit.is_navigation:
        return visit.depart(visit.path)
    raise NotSignedInError


def _demand(call: Call) -> Demand:
    """Elsewhere an empty value is absent. Here it is a variable that the proxy failed to set."""
    if re.search(rb"(^|&)ability=?(&|$)", call.query.encoded):
        raise InputError("ability: must not be empty")
    if len(call.query.get_all("resource")) > 1:
        raise InputError("resource: is repeated")
    return Demand.of(**call.query.as_dict())


def _by_bearer(call: Call, snapshot: Snapshot, demand: Demand, bearer: str) -> Passer:
    services, now = call.services, call.services.clock.now()
    key = presented_key(call, bearer) if bearer.startswith(Prefix.API_KEY) else None
    claims = None if key else held_token(call, snapshot, bearer, *_as_sent(call))
    with services.database.read() as database:
        check = ProxyCheck(database, snapshot.catalog.policy, demand, now)
        if key is None:
            return check.of_token(claims or {})
        passer = check.of_key(key)
    note_use(services.database, key, now)
    return passer


def _as_sent(call: Call) -> tuple[str, list[str]]:
    """The method and the URL that a DPoP proof must name.

    A visitor chooses the Host, so it must be one of the resource's own.
    """
    scheme, host, uri = (call.forwarded(name) for name in ("PROTO", "HOST", "URI"))
    path = unquote(uri.partition("?")[0], "latin-1")
    policy = call.services.snapshots.current().catalog.policy
    resource = policy.resource_for(call.query.get("resource") or "")
    own = [*resource.proxied_origins, web_origin(resource.api_base_url)] if resource else []
    named = f"{scheme}://{host}".lower()
    origins = [each for each in own if named in (each, f"{each}:443", f"{each}:80")]
    return call.forwarded("METHOD"), [origin + path for origin in origins]


def _signed_in(
    call: Call, database: Session, visit: Visit | None
) -> tuple[BrowserSession | None, str | None]:
    """By the application's cookie, or by the server's own where the two share a host."""
    now = call.services.clock.now()
    cookie = call.cookie(proxied_cookie(visit.origin, "app")) if visit else None
    if visit and cookie and (found := find_proxy_session(database, visit.origin, cookie, now)):
        return found
    session = find_session(database, call.browser(AccountKind.USER), now)
    return session, first_persona_id(database, session.account) if session else None


def _passed(passer: Passer) -> Response:
    """Every header is sent, if only empty, so that it replaces any that the visitor made up."""
    identity = passer.identity
    values = {
        "Subject": [passer.subject],
        "Actor-Type": [passer.actor_type],
        "Persona": [passer.persona],
        "User": [identity.get("preferred_username")],
        "Name": [identity.get("name")],
        "Email": [identity.get("email") if identity.get("email_verified") else None],
        "Roles": passer.permissions.get("roles", ()),
        "Abilities": passer.permissions["abilities"],
    }
    headers = {
        f"X-Auth-{name}": ",".join(quote(item, _AS_IS_IN_HEADERS) for item in items if item)
        for name, items in values.items()
    }
    return Response(headers=headers)
