"""JWTs that others signed: assertions, request objects, DPoP proofs and ID tokens."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from joserfc.errors import JoseError
from joserfc.jwk import Key
from joserfc.jws import JWSRegistry
from joserfc.util import urlsafe_b64decode
from pydantic_core import from_json

MAX_JWT_BYTES = 8192
CLOCK_SKEW = 30  # FAPI 2.0 wants 10 seconds accepted, and over 60 refused


@dataclass(frozen=True)
class JwtUse:
    name: str  # as a refusal calls it
    error: Callable[[str, str], Exception]  # takes the reason and the description
    max_bytes: int = MAX_JWT_BYTES


class ForeignJwt:
    """Nothing in it counts until `is_signed_by` has said so."""

    def __init__(self, use: JwtUse, text: str) -> None:
        self._use = use
        if len(text) > use.max_bytes:
            raise self.refusal("too_long", f"is longer than {use.max_bytes} bytes")
        try:
            header, payload, signature = text.strip().encode("ascii").split(b".")
            self.header, self.claims = _json_object(header), _json_object(payload)
            self._signature = urlsafe_b64decode(signature)
        except ValueError:
            raise self.refusal("malformed", "is not a signed JWT") from None
        self.signed = header + b"." + payload
        if "crit" in self.header:
            raise self.refusal("malformed", "has a critical header, and none is supported")

    def refusal(self, fault: str, phrase: str) -> Exception:
        name = self._use.name
        return self._use.error(f"{name.lower().replace(' ', '_')}_{fault}", f"The {name} {phrase}.")

    @property
    def type(self) -> str:
        return str(self.header.get("typ", "")).lower().removeprefix("application/")

    def require_alg(self, allowed: Collection[str]) -> None:
        alg = self.header.get("alg")
        if not isinstance(alg, str) or alg not in allowed:
            raise self.refusal("alg", f"must be signed with one of: {', '.join(allowed)}")

    def is_signed_by(self, key: Key) -> bool:
        """After `require_alg`."""
        if key.kid is not None and self.header.get("kid", key.kid) != key.kid:
            return False
        algorithm = JWSRegistry.algorithms[self.header["alg"]]
        with suppress(JoseError):
            algorithm.check_key(key)
            return algorithm.verify(self.signed, self._signature, key)
        return False

    def text(self, claim: str) -> str:
        value = self.claims.get(claim)
        if not isinstance(value, str) or not value:
            raise self.refusal(f"{claim}_missing", f"needs {claim}, as a string")
        return value

    def time(self, claim: str) -> float:
        value = self.claims.get(claim)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.refusal(f"{claim}_missing", f"needs {claim}, as a number")
        return value

    def has_audience(self, accepted: Collection[str]) -> bool:
        audience = self.claims.get("aud")
        named = audience if isinstance(audience, list) else [audience]
        return any(isinstance(each, str) and each in accepted for each in named)

    def require_audience(self, accepted: Collection[str]) -> None:
        if not self.has_audience(accepted):
            raise self.refusal("audience", "has an aud that is not this server")

    def require_current(self, now: int, starts: Collection[str] = ("iat", "nbf")) -> None:
        """By whichever times it has."""
        if "exp" in self.claims and self.time("exp") <= now - CLOCK_SKEW:
            raise self.refusal("expired", "has expired")
        if any(self.time(each) > now + CLOCK_SKEW for each in starts if each in self.claims):
            raise self.refusal("not_yet_valid", "has an iat or nbf in the future")

    def usable_until(self, now: int, longest: int) -> int:
        """It must be current, and expire within `longest` seconds."""
        self.require_current(now)
        if self.time("exp") > now + longest + CLOCK_SKEW:
            raise self.refusal("too_lasting", f"must expire within {longest} seconds")
        return int(self.time("exp")) + CLOCK_SKEW + 1


def _json_object(part: bytes) -> dict[str, Any]:
    parsed = from_json(urlsafe_b64decode(part), allow_inf_nan=False)
    if not isinstance(parsed, dict):
        raise ValueError
    return parsed
