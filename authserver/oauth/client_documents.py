"""Client ID metadata documents: the client_id is an https URL, which describes the client.

The database is the cache, so that all workers go by the same version of a document.
"""

from contextlib import suppress
from urllib.parse import unquote

from authserver.core.database import Origin
from authserver.core.fields import DAY, MINUTE
from authserver.core.outbound import OutboundError
from authserver.core.rate_limits import RateLimitedError
from authserver.core.turns import BusyError
from authserver.core.uris import split_uri
from authserver.oauth.catalog import Client
from authserver.oauth.client_metadata import InvalidMetadataError, read_metadata
from authserver.oauth.client_spec import ClientSettings
from authserver.oauth.context import Context
from authserver.oauth.errors import InvalidRequestError
from authserver.oauth.models import ClientRow, Registration
from authserver.oauth.self_registered import add_client, change_settings, limit_registrations

MAX_ID_LENGTH = 255
SHORTEST_KEPT, LONGEST_KEPT = 5 * MINUTE, DAY


def refresh_document(context: Context, origin: Origin, client_id: str) -> None:
    """Does nothing for any other kind of id. A failure is never cached."""
    if context.settings.client_registration != "open" or not client_id.startswith("https://"):
        return
    if client_id in context.snapshots.current().catalog.clients:
        return
    _check_id(client_id)
    with context.database.read() as session:
        row = session.get(ClientRow, client_id)
    if row and not _is_due(row, context.clock.now()):
        return

    limit_registrations(context, origin)
    try:
        answer = context.outbound.get(client_id, from_stranger=True)
        settings = _read(context, client_id, answer.json())
    except OutboundError as error:
        raise _refusal(error.reason, f"{error}.") from None
    except InvalidMetadataError as error:
        raise _refusal(error.reason, error.description) from None
    with context.database.write(origin) as tx:
        add_client(context, tx, client_id, Registration.DOCUMENT, settings)
        row = tx.get(ClientRow, client_id, with_for_update=True)
        if row and row.registration == Registration.DOCUMENT:
            change_settings(tx, row, settings)
            row.document_fresh_until = tx.now + answer.fresh_for(SHORTEST_KEPT, LONGEST_KEPT)


def refresh_keys(context: Context, origin: Origin, client: Client) -> Client:
    """A document may hold its client's keys. While it cannot be had, the last ones hold."""
    if client.registration is not Registration.DOCUMENT:
        return client
    with suppress(InvalidRequestError, RateLimitedError, BusyError):
        refresh_document(context, origin, client.id)
    return context.snapshots.current().catalog.find_client(client.id) or client


def _is_due(row: ClientRow, now: int) -> bool:
    is_stale = (row.document_fresh_until or 0) <= now
    return row.registration == Registration.DOCUMENT and not row.disabled and is_stale


def _check_id(client_id: str) -> None:
    try:
        path = split_uri(client_id).path
    except ValueError as error:
        raise _refusal("id_invalid", f"the client_id {error}.") from None
    has_dots = not {".", ".."}.isdisjoint(unquote(path).split("/"))
    if path in ("", "/") or has_dots or len(client_id) > MAX_ID_LENGTH:
        raise _refusal(
            "id_invalid",
            f"the client_id needs a plain path, and at most {MAX_ID_LENGTH} characters.",
        )


def _read(context: Context, client_id: str, document: object) -> ClientSettings:
    if not isinstance(document, dict) or document.get("client_id") != client_id:
        raise InvalidMetadataError("client_id", "client_id: must be the URL of the document")
    settings = read_metadata(context, document, default_auth_method="none")
    if not settings.client_name:
        raise InvalidMetadataError("client_name", "client_name: is required")
    if settings.uses_secret or "client_secret" in document:
        raise InvalidMetadataError("secret", "a document is public, so it cannot have a secret")
    return settings


def _refusal(reason: str, cause: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"document_{reason}", f"The application's metadata document cannot be used: {cause}"
    )
