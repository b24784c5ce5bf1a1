"""The userinfo endpoint (OpenID Connect Core §5.3)."""

from typing import Any

from authserver.oauth.claims_request import allowed_claims
from authserver.oauth.context import Context
from authserver.oauth.errors import InvalidTokenError
from authserver.oauth.models import Authorization
from authserver.tokens.identity import identity_claims
from authserver.tokens.keyset import SignedClaims


def userinfo(context: Context, claims: SignedClaims) -> dict[str, Any]:
    client = context.snapshots.current().catalog.clients.get(claims["client_id"])
    with context.database.read() as session:
        authorization = session.get(Authorization, claims["authorization_id"])
        if authorization is None or client is None:
            raise InvalidTokenError("token_revoked", "The access token has been revoked.")
        named = allowed_claims(client, authorization.userinfo_claims)
        return identity_claims(authorization.account, claims["scope"].split(), named)
