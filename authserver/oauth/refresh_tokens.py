"""The chain of refresh tokens that an authorization owns."""

from authserver.core.credentials import Prefix, digest, mint
from authserver.core.database import Transaction
from authserver.core.errors import UnavailableError
from authserver.core.keyring import SealError
from authserver.oauth.context import Context
from authserver.oauth.models import Authorization, RefreshToken


def extend_chain(context: Context, tx: Transaction, authorization: Authorization) -> str:
    lifetimes = context.settings.lifetimes
    token = mint(Prefix.REFRESH_TOKEN)
    expires_at = min(
        tx.now + lifetimes.refresh_idle, authorization.created_at + lifetimes.refresh_absolute
    )
    tx.add(
        RefreshToken(
            digest=digest(token),
            authorization_id=authorization.id,
            issued_at=tx.now,
            expires_at=expires_at,
        )
    )
    authorization.sealed_refresh_token = context.keyring.seal(token.encode(), authorization.label)
    authorization.keep_until(expires_at)
    return token


def newest_in_chain(context: Context, authorization: Authorization) -> str:
    try:
        sealed = authorization.sealed_refresh_token or ""
        return context.keyring.open(sealed, authorization.label).decode()
    except SealError:
        raise UnavailableError("Another node has a secret key that this one lacks") from None
