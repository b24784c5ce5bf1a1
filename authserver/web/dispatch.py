"""Runs an endpoint: CORS, the guard, the handler, and the one rendering of protocol errors."""

from collections.abc import Iterator

import structlog

from authserver.access.resources import ALGS
from authserver.audit.events import record_refusal
from authserver.core.errors import AuthserverError
from authserver.core.rate_limits import RateLimitedError
from authserver.oauth.demands import StepUpError
from authserver.oauth.errors import (
    InsufficientScopeError,
    InvalidClientError,
    InvalidTokenError,
    RefusedError,
)
from authserver.web.bound_tokens import NeedsDpopError
from authserver.web.call import Call
from authserver.web.cors import cors_headers
from authserver.web.credentials import NoTokenError
from authserver.web.declarations import Access, Credential
from authserver.web.endpoints import Endpoint, Headers, Reply, json_reply
from authserver.web.guard import admit

log = structlog.get_logger()

RETRY_SOON = ("Retry-After", "2")
_REALM, _PROOF_ALGS = 'realm="authserver"', f'algs="{" ".join(ALGS)}"'
_MAY_BE_BOUND = Credential.ACCESS_TOKEN | Credential.INITIAL_ACCESS_TOKEN | Credential.FORWARDED


def dispatch(call: Call, endpoint: Endpoint) -> Reply:
    reply = Reply(204)
    try:
        # On errors too, or a page could not tell an expired token from a network fault.
        cors = cors_headers(call, endpoint.access.cors, endpoint.methods)
    except AuthserverError:
        cors = []
    if call.method != "OPTIONS":
        reply = _answer(call, endpoint)
    reply.headers += cors + call.reply_headers
    return reply


def _answer(call: Call, endpoint: Endpoint) -> Reply:
    if call.method not in endpoint.methods:
        methods = ", ".join(endpoint.methods)
        return _error(405, "invalid_request", f"Use {methods}.", [("Allow", methods)])
    try:
        try:
            admit(call, endpoint.access)
            return endpoint.handle(call)
        except RefusedError as error:
            if (event := endpoint.refusals_are) and not error.is_routine:
                database = call.services.database
                call.services.snapshots.current()  # the database may not be prepared yet
                record_refusal(database, call.origin, event, error.target, error.reason, error.sent)
            headers = challenge(call, endpoint.access, error)
            return _error(error.status_code, error.error, error.description, headers)
    except RateLimitedError as error:
        return _error(
            429,
            "temporarily_unavailable",
            "Too many requests.",
            [("Retry-After", str(error.retry_after))],
        )
    except AuthserverError as error:
        # Never `invalid_grant`, on which clients throw their tokens away.
        log.error("unavailable", cause=str(error))
        return _error(503, "temporarily_unavailable", "Try again shortly.", [RETRY_SOON])
    except Exception:
        log.exception("unexpected error")
        return _error(500, "server_error", f"The server's log has the cause, under {call.id}.", [])


def _error(status: int, code: str, description: str, headers: Headers) -> Reply:
    return json_reply({"error": code, "error_description": description}, status, headers)


def challenge(call: Call, access: Access, error: RefusedError) -> Headers:
    """RFC 9449 §7.2: both schemes are offered, and the error is in the one that was used."""
    if isinstance(error, InvalidClientError):
        return [("WWW-Authenticate", f"Basic {_REALM}")]
    if not isinstance(error, InvalidTokenError | InsufficientScopeError):
        return []
    details = list(_details(error))
    if not access.credentials & _MAY_BE_BOUND:
        parts = [f"Bearer {_REALM}", *details]
    elif details and (call.uses_dpop_scheme or isinstance(error, NeedsDpopError)):
        parts = [f"DPoP {', '.join(details)}", _PROOF_ALGS]
    else:
        parts = [f"Bearer {_REALM}", *details, f"DPoP {_PROOF_ALGS}"]
    return [("WWW-Authenticate", ", ".join(parts))]


def _details(error: RefusedError) -> Iterator[str]:
    if not isinstance(error, NoTokenError):
        yield f'error="{error.error}", error_description="{error.description}"'
    if isinstance(error, StepUpError):  # RFC 9470 §3
        yield f'acr_values="{error.level.acr}"' if error.level else f'max_age="{error.max_age}"'
