"""The one guard. It enforces a route's declaration before the route's own code runs.

It reads the body only for a credential that its standard puts there.
"""

import hmac
from collections.abc import Collection

from authserver.access.grants import held_by, holder_of
from authserver.access.resources import audience_key
from authserver.accounts.models import AccountKind
from authserver.accounts.sessions import find_session
from authserver.core.fields import web_origin
from authserver.oauth.client_authentication import authenticate_client
from authserver.oauth.errors import (
    InsufficientScopeError,
    InvalidRequestError,
    InvalidTokenError,
    RefusedError,
)
from authserver.web import cookies
from authserver.web.call import Call
from authserver.web.declarations import Access, Credential

CSRF_FIELD = "csrf_token"
_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")


class NotSignedInError(Exception):
    def __init__(self, kind: AccountKind) -> None:
        super().__init__(kind)
        self.kind = kind


class ForgedFormError(RefusedError):
    error = "invalid_request"
    status_code = 403


class NoTokenError(InvalidTokenError):
    """RFC 6750 §3.1: its challenge carries no error code."""


def admit(call: Call, access: Access) -> None:
    call.check_size()
    match access.credential:
        case Credential.CLIENT | Credential.CONFIDENTIAL_CLIENT:
            _admit_client(call, access)
        case Credential.ACCESS_TOKEN:
            _admit_token(call, access)
        case Credential.SESSION:
            _admit_session(call, access)
    if call.method not in _SAFE_METHODS and access.checks_forgery:
        _refuse_forgery(call)


def _admit_client(call: Call, access: Access) -> None:
    call.form.check()
    call.client = authenticate_client(
        call.services.snapshots.current().catalog.clients,
        call.header("AUTHORIZATION"),
        call.form,
        allow_public=access.credential is Credential.CLIENT,
    )
    call.origin = call.origin.acting_as(call.client.label)


def _admit_token(call: Call, access: Access) -> None:
    services, bearer = call.services, _bearer_token(call)
    snapshot = services.snapshots.fresh()
    token = snapshot.live_access_token(bearer, services.settings.issuer, services.clock.now())
    if access.resource:
        audience = snapshot.catalog.policy.builtin[access.resource].audience
        if audience_key(token["aud"]) != audience_key(audience):
            raise InvalidTokenError("wrong_audience", "The access token is for another resource.")
    if token["actor_type"] not in access.account_kinds:
        raise InsufficientScopeError("wrong_actor_type", "This kind of token is not accepted here.")
    if access.scope and access.scope not in token.get("scope", "").split():
        raise InsufficientScopeError("scope_missing", f"The scope {access.scope} is required.")
    _require_abilities(access, token["abilities"])
    call.token = token
    call.origin = call.origin.acting_as(f"{token['actor_type']}:{token['sub']}")


def _bearer_token(call: Call) -> str:
    """From the header or the form (RFC 6750 §2), and never the query, which ends up in logs."""
    scheme, _, value = call.header("AUTHORIZATION").partition(" ")
    in_header = value.strip() if scheme.lower() == "bearer" else None
    in_form = None
    if call.method == "POST" and call.has_form:
        call.form.check()
        in_form = call.form.get("access_token")
    if in_header and in_form:
        raise InvalidRequestError("two_tokens", "Send the access token in one place only.")
    if token := in_header or in_form:
        return token
    raise NoTokenError("token_missing", "Send an access token as Authorization: Bearer.")


def _admit_session(call: Call, access: Access) -> None:
    services, kind = call.services, access.account_kinds[0]
    policy = services.snapshots.current().catalog.policy
    with services.database.read() as database:
        session = find_session(database, kind, session_cookie(call, kind), services.clock.now())
        if session is None:
            raise NotSignedInError(kind)
        if access.resource:
            grants = held_by(database, holder_of(database, session.account))
            held = policy.entitlement(grants, policy.builtin[access.resource], kind)
            _require_abilities(access, held.abilities)
    call.session = session
    call.origin = call.origin.acting_as(session.account.label)


def session_cookie(call: Call, kind: AccountKind) -> str | None:
    return call.cookie(cookies.SESSION[kind])


def _require_abilities(access: Access, held: Collection[str]) -> None:
    for ability in access.abilities:
        if ability not in held:
            raise InsufficientScopeError("ability_missing", f"The ability {ability} is required.")


def _refuse_forgery(call: Call) -> None:
    """A browser says where a form came from, which holds even after the CSRF cookie is lost.

    Where it does not say, the form must repeat that cookie.
    """
    site, origin = call.header("SEC_FETCH_SITE"), call.header("ORIGIN")
    if site == "same-origin":
        return
    if site not in ("", "none") or origin not in ("", web_origin(call.services.settings.issuer)):
        raise ForgedFormError("form_from_another_site", "The form was sent from another site.")
    expected = call.cookie(cookies.CSRF)
    offered = call.form.get(CSRF_FIELD) or ""
    if not expected or not hmac.compare_digest(expected.encode(), offered.encode()):
        raise ForgedFormError(
            "form_token_wrong", "The page was open for a long time, or cookies are turned off."
        )
