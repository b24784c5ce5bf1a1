"""Signing in through an upstream provider, and linking one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from flask import Blueprint, Response, abort

from authserver.access.builtin import SELF_SERVICE
from authserver.accounts.models import AccountKind
from authserver.accounts.sessions import find_session
from authserver.api.account.providers import front_end_page
from authserver.api.auth.sign_in import after_first_factor
from authserver.api.operations import EDITS
from authserver.audit.events import Event, record_refusal
from authserver.core.errors import ForbiddenError
from authserver.core.phrases import phrase
from authserver.core.state import lock_state
from authserver.federation.accounts import (
    AccountExistsError,
    NotAdmittedError,
    account_for,
    link_to,
    shown_name,
)
from authserver.federation.identity import Identity, LostTripError, UpstreamError
from authserver.federation.provider_spec import ProviderSettings
from authserver.federation.trips import Trip
from authserver.oauth.authorization_flow import AuthorizationFlow
from authserver.web.call import Call
from authserver.web.declarations import PUBLIC, Access, Credential
from authserver.web.forgery import refuse_forgery
from authserver.web.operations import caller_of
from authserver.web.pages import launches, places
from authserver.web.pages.journey import ONWARD_PURPOSE, Journey
from authserver.web.pages.language import follow_onward
from authserver.web.pages.rendering import form_page, from_our_own_site, page, see_other, to_route
from authserver.web.pages.routing import allow

pages = Blueprint("upstream", __name__)

USER = AccountKind.USER
START, CALLBACK = "/login/<provider_id>", "/login/<provider_id>/callback"
_LINKED = "/account/security"
_FROM_A_PLATFORM = Access(Credential.NONE, cross_site_post=True)
_SIGNED_IN = Access(Credential.SESSION, (USER,))
_RECENTLY = replace(_SIGNED_IN, resource=SELF_SERVICE, abilities=(EDITS,), changes_credentials=True)


@pages.route(START, methods=["GET", "POST"])
@allow(_FROM_A_PLATFORM)
def start(call: Call, provider_id: str) -> Response:
    """Another site can only make a person sign in as themself, as it could with a link."""
    provider, services = _provider(call, provider_id), call.services
    sent = call.query.as_dict() | (call.form.as_dict() if call.method == "POST" else {})
    if provider.type == "lti" and (detour := launches.before_departure(call, provider, sent)):
        return detour
    journey = Journey.of(call, USER)
    trip = Trip(provider.id, services.clock.now(), journey.onward, sent.get("invite"))
    trip.is_repeat = "again" in sent
    if journey.pending:
        request = AuthorizationFlow(services, call.origin, journey.pending).request
        if request.client.settings.account_kind is not USER:
            abort(404)
        trip.is_repeat |= request.wants_fresh_sign_in
        sent |= {"login_hint": request.login_hint} if request.login_hint else {}
    elif "return_to" in sent:
        trip.onward = {"return_to": front_end_page(services.settings, sent["return_to"])}

    def depart() -> Response:
        browser = call.browser(USER)
        response = see_other(services.upstream.depart(call.origin, browser, provider, trip, sent))
        return launches.with_mark(call, trip, response) if provider.type == "lti" else response

    if provider.type == "atproto":
        return _with_handle(call, provider, trip, sent, depart)
    return _explaining(call, provider, trip, depart)


@pages.route(CALLBACK, methods=["GET", "POST"])
@allow(replace(_FROM_A_PLATFORM, acts_when_opened=True))
def callback(call: Call, provider_id: str) -> Response:
    provider, upstream = _provider(call, provider_id), call.services.upstream
    is_launch = call.method == "POST" and provider.type == "lti"
    answer = launches.posted(call) if is_launch else call.query.as_dict()
    if is_launch:
        launches.recall_mark(call, answer.get("state", ""))
    try:
        trip = upstream.trips.find(call.browser(USER), answer.get("state", ""))
    except UpstreamError as error:
        return _failed(call, provider, None, error)
    follow_onward(call, trip.onward)
    if trip.awaits_owner:
        return to_route(call, Journey(call, USER).through(f"{places.LINK}/{trip.state}"))

    def arrive() -> Response:
        identity = upstream.arrive(provider, trip, answer)
        if identity.target is not None:
            trip.onward = {"return_to": launches.registered_target(call, provider, identity.target)}
        if trip.identity is None and _lacks_our_cookies(call):
            return _come_again(call, provider, upstream.hold(call.browser(USER), trip, identity))
        return (_link_as_asked if trip.links_for else _sign_in)(call, provider, trip, identity)

    return _explaining(call, provider, trip, arrive)


@pages.route(f"{places.LINK}/<state>", methods=["GET", "POST"])
@allow(_RECENTLY)
def link_after_signing_in(call: Call, state: str) -> Response:
    services, caller = call.services, caller_of(call, USER)
    trip = services.upstream.trips.find(caller.browser, state)
    provider = _provider(call, trip.provider_id)
    follow_onward(call, trip.onward)
    if trip.identity is None:
        raise LostTripError("state_unknown")
    if call.method != "POST":
        values: dict[str, Any] = {
            "name": shown_name(Identity(**trip.identity)),
            "action": f"{places.LINK}/{state}",
        }
        return form_page(
            call, "link.html", provider=provider, account=caller.signed_in.account, **values
        )

    def link() -> Response:
        identity = services.upstream.arrive(provider, trip, {})
        if call.form.get("decision") == "link":
            with caller.write() as tx:
                link_to(tx, services.keyring, provider, identity, caller.session(tx).account)
        journey, session = Journey.resumed(call, trip.onward), caller.signed_in
        if journey.pending and session.auth_time >= trip.started_at:
            made_for_it = replace(journey.pending, signed_in=(session.id, session.auth_time))
            journey = replace(journey, pending=made_for_it)
        return to_route(call, journey.end)

    return _explaining(call, provider, trip, link)


@pages.get(f"{places.ONWARD}/<ticket>")
@allow(_SIGNED_IN)
def onward(call: Call, ticket: str) -> Response:
    url = call.services.sign_in.tickets.read(ONWARD_PURPOSE, ticket)
    return see_other(url) if url else to_route(call, places.HOME[USER])


def _provider(call: Call, provider_id: str) -> ProviderSettings:
    provider = call.services.snapshots.fresh().catalog.providers.get(provider_id)
    if provider is None:
        abort(404)
    if provider.type == "lti":
        call.launched_from = provider.id
    return provider


def _lacks_our_cookies(call: Call) -> bool:
    """From another site, a POST comes without Lax cookies, and a GET without Strict ones."""
    return not call.is_framed_by_platform and (call.method == "POST" or call.lacks_strict_cookies)


def _come_again(call: Call, provider: ProviderSettings, state: str) -> Response:
    path = f"/login/{provider.id}/callback?state={state}"
    if call.lacks_strict_cookies:
        return from_our_own_site(call, phrase("Signing you in"), path)
    return to_route(call, path)


def _sign_in(call: Call, provider: ProviderSettings, trip: Trip, identity: Identity) -> Response:
    services, caller = call.services, caller_of(call, USER)
    try:
        with services.database.write(call.origin.acting_as(f"provider:{provider.id}")) as tx:
            account = account_for(tx, services.keyring, provider, identity, trip.invite)
    except AccountExistsError:
        _audit(call, provider, "account_exists")
        if provider.type == "lti":
            launches.sign_out_anyone_else(caller, identity)
        state = services.upstream.hold(caller.browser, trip, identity, for_owner=True)
        return to_route(call, Journey(call, USER).through(f"{places.LINK}/{state}"))
    if provider.type == "lti" and launches.has_just_signed_in(caller, account):
        return to_route(call, Journey.resumed(call, trip.onward).end)
    done = services.sign_in.with_upstream(call.origin, caller.browser, account)
    return Journey.resumed(call, trip.onward).after(after_first_factor(caller, done))


def _link_as_asked(
    call: Call, provider: ProviderSettings, trip: Trip, identity: Identity
) -> Response:
    with call.services.database.write(call.origin) as tx:
        lock_state(tx)
        session = find_session(tx, call.browser(USER), tx.now)
        if session is None or session.id != trip.links_for:
            raise LostTripError("session_ended")
        tx.origin = tx.origin.acting_as(session.account.label)
        link_to(tx, call.services.keyring, provider, identity, session.account)
    return to_route(call, Journey.resumed(call, trip.onward).next or f"{_LINKED}?done=link")


def _with_handle(
    call: Call,
    provider: ProviderSettings,
    trip: Trip,
    sent: dict[str, str],
    depart: Callable[[], Response],
) -> Response:
    """Each person has their own server, so we must know who it is before we can send them."""
    journey, errors, status = Journey.resumed(call, trip.onward), [], 200
    if call.method == "POST":
        # Or another site could name a server of its own, which signs the visitor in as it likes.
        refuse_forgery(call, PUBLIC)
        try:
            return depart()
        except UpstreamError as error:
            _audit(call, provider, error.reason)
            errors, status = [str(error)], error.status
    return form_page(
        call,
        "handle.html",
        status=status,
        provider=provider,
        action=journey.through(
            f"/login/{provider.id}", invite=trip.invite, again=sent.get("again")
        ),
        typed=sent.get("handle") or sent.get("login_hint"),
        field_errors={"handle": errors} if errors else {},
        sign_in=journey.sign_in_path(),
    )


def _explaining(
    call: Call, provider: ProviderSettings, trip: Trip, step: Callable[[], Response]
) -> Response:
    try:
        return step()
    except UpstreamError as error:
        return _failed(call, provider, trip, error)
    except ForbiddenError as error:  # such as an invitation that has run out
        return _failed(call, provider, trip, NotAdmittedError(error.reason, advice=str(error)))


def _failed(
    call: Call, provider: ProviderSettings, trip: Trip | None, error: UpstreamError
) -> Response:
    """The other ways in lead to where the person was going."""
    _audit(call, provider, error.reason)
    journey = Journey.resumed(call, trip.onward if trip else {})
    is_linking = bool(trip and trip.links_for)
    return page(
        call,
        "upstream_failure.html",
        error.status,
        provider=provider,
        message=str(error),
        ways_in=() if is_linking else journey.ways_in(invite=trip and trip.invite),
        sign_in=journey.sign_in_path(),
        account=is_linking and _LINKED,
        request_id=call.id,
    )


def _audit(call: Call, provider: ProviderSettings, reason: str) -> None:
    record_refusal(
        call.services.database, call.origin, Event.SIGN_IN, f"provider:{provider.id}", reason
    )
