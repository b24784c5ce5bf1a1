"""The pages of a sign-in: the password or a passkey, and then the second factor."""

from flask import Blueprint, Response

from authserver.access.runtime_settings import SignUp, runtime_settings
from authserver.accounts.factors.enrolled import enrolled_factors
from authserver.accounts.letters import SIGN_UP_PAGE
from authserver.accounts.models import AccountKind
from authserver.accounts.sessions import find_session
from authserver.api.auth import sign_in as steps
from authserver.core.phrases import phrase
from authserver.oauth.authorization_flow import AuthorizationFlow
from authserver.web.call import Call
from authserver.web.operations import caller_of
from authserver.web.pages import places
from authserver.web.pages.authorize import already_answered
from authserver.web.pages.forms import FormError, retyped, submit
from authserver.web.pages.journey import Journey, level_wanted
from authserver.web.pages.rendering import form_page, to_route
from authserver.web.pages.routing import for_each_kind

pages = Blueprint("sign_in", __name__)
_LOST_COOKIES = phrase(
    "One of your cookies cannot be read, so you cannot sign in. Clear this site's cookies."
)


@for_each_kind(pages, places.SIGN_IN, like=steps.login)
def sign_in(call: Call, kind: AccountKind) -> Response:
    services, caller, journey = call.services, caller_of(call, kind), Journey.of(call, kind)
    flow = journey.pending and AuthorizationFlow(services, call.origin, journey.pending)
    if flow and flow.is_answered():
        return already_answered(call, flow.request)
    typed, errors = {"username": flow.request.login_hint if flow else None}, []
    if call.method == "POST":
        typed = {name: call.form.get(name) for name in ("username", "remember")}
        try:
            return journey.after(_first_step(call, kind))
        except FormError as error:
            errors = error.lines

    with caller.read() as session:
        signed_in = find_session(session, caller.browser, caller.now) if journey.next else None
        can_sign_up = kind is AccountKind.USER and runtime_settings(session).sign_up is SignUp.OPEN
    return form_page(
        call,
        "sign_in.html",
        is_admin=kind is AccountKind.ADMIN,
        client=flow and flow.request.client,
        action=journey.through(places.SIGN_IN[kind]),
        is_repeat=signed_in is not None,
        typed=typed
        | ({"username": signed_in.account.username} if signed_in and not errors else {}),
        errors=[_LOST_COOKIES] if call.has_lost_cookies else errors,
        password_failed=bool(errors) and not call.form.get("credential"),
        passkey=services.sign_in.passkeys.are_possible and steps.passkey_options(caller).options,
        forgot=services.outbox.is_configured and journey.through(places.FORGOT[kind]),
        ways_in=journey.ways_in(again="yes" if signed_in else None),
        to_link=(journey.next or "").startswith(places.LINK),
        to_verify=(journey.next or "").startswith(places.VERIFY[kind]),
        sign_up=can_sign_up and journey.through(SIGN_UP_PAGE),
        cancel=flow and flow.request.client.settings.is_fapi and journey.end,
    )


def _first_step(call: Call, kind: AccountKind) -> steps.Progress:
    call.form.check()
    is_passkey = call.form.get("credential") is not None
    if not (is_passkey or (call.form.get("username") and call.form.get("password"))):
        raise FormError(phrase("Enter your name and your password."))
    progress: steps.Progress = submit(
        call, kind, steps.login_by_passkey if is_passkey else steps.login
    )
    return progress


@for_each_kind(pages, places.SECOND_FACTOR, like=steps.second_step_by_code)
def second_factor(call: Call, kind: AccountKind) -> Response:
    services, caller, journey = call.services, caller_of(call, kind), Journey.of(call, kind)
    level, faults = level_wanted(call), {}
    with caller.read() as session:
        first = services.sign_in.first_step(session, caller.browser, caller.now)
        if first is None:
            return journey.to_sign_in()
        methods = enrolled_factors(session, first.account.id).methods(level)
    if first.session and first.session.level >= level:
        return to_route(call, journey.end)
    if not methods and first.session:
        return to_route(call, journey.through(places.ENROL[kind], level=level, required="yes"))
    if not methods:
        return journey.to_sign_in()
    if call.method == "POST":
        step = (
            steps.second_step_by_passkey
            if call.form.get("credential")
            else steps.second_step_by_code
        )
        try:
            return journey.after(submit(call, kind, step))
        except FormError as error:
            is_by_code = step is steps.second_step_by_code and methods != ["passkey"]
            faults = error.beside(call, *["code"] if is_by_code else [], otherwise="code")

    has_passkey = "passkey" in methods and services.sign_in.passkeys.are_possible
    return form_page(
        call,
        "second_factor.html",
        account=first.account,
        methods=methods,
        typed=retyped(call),
        **faults,
        action=journey.through(places.SECOND_FACTOR[kind], level=level),
        passkey=has_passkey and steps.second_passkey_options(caller).options,
        can_trust=not first.session and services.settings.lifetimes.trusted_device,
        sign_in=journey.through(places.SIGN_IN[kind]),
        is_for_own_factors=first.session and not journey.pending,
        cancel=first.session and journey.pending and journey.end,
    )
