"""The one place where a failure becomes a page, or the JSON API's error body."""

import structlog
from flask import Flask, Response, jsonify, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed

from authserver.core.errors import AuthserverError
from authserver.oauth.authorization_flow import RefusedToClientError
from authserver.oauth.errors import RefusedError
from authserver.web.dispatch import RETRY_SOON
from authserver.web.guard import ForgedFormError, NotSignedInError
from authserver.web.pages import places
from authserver.web.pages.authorize import send_answer
from authserver.web.pages.rendering import current_call, page, to_route

log = structlog.get_logger()


def register(flask: Flask) -> None:
    flask.register_error_handler(RefusedToClientError, _back_to_client)
    flask.register_error_handler(NotSignedInError, _to_sign_in)
    flask.register_error_handler(ForgedFormError, _try_again)
    flask.register_error_handler(RefusedError, _refused)
    flask.register_error_handler(HTTPException, _no_such_route)
    flask.register_error_handler(AuthserverError, _unavailable)
    flask.register_error_handler(Exception, _unexpected)


def _back_to_client(error: RefusedToClientError) -> Response:
    return send_answer(current_call(), error.answer)


def _to_sign_in(error: NotSignedInError) -> Response:
    return to_route(current_call(), places.SIGN_IN[error.kind])


def _try_again(error: ForgedFormError) -> Response:
    log.info("refused", reason=error.reason)
    # These forms post to the address that shows them, pending request included.
    shows_itself = request.path in (*places.SIGN_IN.values(), places.CONTINUE)
    query = current_call().query.encoded.decode("latin-1")
    retry = f"{request.path}?{query}".removesuffix("?") if shows_itself else "/"
    return _failure(403, "FORBIDDEN", "Please try that again", error.description, retry=retry)


def _refused(error: RefusedError) -> Response:
    if error.status_code == 403:
        return _failure(403, "FORBIDDEN", "You do not have access to this", error.description)
    return _failure(
        error.status_code,
        "UNAUTHORIZED" if error.status_code == 401 else "BAD_REQUEST",
        "This request cannot be used",
        error.description,
        advice="Go back to the application and start again. If it keeps happening, send this "
        "page to the people who run it.",
        protocol_error=error.error,
    )


def _no_such_route(error: HTTPException) -> Response:
    status = error.code or 400
    title = "There is no such page" if status == 404 else error.name
    code = error.name.upper().replace(" ", "_")
    response = _failure(status, code, title, "Check the address, or go back to where you were.")
    if isinstance(error, MethodNotAllowed):
        response.allow.update(error.valid_methods or ())
    return response


def _unavailable(error: AuthserverError) -> Response:
    log.error("unavailable", cause=str(error))
    response = _failure(
        503, "UNAVAILABLE", "Signing in is unavailable", "Reload this page in a moment."
    )
    response.headers.set(*RETRY_SOON)
    return response


def _unexpected(error: Exception) -> Response:
    log.error("unexpected error", exc_info=error)
    return _failure(
        500, "SERVER_ERROR", "Something went wrong", "The fault is ours, and is logged."
    )


def _failure(status: int, code: str, title: str, message: str, **values: str) -> Response:
    if request.path.startswith("/api/v1/"):
        response = jsonify(error={"code": code, "message": f"{title}. {message}"})
        response.status_code = status
        return response
    call = current_call()
    return page(
        call, "failure.html", status, title=title, message=message, request_id=call.id, **values
    )
