"""The pages that ask for a link by mail, and those that the links lead to.

Mail scanners open links and run their scripts, so only pressing the button spends one.
"""

from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode

from flask import Blueprint, Response

from authserver.accounts.links import DeadLinkError, Purpose, find_link
from authserver.accounts.models import AccountKind
from authserver.api.auth.passwords import NO_MAIL, confirm_reset, request_reset
from authserver.api.auth.sign_up import verify_email
from authserver.core.phrases import phrase
from authserver.web.call import Call
from authserver.web.operations import caller_of
from authserver.web.pages import places
from authserver.web.pages.forms import FormError, audit_refusal, submit
from authserver.web.pages.journey import Journey
from authserver.web.pages.rendering import form_page, message_page
from authserver.web.pages.routing import for_each_kind

pages = Blueprint("mailed_links", __name__)


def ask_for_address(
    call: Call, kind: AccountKind, function: Callable[..., Any], template: str, action: str
) -> Response:
    journey, typed, faults = Journey.of(call, kind), None, {}
    if call.method == "POST":
        try:
            message = submit(call, kind, function).message
            return message_page(
                call,
                phrase("Check your mail"),
                message,
                phrase("Back to sign-in"),
                journey.sign_in_path(),
            )
        except FormError as error:
            typed, faults = call.form.get("email"), error.beside(call, "email")
    return form_page(
        call,
        template,
        action=journey.through(action),
        typed=typed,
        sign_in=journey.sign_in_path(),
        **faults,
    )


@for_each_kind(pages, places.FORGOT, like=request_reset)
def forgot(call: Call, kind: AccountKind) -> Response:
    if not call.services.outbox.is_configured:
        return message_page(
            call,
            phrase("Forgot your password?"),
            NO_MAIL,
            phrase("Back to sign-in"),
            places.SIGN_IN[kind],
        )
    return ask_for_address(call, kind, request_reset, "forgot_password.html", places.FORGOT[kind])


@for_each_kind(pages, places.RESET, like=confirm_reset)
def reset(call: Call, kind: AccountKind) -> Response:
    try:
        return _follow(
            call, kind, Purpose.RESET, confirm_reset, places.RESET[kind], places.SIGN_IN[kind]
        )
    except DeadLinkError as error:
        return _dead(call, error, phrase("Ask for a new link"), places.FORGOT[kind])


@for_each_kind(pages, places.VERIFY, like=verify_email)
def verify(call: Call, kind: AccountKind) -> Response:
    try:
        return _follow(
            call,
            kind,
            Purpose.VERIFICATION,
            verify_email,
            places.VERIFY[kind],
            places.ACCOUNT[kind],
        )
    except DeadLinkError as error:
        return _dead(call, error, phrase("Go to your account"), places.ACCOUNT[kind])


def _follow(
    call: Call,
    kind: AccountKind,
    purpose: Purpose,
    spend: Callable[..., Any],
    path: str,
    onward: str,
) -> Response:
    caller, token, faults = caller_of(call, kind), call.query.get("token") or "", {}
    with caller.read() as session:
        link, account = find_link(session, purpose, kind, token, caller.now)
    if call.method == "POST":
        try:
            return message_page(
                call,
                phrase("Done"),
                submit(call, kind, spend, token=token).message,
                phrase("Continue"),
                onward,
            )
        except FormError as error:
            faults = error.beside(call, "password")
    action = f"{path}?{urlencode({'token': token})}"
    return form_page(
        call,
        f"link_{purpose}.html",
        action=action,
        account=account,
        address=link.address,
        sign_in=Journey.back_to(call, kind, path).sign_in_path(),
        **faults,
    )


def _dead(call: Call, error: DeadLinkError, label: str, onward: str) -> Response:
    audit_refusal(call, error.reason)
    return message_page(call, phrase("This link no longer works"), str(error), label, onward, 400)
