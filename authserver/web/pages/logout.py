"""The page to which an application sends a person to be signed out."""

from flask import Blueprint, Response

from authserver.accounts.sessions import find_session
from authserver.api.auth.signed_in import logout
from authserver.audit.events import Event, record_refusal
from authserver.core.phrases import phrase
from authserver.oauth.errors import RefusedError
from authserver.oauth.logout_requests import (
    PARAMETERS,
    LogoutRequest,
    end_what_the_hint_names,
    read_logout_request,
)
from authserver.oauth.parameters import Parameters
from authserver.web.call import Call
from authserver.web.declarations import ACTS_WHEN_OPENED, PUBLIC, Access, Credential
from authserver.web.operations import caller_of
from authserver.web.pages import places
from authserver.web.pages.journey import Journey
from authserver.web.pages.rendering import (
    form_page,
    from_our_own_site,
    message_page,
    see_other,
    to_route,
)
from authserver.web.pages.routing import allow

pages = Blueprint("logout", __name__)


@pages.get(places.LOGOUT)
@allow(ACTS_WHEN_OPENED)
def ask(call: Call) -> Response:
    if call.lacks_strict_cookies:
        return from_our_own_site(
            call, phrase("Signing you out"), _carrying(places.LOGOUT, call.query)
        )
    services, errors = call.services, []
    try:
        request = _read(call)
    except RefusedError as error:  # the person may still want to sign out
        record_refusal(
            services.database, call.origin, Event.SIGN_OUT, error.target, error.reason, error.sent
        )
        request, errors = LogoutRequest(), [error.description]
    with services.database.read() as session:
        signed_in = find_session(session, call.browser(request.account_kind), services.clock.now())
        is_settled = not errors and (signed_in is None or request.is_about(session, signed_in))
    if is_settled:
        return _sign_out(call, request)
    response = form_page(
        call,
        "logout.html",
        account=signed_in and signed_in.account,
        client=request.client,
        errors=errors,
        action=Journey(call, request.account_kind).through(places.LOGOUT_CONFIRMED)
        if errors
        else _carrying(places.LOGOUT_CONFIRMED, call.query),
        home=places.HOME[request.account_kind],
    )
    response.status_code = 400 if errors else 200
    return response


@pages.post(places.LOGOUT)
@allow(Access(Credential.NONE, cross_site_post=True))
def ask_by_post(call: Call) -> Response:
    """A POST from another site comes without the session cookie. The GET that follows has it."""
    return to_route(call, _carrying(places.LOGOUT, call.form))


@pages.post(places.LOGOUT_CONFIRMED)
@allow(PUBLIC)
def confirm(call: Call) -> Response:
    return _sign_out(call, _read(call))


def _read(call: Call) -> LogoutRequest:
    catalog = call.services.snapshots.fresh().catalog
    return read_logout_request(catalog, call.services.settings.issuer, call.query)


def _carrying(path: str, parameters: Parameters) -> str:
    return f"{path}?{parameters.only(*PARAMETERS).encoded.decode()}".removesuffix("?")


def _sign_out(call: Call, request: LogoutRequest) -> Response:
    kind = request.account_kind
    with call.services.database.read() as session:
        signed_in = find_session(session, call.browser(kind), call.services.clock.now())
        destination = request.destination(session, signed_in)
    if signed_in:
        call.origin = call.origin.acting_as(signed_in.account.label)
        logout(caller_of(call, kind))
    end_what_the_hint_names(call.services, call.origin, request)
    if destination:
        return see_other(destination)
    return message_page(
        call,
        phrase("You are signed out"),
        phrase("You can close this page."),
        phrase("Sign in"),
        Journey(call, kind).sign_in_path(),
    )
