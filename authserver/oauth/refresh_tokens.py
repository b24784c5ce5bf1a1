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
    authorization.keep_until(expires_at)
    return token


def replace_token(
    context: Context, tx: Transaction, authorization: Authorization, spent: str
) -> str:
    successor = extend_chain(context, tx, authorization)
    sealed = context.keyring.seal(successor.encode(), _purpose(spent))
    tx.get_one(RefreshToken, digest(spent)).sealed_successor = sealed
    return successor


def newest_in_chain(context: Context, tx: Transaction, token: str) -> str:
    try:
        while sealed := tx.get_one(RefreshToken, digest(token)).sealed_successor:
            token = context.keyring.open(sealed, _purpose(token)).decode()
    except SealError:
        raise UnavailableError("Another node has a secret key that this one lacks") from None
    return token


def _purpose(predecessor: str) -> str:
    """It goes into the derivation of the key, so the database and the keyring are not enough."""
    return f"successor of {predecessor}"
