"""The authorization endpoint and the consent page."""

from dataclasses import replace
from urllib.parse import urlsplit

from flask import Blueprint, Response, request

from authserver.accounts.browser import Browser
from authserver.accounts.models import AccountKind
from authserver.core.uris import web_origin
from authserver.core.urls import with_parameters
from authserver.oauth import consent
from authserver.oauth.authorization_answers import Answer
from authserver.oauth.authorization_entry import receive
from authserver.oauth.authorization_flow import AuthorizationFlow
from authserver.oauth.authorization_request import AuthorizationRequest
from authserver.oauth.authorization_steps import (
    AlreadyAnswered,
    NeedsConsent,
    NeedsPersona,
    NeedsSignIn,
    NeedsStepUp,
    NotAdmitted,
    Step,
)
from authserver.oauth.models import Registration
from authserver.oauth.parameters import Parameters
from authserver.oauth.pending import Pending
from authserver.oauth.redirect_uris import is_web, public_host
from authserver.web.call import Call
from authserver.web.declarations import ACTS_WHEN_OPENED, PUBLIC, Access, Credential
from authserver.web.pages import places
from authserver.web.pages.journey import Journey
from authserver.web.pages.language import follow_pending
from authserver.web.pages.rendering import (
    CONTENT_POLICY,
    form_page,
    frame_ancestors,
    page,
    see_other,
    to_route,
)
from authserver.web.pages.routing import allow

pages = Blueprint("authorize", __name__)

PATH = "/oauth/authorize"
TAKEN_KEY = "authserver.first_step"  # gives its result, if it has been taken already


@pages.get(PATH)
@allow(ACTS_WHEN_OPENED)
def authorize(call: Call) -> Response:
    taken = request.environ.get(TAKEN_KEY)
    return _show(call, *(taken() if taken else first_step(call)))


def first_step(call: Call) -> tuple[AuthorizationFlow, Step]:
    flow = _received(call, call.query)
    return flow, flow.advance(_browser(call, flow))


def _received(call: Call, sent: Parameters) -> AuthorizationFlow:
    catalog = call.services.snapshots.fresh().catalog
    pending = receive(call.services, call.origin, catalog, sent)
    follow_pending(call, pending)
    return AuthorizationFlow(call.services, call.origin, pending, catalog)


@pages.post(PATH)
@allow(Access(Credential.NONE, cross_site_post=True))
def authorize_by_post(call: Call) -> Response:
    """A POST from another site comes without the session cookie. The GET that follows has it."""
    flow = _received(call, call.form)
    return to_route(call, places.carrying(call, places.CONTINUE, flow.pending))


@pages.get(places.CONTINUE)
@allow(ACTS_WHEN_OPENED)
def resume(call: Call) -> Response:
    return _advance(call, places.carried(call))


@pages.post(places.CONTINUE)
@allow(PUBLIC)
def decide(call: Call) -> Response:
    call.form.check()
    if persona_id := call.form.get("persona"):
        picked = replace(places.carried(call), persona_id=persona_id[:64])
        return to_route(call, places.carrying(call, places.CONTINUE, picked))
    if call.form.get("decision") == "allow":
        return _advance(call, places.carried(call), approved=call.form.get("shown"))
    flow = AuthorizationFlow(call.services, call.origin, places.carried(call))
    return _show(
        call,
        flow,
        flow.decline(_browser(call, flow), a_step_up=call.form.get("decision") == "unmet"),
    )


def _advance(call: Call, pending: Pending, approved: str | None = None) -> Response:
    follow_pending(call, pending)
    flow = AuthorizationFlow(call.services, call.origin, pending)
    return _show(call, flow, flow.advance(_browser(call, flow), approved))


def _browser(call: Call, flow: AuthorizationFlow) -> Browser:
    return call.browser(flow.request.client.settings.account_kind)


def _show(call: Call, flow: AuthorizationFlow, step: Step) -> Response:
    request = flow.request
    sign_in = places.SIGN_IN[request.client.settings.account_kind]
    match step:
        case Answer():
            return send_answer(call, step)
        case AlreadyAnswered():
            return already_answered(call, request)
        case NeedsSignIn():
            providers = call.services.snapshots.current().catalog.providers
            if request.provider in providers and sign_in == places.SIGN_IN[AccountKind.USER]:
                sign_in = f"{sign_in}/{request.provider}"
            return to_route(call, places.carrying(call, sign_in, flow.pending))
        case NeedsStepUp(level):
            return Journey(call, request.client.settings.account_kind, flow.pending).to_sign_in(
                level
            )
        case NeedsPersona(personas):
            action = places.carrying(call, places.CONTINUE, flow.pending)
            return form_page(
                call, "personas.html", client=request.client, personas=personas, action=action
            )
        case NotAdmitted(account):
            unpicked = replace(flow.pending, persona_id=None)
            return page(
                call,
                "not_admitted.html",
                403,
                client=request.client,
                account=account,
                sign_in=places.carrying(call, sign_in, flow.pending),
                choose_again=flow.pending.persona_id
                and places.carrying(call, places.CONTINUE, unpicked),
            )
        case NeedsConsent(account, fingerprint, persona):
            return form_page(
                call,
                "consent.html",
                client=request.client,
                account=account,
                fingerprint=fingerprint,
                persona=persona,
                asks=consent.describe(request),
                destination=places.destination(call, request.address),
                is_local=not public_host(request.address.uri),
                user_code=request.address.user_code,
                published_at=request.client.registration is Registration.DOCUMENT
                and urlsplit(request.client.id).netloc,
                action=places.carrying(call, places.CONTINUE, flow.pending),
                sign_in=places.carrying(call, sign_in, flow.pending),
            )


def already_answered(call: Call, request: AuthorizationRequest) -> Response:
    home = places.application_home(request.address)
    return page(call, "already_signed_in.html", client=request.client, home=home)


def send_refusal(call: Call, answer: Answer) -> Response:
    """RFC 9700 §4.11.2: a stranger's faulty request must not carry a person off to their site."""
    address = answer.address
    # Browsers have schemes of their own, which open any site.
    is_lure = address.client.is_unverified and (public_host(address.uri) or not is_web(address.uri))
    if not is_lure or call.header("SEC_FETCH_DEST") != "document":
        return send_answer(call, answer)
    return page(
        call,
        "unverified_refusal.html",
        400,
        address=address,
        fields=answer.parameters,
        link=with_parameters(address.uri, answer.parameters),
        destination=places.destination(call, address),
    )


def redirect_for(answer: Answer) -> str | None:
    address = answer.address
    is_page = address.is_device or address.by_form_post
    return None if is_page else with_parameters(address.uri, answer.parameters)


def send_answer(call: Call, answer: Answer) -> Response:
    if url := redirect_for(answer):
        return see_other(url)
    address = answer.address
    if address.is_device:
        status = 400 if answer.parameters.get("error") not in (None, "access_denied") else 200
        return page(call, "device_done.html", status, client=address.client, **answer.parameters)
    response = page(call, "form_post.html", address=address, fields=answer.parameters)
    if is_web(address.uri):
        # An application may renew in a hidden frame, and this page only posts to it.
        ancestors = " ".join(["frame-ancestors", web_origin(address.uri), *frame_ancestors(call)])
        response.headers["Content-Security-Policy"] = f"{CONTENT_POLICY}; {ancestors}"
    return response
