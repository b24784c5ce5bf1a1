"""Token introspection (RFC 7662)."""

from typing import Any

from authlib.oauth2.rfc6749 import Endpoint

from authserver.access.resources import audience_key
from authserver.oauth.context import ClientRequest
from authserver.oauth.models import Authorization
from authserver.oauth.presented_tokens import (
    presented_access_token,
    presented_refresh_token,
    presents_refresh_token,
)


class IntrospectionEndpoint(Endpoint):
    ENDPOINT_NAME = "introspection"

    def create_endpoint_response(self, request: Any) -> Any:
        describe = _refresh_token if presents_refresh_token(request) else _access_token
        description = describe(request)
        # §2.2: a token that the caller may not know about looks like one that does not exist.
        return 200, {"active": description is not None, **(description or {})}, []


def _access_token(request: ClientRequest) -> dict[str, Any] | None:
    claims = presented_access_token(request, request.context.snapshots.fresh())
    if claims is None:
        return None
    listed = (audience_key(resource.audience) for resource in request.caller.resources)
    if claims["client_id"] != request.caller.id and audience_key(claims["aud"]) not in listed:
        return None
    return {"token_type": "Bearer", **claims}


def _refresh_token(request: ClientRequest) -> dict[str, Any] | None:
    context = request.context
    with context.database.read() as session:
        token = presented_refresh_token(request, session)
        if token is None or token.spent_at is not None or token.expires_at <= context.clock.now():
            return None
        authorization = session.get_one(Authorization, token.authorization_id)
        if authorization.client_id != request.caller.id or authorization.ended_at is not None:
            return None
        if not authorization.account.honours(authorization.account_epoch):
            return None
        return {
            "iss": context.settings.issuer,
            "sub": authorization.account_id,
            "client_id": authorization.client_id,
            "scope": " ".join(authorization.scopes),
            "iat": token.issued_at,
            "exp": token.expires_at,
        }
