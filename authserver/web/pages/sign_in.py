"""The sign-in pages: one for users, and one for admins."""

from dataclasses import replace

from flask import Blueprint, Response

from authserver.accounts.models import AccountKind
from authserver.accounts.sessions import SignedIn, SignInError, SignInFault
from authserver.oauth.authorization_flow import AuthorizationFlow
from authserver.web import cookies
from authserver.web.call import Call
from authserver.web.declarations import PUBLIC
from authserver.web.guard import session_cookie
from authserver.web.pages import places
from authserver.web.pages.authorize import already_answered
from authserver.web.pages.rendering import form_page, set_cookie, to_route
from authserver.web.pages.routing import allow

pages = Blueprint("sign_in", __name__)

_NO_MATCH = "That name and password do not match. Check both and try again."
_DISABLED = "This account is disabled. Ask an administrator for help."
_INCOMPLETE = "Enter your name and your password."


@allow(PUBLIC)
def sign_in(call: Call, kind: AccountKind) -> Response:
    call.services.snapshots.current()  # the database may not be prepared yet
    call.query.check("pending")
    flow = None
    if call.query.get("pending"):
        flow = AuthorizationFlow(call.services, call.origin, places.carried(call))
        if flow.is_answered():
            return already_answered(call, flow.request)
    if call.method != "POST":
        return _form(call, kind, flow, username=flow and flow.request.login_hint)

    call.form.check()
    username, password = call.form.get("username"), call.form.get("password")
    remember = call.form.get("remember") is not None
    if not username or not password:
        return _form(call, kind, flow, username=username, remember=remember, error=_INCOMPLETE)
    try:
        signed_in = call.services.sign_in(
            call.origin,
            kind,
            username,
            password,
            remember=remember,
            current_cookie=session_cookie(call, kind),
        )
    except SignInError as refusal:
        error = _DISABLED if refusal.fault is SignInFault.ACCOUNT_DISABLED else _NO_MATCH
        return _form(call, kind, flow, username=username, remember=remember, error=error)

    response = to_route(call, _next_path(call, kind, flow, signed_in))
    max_age = call.services.settings.lifetimes.remembered_session if remember else None
    set_cookie(call, response, cookies.SESSION[kind], signed_in.cookie, max_age)
    return response


def _next_path(
    call: Call, kind: AccountKind, flow: AuthorizationFlow | None, signed_in: SignedIn
) -> str:
    if flow is None:
        return places.HOME[kind]
    session = signed_in.session
    pending = replace(flow.pending, signed_in=(session.id, session.auth_time))
    return places.carrying(call, places.CONTINUE, pending)


def _form(
    call: Call, kind: AccountKind, flow: AuthorizationFlow | None, **values: object
) -> Response:
    return form_page(
        call,
        "sign_in.html",
        is_admin=kind is AccountKind.ADMIN,
        client=flow and flow.request.client,
        action=places.carrying(call, places.SIGN_IN[kind], flow.pending if flow else None),
        **values,
    )


for _kind, _path in places.SIGN_IN.items():
    pages.add_url_rule(_path, _kind, sign_in, methods=["GET", "POST"], defaults={"kind": _kind})
