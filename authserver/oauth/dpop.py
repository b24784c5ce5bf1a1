"""Proofs that the sender holds a key (DPoP, RFC 9449)."""

import hashlib
from collections.abc import Collection
from urllib.parse import unquote, urlsplit

from joserfc.util import urlsafe_b64encode

from authserver.access.resources import ALGS
from authserver.core.database import SYSTEM
from authserver.core.fields import MINUTE
from authserver.core.single_use import use_once
from authserver.core.uris import web_origin
from authserver.oauth.context import Context
from authserver.oauth.errors import InvalidTokenError, RefusedError
from authserver.tokens.foreign_jwts import ForeignJwt, JwtUse
from authserver.tokens.public_keys import read_key

MAX_AGE = MINUTE  # either way
NONCE_LIFETIME = 5 * MINUTE
_NONCE_PURPOSE = "DPoP nonce"


class InvalidProofError(RefusedError):
    error = "invalid_dpop_proof"


class UnprovenTokenError(InvalidTokenError):
    error = "invalid_dpop_proof"  # §7.1: at a resource, it is a 401


class UseNonceError(RefusedError):
    error = "use_dpop_nonce"
    is_routine = True


def new_nonce(context: Context) -> str:
    """Sealed, so that any worker can check it and none has to store it."""
    return context.sign_in.tickets.issue(_NONCE_PURPOSE, True, NONCE_LIFETIME)


class Proof:
    def __init__(
        self,
        context: Context,
        header: str,
        method: str,
        urls: Collection[str],
        access_token: str | None = None,
    ) -> None:
        """Checks all of §4.3 but the nonce and replay. `urls` are those of the request, decoded."""
        use = JwtUse("DPoP proof", UnprovenTokenError if access_token else InvalidProofError)
        if not header or "," in header:
            raise use.error("dpop_proof_count", "Send exactly one DPoP header.")
        self._context = context
        self._jwt = jwt = ForeignJwt(use, header)
        if jwt.type != "dpop+jwt":
            raise jwt.refusal("typ", "must have the typ dpop+jwt")
        jwt.require_alg(ALGS)
        try:
            key = read_key(jwt.header.get("jwk"))
        except ValueError as error:
            raise jwt.refusal("jwk", f"has a jwk that {error}") from None
        if not jwt.is_signed_by(key):
            raise jwt.refusal("signature", "is not signed by its jwk")
        self.thumbprint, self._id = key.thumbprint(), jwt.text("jti")

        if jwt.text("htm") != method:
            raise jwt.refusal("htm", "is for another method")
        if _plain(jwt.text("htu")) not in [url.removesuffix("/") for url in urls]:
            raise jwt.refusal("htu", "is for another URL")
        now = context.clock.now()
        if not now - MAX_AGE <= jwt.time("iat") <= now + MAX_AGE:
            raise jwt.refusal("iat", f"must have an iat within {MAX_AGE} seconds of the present")
        jwt.require_current(now, ["nbf"])
        if access_token and jwt.text("ath") != _hash(access_token):
            raise jwt.refusal("ath", "is for another access token")

    def require_nonce(self) -> None:
        nonce = self._jwt.claims.get("nonce")
        if not (
            isinstance(nonce, str) and self._context.sign_in.tickets.read(_NONCE_PURPOSE, nonce)
        ):
            raise UseNonceError("dpop_nonce", "Put the DPoP-Nonce of this answer into the proof.")

    def spend(self, allowed_algs: Collection[str]) -> None:
        self._jwt.require_alg(allowed_algs)
        until = int(self._jwt.time("iat")) + MAX_AGE
        with self._context.database.write(SYSTEM) as tx:
            if not use_once(tx, "DPoP proof", self.thumbprint, self._id, until=until):
                raise self._jwt.refusal("replayed", "has been used already")


def _plain(url: str) -> str | None:
    try:
        return web_origin(url) + unquote(urlsplit(url).path, "latin-1").removesuffix("/")
    except ValueError:
        return None


def _hash(access_token: str) -> str:
    return urlsafe_b64encode(hashlib.sha256(access_token.encode()).digest()).decode()
