"""Finds the keys of a client or an issuer: inline, at a URL, or by discovery."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from joserfc.jwk import Key

from authserver.core.clock import Clock
from authserver.core.fields import HOUR, MINUTE
from authserver.core.outbound import Outbound, OutboundError
from authserver.core.uris import check_secure_url
from authserver.tokens.foreign_jwts import ForeignJwt
from authserver.tokens.public_keys import read_key_set

MAX_KEY_SET_BYTES = 64 * 1024
REST_SECONDS = 10  # between two fetches of one set, however many unknown keys are named
_MOST_KEPT = 1000


@dataclass(frozen=True)
class KeySource:
    inline: dict[str, Any] | None
    url: str | None
    issuer: str | None = None  # whose metadata names the URL
    from_stranger: bool = False


@dataclass(frozen=True)
class _Fetched:
    keys: Sequence[Key] = ()
    fresh_until: int = 0
    rests_until: int = 0
    failure: tuple[str, str] | None = None


class KeySources:
    """It holds no lock: at worst, two threads fetch the same set."""

    def __init__(self, outbound: Outbound, clock: Clock) -> None:
        self._outbound, self._clock = outbound, clock
        self._kept: OrderedDict[KeySource, _Fetched] = OrderedDict()

    def require_signature(
        self, source: KeySource, jwt: ForeignJwt, may_sign: Callable[[Key], bool] = lambda _: True
    ) -> None:
        try:
            is_signed = self.has_key(source, lambda key: may_sign(key) and jwt.is_signed_by(key))
        except OutboundError as error:
            phrase = f"cannot be checked without its key set, and {error}"
            raise jwt.refusal(f"keys_{error.reason}", phrase) from None
        if not is_signed:
            raise jwt.refusal("signature", "is not signed by a key of its issuer")

    def has_key(self, source: KeySource, fits: Callable[[Key], bool]) -> bool:
        """Raises OutboundError if the set cannot be had."""
        if source.inline:
            return any(map(fits, read_key_set(source.inline)))
        if not (source.url or source.issuer):
            return False
        now, known = self._clock.now(), self._kept.get(source, _Fetched())
        if now < known.fresh_until and any(map(fits, known.keys)):
            return True
        if now >= known.rests_until:
            known = self._refetch(source, known)
            if not known.failure:
                return any(map(fits, known.keys))
        if known.failure:
            raise OutboundError(*known.failure)
        return False

    def _refetch(self, source: KeySource, known: _Fetched) -> _Fetched:
        try:
            keys, lifetime = self._fetch(source)
            known = _Fetched(keys, self._clock.now() + lifetime)
        except OutboundError as error:
            known = replace(known, failure=(error.reason, str(error)))
        known = self._kept[source] = replace(known, rests_until=self._clock.now() + REST_SECONDS)
        if len(self._kept) > _MOST_KEPT:
            with suppress(KeyError):
                self._kept.popitem(last=False)
        return known

    def _fetch(self, source: KeySource) -> tuple[Sequence[Key], int]:
        url = source.url or self._discover(str(source.issuer))
        answer = self._outbound.get(
            url, from_stranger=source.from_stranger, max_bytes=MAX_KEY_SET_BYTES
        )
        try:
            keys = read_key_set(answer.json())
        except ValueError as error:
            raise OutboundError("unusable", f"it {error}") from None
        return keys, answer.fresh_for(5 * MINUTE, HOUR)

    def _discover(self, issuer: str) -> str:
        url = issuer.removesuffix("/") + "/.well-known/openid-configuration"
        answer = self._outbound.get(url, from_stranger=False, max_bytes=MAX_KEY_SET_BYTES)
        metadata = answer.json()
        if isinstance(metadata, dict) and metadata.get("issuer") == issuer:
            with suppress(ValueError):
                return check_secure_url(str(metadata.get("jwks_uri")))
        raise OutboundError("unusable", "its metadata lacks that issuer or an https jwks_uri")
