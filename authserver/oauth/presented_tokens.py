"""The tokens that a client presents to be revoked or introspected. Their form says their type."""

from sqlalchemy.orm import Session

from authserver.core.credentials import Prefix, digest
from authserver.oauth.context import ClientRequest
from authserver.oauth.errors import InvalidTokenError
from authserver.oauth.models import RefreshToken
from authserver.oauth.snapshots import Snapshot
from authserver.tokens.keyset import SignedClaims


def presents_refresh_token(request: ClientRequest) -> bool:
    return request.parameters.require("token").startswith(Prefix.REFRESH_TOKEN)


def presented_refresh_token(request: ClientRequest, session: Session) -> RefreshToken | None:
    return session.get(RefreshToken, digest(request.parameters.require("token")))


def presented_access_token(request: ClientRequest, snapshot: Snapshot) -> SignedClaims | None:
    context, token = request.context, request.parameters.require("token")
    try:
        return snapshot.live_access_token(token, context.settings.issuer, context.clock.now())
    except InvalidTokenError:
        return None
