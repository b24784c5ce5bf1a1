"""The device flow (RFC 8628), up to the person's answer."""

import secrets
from typing import Any

from sqlalchemy import select, update

from authserver.audit.events import Event, record_refusal
from authserver.core.credentials import Prefix, digest, mint
from authserver.core.database import Origin, Transaction
from authserver.core.phrases import phrase
from authserver.core.rate_limits import RateLimit, network_of
from authserver.core.tables import insert_into
from authserver.core.typed import letters_and_digits
from authserver.oauth.authorization_request import device_address, read_request
from authserver.oauth.authorizations import keep_until
from authserver.oauth.context import ClientRequest, Context
from authserver.oauth.errors import RefusedError
from authserver.oauth.models import Authorization, DeviceRequest
from authserver.oauth.parameters import Parameters
from authserver.oauth.pending import Pending

PAGE = "/device"
INTERVAL = 5
# §6.1: without vowels, it spells no word. Eight of these are 34 bits.
_LETTERS, _LENGTH = "BCDFGHJKLMNPQRSTVWXZ", 8
_KEPT = (
    "ui_locales",
    *("scope", "resource", "authorization_details", "claims", "nonce"),
    *("acr_values", "max_age", "login_hint", "acting", "provider"),
)


class ExpiredCodeError(RefusedError):
    error = "expired_token"


def start(request: ClientRequest) -> dict[str, Any]:
    context, client = request.context, request.caller
    settings, catalog = context.settings, context.snapshots.fresh().catalog
    parameters = request.parameters.only(*_KEPT).changed(client_id=client.id)
    read_request(catalog, settings.issuer, device_address(catalog, parameters, ""), parameters)

    device_code, user_code = mint(Prefix.DEVICE_CODE), None
    with context.database.write(request.origin) as tx:
        row = {
            "digest": digest(device_code),
            "client_id": client.id,
            "parameters": parameters.encoded.decode(),
            "expires_at": tx.now + settings.lifetimes.device_code,
        }
        while user_code is None:
            user_code = _add_unless_taken(tx, row)
    return {
        "device_code": device_code,
        "user_code": user_code,
        "verification_uri": settings.url(PAGE),
        "verification_uri_complete": settings.url(f"{PAGE}?user_code={user_code}"),
        "expires_in": settings.lifetimes.device_code,
        "interval": INTERVAL,
    }


def open_by_user_code(context: Context, origin: Origin, typed: str) -> Pending | None:
    """Only wrong codes count towards the limit, so a classroom can sign in all at once."""
    limit = RateLimit("device code guesses", context.settings.limits.device_code_guesses)
    network = network_of(origin.address)
    user_code = _spelled(letters_and_digits(typed).upper())
    context.snapshots.current()  # the database may not be prepared yet
    with context.database.read() as session:
        row = session.scalar(select(DeviceRequest).filter_by(user_code_digest=digest(user_code)))
    if row and row.answered_at is None and context.clock.now() < row.expires_at:
        context.limiter.check(limit, network)
        return Pending(Parameters(row.parameters.encode()), row.digest, user_code=user_code)
    context.limiter.take(limit, network)
    reason = "user_code_ended" if row else "user_code_unknown"
    record_refusal(context.database, origin, Event.DEVICE_CODE, None, reason)
    return None


def answer_device(tx: Transaction, pending: Pending, authorization: Authorization | None) -> None:
    """Passes for exactly one caller. Without an authorization, the answer is no."""
    unanswered = update(DeviceRequest).filter_by(digest=pending.id, answered_at=None)
    answering = unanswered.where(DeviceRequest.expires_at > tx.now).values(
        answered_at=tx.now, authorization_id=authorization and authorization.id
    )
    expires_at = tx.scalar(answering.returning(DeviceRequest.expires_at))
    if expires_at is None:
        raise ExpiredCodeError(
            "user_code_ended",
            phrase("The code has expired or been used. Start again on the device."),
        )
    if authorization:
        keep_until(tx, authorization, expires_at)


def _add_unless_taken(tx: Transaction, row: dict[str, Any]) -> str | None:
    user_code = _spelled("".join(secrets.choice(_LETTERS) for _ in range(_LENGTH)))
    adding = insert_into(tx, DeviceRequest).values(row | {"user_code_digest": digest(user_code)})
    is_added = tx.scalar(adding.on_conflict_do_nothing().returning(DeviceRequest.digest))
    return user_code if is_added else None


def _spelled(letters: str) -> str:
    return f"{letters[:4]}-{letters[4:]}"
