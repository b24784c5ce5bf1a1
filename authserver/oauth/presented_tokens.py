"""The tokens that a client presents to revoke, introspect or exchange."""

from sqlalchemy.orm import Session

from authserver.access.resources import audience_key
from authserver.core.credentials import Prefix, digest
from authserver.oauth.catalog import Client
from authserver.oauth.context import ClientRequest
from authserver.oauth.errors import InvalidTokenError
from authserver.oauth.models import RefreshToken
from authserver.oauth.snapshots import Snapshot
from authserver.tokens.keyset import SignedClaims


def presented(request: ClientRequest) -> str:
    return request.parameters.require_token("token")


def presents_refresh_token(request: ClientRequest) -> bool:
    return presented(request).startswith(Prefix.REFRESH_TOKEN)


def presented_refresh_token(request: ClientRequest, session: Session) -> RefreshToken | None:
    return session.get(RefreshToken, digest(presented(request)))


def presented_access_token(request: ClientRequest, snapshot: Snapshot) -> SignedClaims | None:
    context, token = request.context, presented(request)
    try:
        return snapshot.live_access_token(token, context.settings.issuer, context.clock.now())
    except InvalidTokenError:
        return None


def may_present(client: Client, claims: SignedClaims) -> bool:
    """Its own tokens, and those that are sent to it as a resource."""
    served = (audience_key(resource.audience) for resource in client.serves)
    return claims["client_id"] == client.id or audience_key(claims["aud"]) in served
