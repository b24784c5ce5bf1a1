"""What a browser brings to the authorization endpoint: a request, a signed one, or a reference."""

from contextlib import suppress

from authserver.core.credentials import Prefix
from authserver.core.database import Origin
from authserver.oauth.authorization_answers import audited, refusal_to_client
from authserver.oauth.authorization_request import find_return_address, named_client
from authserver.oauth.catalog import Catalog
from authserver.oauth.client_documents import refresh_document
from authserver.oauth.context import Context
from authserver.oauth.errors import InvalidRequestError, RefusedError, RequestUriNotSupportedError
from authserver.oauth.parameters import Parameters
from authserver.oauth.pending import Pending
from authserver.oauth.pushed_requests import open_pushed
from authserver.oauth.request_objects import unwrap
from authserver.oauth.self_registered import limit_requests


def receive(context: Context, origin: Origin, catalog: Catalog, sent: Parameters) -> Pending:
    """Every request from a browser starts here, so a `Pending` has met its client's demands."""
    try:
        refresh_document(context, origin, sent.require("client_id"))
        client = named_client(catalog, sent)
    except RefusedError as error:
        raise audited(context, origin, error) from None
    limit_requests(context, origin, client)
    try:
        sent.check("request_uri")
        if request_uri := sent.get("request_uri"):
            if not request_uri.startswith(Prefix.REQUEST_URI):
                raise RequestUriNotSupportedError(
                    "request_uri", "A request_uri must come from the pushed request endpoint."
                )
            return open_pushed(context, client, request_uri)
        if client.settings.require_pushed_authorization_requests or client.settings.is_fapi:
            raise InvalidRequestError("push_required", "This client must push its requests.")
        return Pending(unwrap(context, client, sent))
    except RefusedError as error:
        error.target = client.label
        if sent.get("redirect_uri"):  # or the answer would lack the client's state
            with suppress(RefusedError):
                address = find_return_address(catalog, sent)
                raise refusal_to_client(context, origin, address, error) from None
        raise audited(context, origin, error) from None
