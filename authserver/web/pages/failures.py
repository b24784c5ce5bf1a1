"""The one place where a failure becomes a page, or the JSON API's error body."""

import structlog
from flask import Flask, Response, jsonify, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed

from authserver.accounts.faults import SignInError
from authserver.core.errors import (
    AuthserverError,
    ConflictError,
    ForbiddenError,
    InputError,
    NotFoundError,
)
from authserver.core.phrases import phrase
from authserver.core.rate_limits import RateLimitedError
from authserver.oauth.authorization_answers import RefusedToClientError
from authserver.oauth.demands import StepUpError
from authserver.oauth.errors import RefusedError
from authserver.web.credentials import NotSignedInError
from authserver.web.dispatch import RETRY_SOON, challenge
from authserver.web.forgery import ForgedFormError
from authserver.web.pages import places
from authserver.web.pages.authorize import send_refusal
from authserver.web.pages.forms import audit_refusal
from authserver.web.pages.journey import OWN_PAGE, Journey
from authserver.web.pages.rendering import current_call, page
from authserver.web.pages.wording import wait

log = structlog.get_logger()


_NO_ACCESS = phrase("You do not have access to this")
_INPUT_FAULTS = {NotFoundError: (404, "NOT_FOUND"), ConflictError: (409, "CONFLICT")}


def register(flask: Flask) -> None:
    flask.register_error_handler(RefusedToClientError, _back_to_client)
    flask.register_error_handler(NotSignedInError, to_sign_in)
    flask.register_error_handler(StepUpError, to_sign_in)
    flask.register_error_handler(SignInError, _not_signed_in)
    flask.register_error_handler(ForgedFormError, _try_again)
    flask.register_error_handler(RefusedError, _refused)
    flask.register_error_handler(InputError, _not_accepted)
    flask.register_error_handler(RateLimitedError, _too_many)
    flask.register_error_handler(HTTPException, _no_such_route)
    flask.register_error_handler(AuthserverError, _unavailable)
    flask.register_error_handler(Exception, _unexpected)


def _back_to_client(error: RefusedToClientError) -> Response:
    return send_refusal(current_call(), error.answer)


def to_sign_in(error: NotSignedInError | StepUpError) -> Response:
    if _is_api():
        return _refused(error)
    call, is_step_up = current_call(), isinstance(error, StepUpError)
    try:
        journey = Journey.back_to(call, call.access.account_kinds[0], request.path)
    except RefusedError as damaged:
        return _refused(damaged)
    if is_step_up:
        _audit(error.reason)
    return journey.to_sign_in(getattr(error, "level", None))


def _not_signed_in(error: SignInError) -> Response:
    response = _failure(401, "UNAUTHORIZED", phrase("You are not signed in"), str(error))
    response.headers["WWW-Authenticate"] = 'Bearer realm="authserver"'
    return response


def _try_again(error: ForgedFormError) -> Response:
    _audit(error.reason)
    return _failure(
        403, "FORBIDDEN", phrase("Please try that again"), error.description, retry=_form_path()
    )


def _form_path() -> str:
    """Most forms post to the address that shows them, pending request included."""
    if page := OWN_PAGE.match(request.path):
        return page[0].removesuffix("/profile")
    if request.path in places.SIGN_OUT.values():
        return "/"
    return f"{request.path}?{current_call().query.encoded.decode('latin-1')}".removesuffix("?")


def _refused(error: RefusedError) -> Response:
    status = error.status_code
    if status in (401, 403):
        _audit(error.reason)
        required = getattr(error, "required", None)
        code = "UNAUTHORIZED" if status == 401 else "FORBIDDEN"
        code = "STEP_UP_REQUIRED" if isinstance(error, StepUpError) else code
        response = _failure(status, code, _NO_ACCESS, error.description, required=required)
        call = current_call()
        response.headers.extend(challenge(call, call.access, error))
        return response
    return _failure(
        status,
        "BAD_REQUEST",
        phrase("This request cannot be used"),
        error.description,
        advice=phrase(
            "Go back to the application and start again. If it keeps happening, send this "
            "page to the people who run it."
        ),
        protocol_error=error.error,
    )


def _not_accepted(error: InputError) -> Response:
    if isinstance(error, ForbiddenError):
        _audit(error.reason)
        return _failure(403, "FORBIDDEN", _NO_ACCESS, str(error), required=error.required)
    status, code = _INPUT_FAULTS.get(type(error), (400, "BAD_REQUEST"))
    if reason := getattr(error, "reason", None):
        _audit(reason)
    return _failure(status, code, phrase("This request cannot be used"), str(error))


def _too_many(error: RateLimitedError) -> Response:
    _audit("rate_limited")
    response = _failure(
        429,
        "RATE_LIMITED",
        phrase("Too many attempts"),
        wait(error.retry_after),
        retry_after=error.retry_after,
        retry=_form_path(),
    )
    response.headers["Retry-After"] = str(error.retry_after)
    return response


def _audit(reason: str) -> None:
    audit_refusal(current_call(), reason)


def _is_api() -> bool:
    return request.path.startswith("/api/v1/")


def _no_such_route(error: HTTPException) -> Response:
    status = error.code or 400
    title = (
        phrase("There is no such page") if status == 404 else phrase("This request cannot be used")
    )
    code = error.name.upper().replace(" ", "_")
    response = _failure(
        status, code, title, phrase("Check the address, or go back to where you were.")
    )
    if isinstance(error, MethodNotAllowed):
        response.allow.update(error.valid_methods or ())
    return response


def _unavailable(error: AuthserverError) -> Response:
    log.error("unavailable", cause=str(error))
    response = _failure(
        503, "UNAVAILABLE", phrase("Signing in is unavailable"), phrase("Try again in a moment.")
    )
    response.headers.set(*RETRY_SOON)
    return response


def _unexpected(error: Exception) -> Response:
    log.error("unexpected error", exc_info=error)
    return _failure(
        500,
        "SERVER_ERROR",
        phrase("Something went wrong"),
        phrase("The fault is ours, and is logged."),
    )


def _failure(status: int, code: str, title: str, message: str, **values: object) -> Response:
    if _is_api():
        body = {"code": code, "message": message, "required": values.get("required")}
        response = jsonify(error={name: value for name, value in body.items() if value})
        response.status_code = status
        return response
    call = current_call()
    return page(
        call, "failure.html", status, title=title, message=message, request_id=call.id, **values
    )
