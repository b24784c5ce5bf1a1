"""Token revocation (RFC 7009)."""

from typing import Any

from authlib.oauth2.rfc6749 import Endpoint

from authserver.audit.events import Event, record
from authserver.core.state import Cut, cut_off
from authserver.oauth.authorizations import end_authorization
from authserver.oauth.context import ClientRequest
from authserver.oauth.errors import InvalidGrantError
from authserver.oauth.models import Authorization
from authserver.oauth.presented_tokens import (
    presented_access_token,
    presented_refresh_token,
    presents_refresh_token,
)


class RevocationEndpoint(Endpoint):
    ENDPOINT_NAME = "revocation"

    def create_endpoint_response(self, request: Any) -> Any:
        revoke = _revoke_refresh_token if presents_refresh_token(request) else _revoke_access_token
        revoke(request)
        return 200, {}, []  # §2.2: also for a token that is unknown or dead


def _revoke_refresh_token(request: ClientRequest) -> None:
    """§2.1: the access tokens of the same authorization go with it."""
    database = request.context.database
    with database.read() as session:
        token = presented_refresh_token(request, session)
        if token is None:
            return
        _check_owner(request, session.get_one(Authorization, token.authorization_id).client_id)
    with database.write(request.origin) as tx:
        end_authorization(tx, token.authorization_id, "revoked_by_client")


def _revoke_access_token(request: ClientRequest) -> None:
    if claims := presented_access_token(request, request.context.snapshots.fresh()):
        _check_owner(request, claims["client_id"])
        with request.context.database.write(request.origin) as tx:
            cut_off(tx, Cut.TOKEN, claims["jti"])
            record(tx, Event.TOKEN_REVOKED, f"token:{claims['jti']}")


def _check_owner(request: ClientRequest, client_id: str) -> None:
    if client_id != request.caller.id:
        raise InvalidGrantError("token_of_another_client", "The token belongs to another client.")
