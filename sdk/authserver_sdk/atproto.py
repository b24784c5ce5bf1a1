"""Verify the JWTs with which ATProto's services call each other (atproto.com/specs/xrpc)."""

import re
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from hashlib import sha256
from typing import TYPE_CHECKING, Any, Self

from ._concurrency import Job, PerProcess
from ._did_keys import DidKeys
from ._dids import ALGORITHMS, KEY_ID, is_did
from ._dpop import CheckedProof
from ._http import check_timeout, parse_secure_url
from ._json import ReadOnlyObject
from ._jws import Envelope, parse_self_issued, token_text
from ._public_hosts import PublicHosts, Resolver, resolve_by_system
from ._replays import LocalProofs, SharedProofs, used_proofs
from .principal import Credential, Principal
from .result import Reason, RefusalError, Result, Status
from .verifier import ISSUER_CLOCK_SKEW

if TYPE_CHECKING:
    from limits.storage import Storage

__all__ = ["ANYONE", "ServiceJwtVerifier"]

ANYONE = "*"
_PATTERN = re.compile(r"\*|([A-Za-z0-9-]+\.)+([A-Za-z0-9]+|\*)")
_SHAPES = {"iss": str, "aud": str, "lxm": str, "jti": str, "exp": int, "iat": int}


@dataclass(frozen=True, slots=True)
class _Unverified:
    envelope: Envelope
    claims: Mapping[str, Any]


class ServiceJwtVerifier:
    """Checks JWTs that a DID has signed for one service. Make one and share it.

    `audience` is the service's DID with its fragment, or several spellings of it. `callers` maps a
    DID, or "*" for all others, to the methods that it may call. A final * matches any rest.
    A JWT may be good for at most `max_lifetime` more seconds.

    A did:web must be on the public internet or in `allowed_networks`. `resolve` gives a host's
    addresses. The other options are those of `Verifier`, with each JWT counting as a proof.
    """

    def __init__(
        self,
        *,
        audience: str | Iterable[str],
        callers: Mapping[str, Iterable[str]],
        max_lifetime: int = 3600,
        plc_directory: str = "https://plc.directory",
        allowed_networks: Iterable[str] = (),
        resolve: Resolver = resolve_by_system,
        timeout: float = 5,
        max_proofs: int = 200_000,
        proof_storage: "str | Storage | None" = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._audiences = [audience] if isinstance(audience, str) else list(audience)
        if not self._audiences or not all(str(one).startswith("did:") for one in self._audiences):
            raise ValueError("audience must be a DID, such as did:web:api.example.com#service")
        if not max_lifetime > 0:
            raise ValueError("max_lifetime must be a number of seconds above 0")
        check_timeout(timeout)
        try:
            directory = parse_secure_url(plc_directory)
        except ValueError as error:
            raise ValueError(f"plc_directory {error}") from error
        self._callers = named = _parse_callers(callers)
        self._max_lifetime, self._clock = max_lifetime, clock
        hosts = PublicHosts(timeout, resolve, allowed_networks)
        self._keys = PerProcess(lambda: DidKeys(directory, hosts, named, timeout, clock))
        # DIDs cost nothing, so strangers could fill a memory that they shared with the named.
        self._used_by_named, self._used_by_strangers = (
            used_proofs(max_proofs, proof_storage, clock, "the JWT") for _ in range(2)
        )

    def verify(self, token: object, *, method: str) -> Result:
        """Judge `token` for a call of `method`, and spend it. A bad one is a result."""
        try:
            jwt = self._read(token, method)
            if fetching := self._check_or_fetch(jwt):
                fetching.wait()
                self._check_signed(jwt)
            self._used(jwt).spend(_use_of(jwt), jwt.claims["iss"])
        except RefusalError as refusal:
            return refusal.result
        return _accepted(jwt)

    async def verify_async(self, token: object, *, method: str) -> Result:
        """As `verify`, but any wait leaves the event loop free."""
        try:
            jwt = self._read(token, method)
            if fetching := self._check_or_fetch(jwt):
                await fetching.wait_async()
                self._check_signed(jwt)
            await self._used(jwt).spend_async(_use_of(jwt), jwt.claims["iss"])
        except RefusalError as refusal:
            return refusal.result
        return _accepted(jwt)

    def close(self) -> None:
        """Close the connection to the PLC directory."""
        self._keys.get().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _used(self, jwt: _Unverified) -> LocalProofs | SharedProofs:
        is_named = jwt.claims["iss"] in self._callers
        return self._used_by_named if is_named else self._used_by_strangers

    def _read(self, token: object, method: str) -> _Unverified:
        """Make every check that needs no key, so that noise never causes a fetch."""
        envelope, claims = parse_self_issued(token_text(token), ALGORITHMS)
        if envelope.kid not in ("", KEY_ID):
            raise RefusalError(Reason.UNKNOWN_KEY, f"the header's kid is not {KEY_ID}")
        for name, shape in _SHAPES.items():
            if type(claims.get(name)) is not shape or claims[name] == "":
                raise RefusalError(Reason.WRONG_SHAPE, f"{name} is missing, or no {shape.__name__}")
        patterns = self._callers.get(claims["iss"], self._callers.get(ANYONE))
        if patterns is None or not is_did(claims["iss"]):
            raise RefusalError(Reason.WRONG_ISSUER, "iss is not a DID among callers")
        if claims["aud"] not in self._audiences:
            raise RefusalError(Reason.WRONG_AUDIENCE, f"aud is not {self._audiences[0]}")
        if claims["lxm"] != method:
            raise RefusalError(Reason.WRONG_METHOD, "lxm is not the method that was called")
        if not any(fnmatchcase(method, pattern) for pattern in patterns):
            raise RefusalError(Reason.METHOD_NOT_ALLOWED, "callers does not give iss that method")
        self._check_times(claims)
        return _Unverified(envelope, claims)

    def _check_times(self, claims: Mapping[str, Any]) -> None:
        now = self._clock()
        if now >= claims["exp"]:
            raise RefusalError(Reason.EXPIRED, "the token has expired")
        if claims["iat"] > now + ISSUER_CLOCK_SKEW:
            raise RefusalError(Reason.NOT_YET_VALID, "iat is in the future")
        if claims["exp"] > now + ISSUER_CLOCK_SKEW + self._max_lifetime:
            raise RefusalError(Reason.WRONG_SHAPE, "exp is further off than max_lifetime")

    def _check_or_fetch(self, jwt: _Unverified) -> Job | None:
        """None if the key in hand signed it. Otherwise the DID may have a new one."""
        try:
            self._check_signed(jwt)
        except RefusalError:
            if fetching := self._keys.get().fetch(jwt.claims["iss"]):
                return fetching
            self._check_signed(jwt)  # A fetch may have ended in between.
        return None

    def _check_signed(self, jwt: _Unverified) -> None:
        jwt.envelope.claims_signed_by(self._keys.get().key(jwt.claims["iss"]))
        self._check_times(jwt.claims)  # During a fetch, its first use may have been forgotten.


def _use_of(jwt: _Unverified) -> CheckedProof:
    name = f"{jwt.claims['iss']} {jwt.claims['jti']}".encode(errors="surrogatepass")
    return CheckedProof(sha256(name).digest(), jwt.claims["exp"])


def _accepted(jwt: _Unverified) -> Result:
    principal = Principal(
        credential=Credential.SERVICE_JWT,
        subject=jwt.claims["iss"],
        # The signer chose the rest, and a `sub` or `abilities` among them would pass for ours.
        claims=ReadOnlyObject({name: jwt.claims[name] for name in _SHAPES}),
    )
    return Result(Status.VALID, principal)


def _parse_callers(callers: Mapping[str, Iterable[str]]) -> dict[str, tuple[str, ...]]:
    if not isinstance(callers, Mapping) or not callers:
        raise ValueError('callers must map one or more DIDs, or "*", to their methods')
    parsed = {did: tuple(patterns) for did, patterns in callers.items()}
    for did, patterns in parsed.items():
        if did != ANYONE and not is_did(did):
            raise ValueError(f"callers: {did!r} is no did:plc, and no did:web of a host")
        if isinstance(callers[did], str) or not all(map(_PATTERN.fullmatch, patterns)):
            raise ValueError(f"callers: {did} needs a list of methods such as com.example.*")
    return parsed
