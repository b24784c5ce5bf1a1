"""The userinfo endpoint (OpenID Connect Core §5.3)."""

from typing import Any

from authserver.oauth.context import Context
from authserver.oauth.errors import InvalidTokenError
from authserver.oauth.models import Authorization
from authserver.tokens.identity import identity_claims
from authserver.tokens.keyset import SignedClaims


def userinfo(context: Context, claims: SignedClaims) -> dict[str, Any]:
    with context.database.read() as session:
        authorization = session.get(Authorization, claims["authorization_id"])
        if authorization is None:
            raise InvalidTokenError("token_revoked", "The access token has been revoked.")
        scopes = claims["scope"].split()
        return identity_claims(authorization.account, scopes, authorization.userinfo_claims)
