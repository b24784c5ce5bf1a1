"""Token introspection (RFC 7662)."""

from typing import Any

from authlib.oauth2.rfc6749 import Endpoint

from authserver.core.credentials import Prefix
from authserver.oauth.context import ClientRequest
from authserver.oauth.coverage import listed_resource
from authserver.oauth.key_claims import describe_key
from authserver.oauth.models import Authorization
from authserver.oauth.presented_tokens import (
    may_present,
    presented,
    presented_access_token,
    presented_refresh_token,
    presents_refresh_token,
)
from authserver.tokens.access_tokens import token_type_of


class IntrospectionEndpoint(Endpoint):
    ENDPOINT_NAME = "introspection"

    def create_endpoint_response(self, request: Any) -> Any:
        describe = _refresh_token if presents_refresh_token(request) else _access_token
        if presented(request).startswith(Prefix.API_KEY):
            describe = _api_key
        description = describe(request)
        # §2.2: a token that the caller may not know about looks like one that does not exist.
        return 200, {"active": description is not None, **(description or {})}, []


def _access_token(request: ClientRequest) -> dict[str, Any] | None:
    claims = presented_access_token(request, request.context.snapshots.fresh())
    if claims is None or not may_present(request.caller, claims):
        return None
    return {"token_type": token_type_of(claims), **claims}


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
            "sub": authorization.subject,
            "client_id": authorization.client_id,
            "scope": " ".join(authorization.scopes),
            "iat": token.issued_at,
            "exp": token.expires_at,
        }


def _api_key(request: ClientRequest) -> dict[str, Any] | None:
    """As an access token for the caller's resource would have it."""
    snapshot = request.context.snapshots.fresh()
    client = snapshot.catalog.clients.get(request.caller.id)
    if client is None or not client.serves:
        return None
    resource = listed_resource(snapshot.catalog.policy, client, request.parameters)
    key = describe_key(request.context, snapshot, presented(request), resource)
    if key is None:
        return None
    return {**resource.claims_from(key.account.attributes), "token_type": "api_key", **key.claims}
