"""Tokens for your own tests, with no server."""

import json
import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from joserfc import jws
from joserfc.jwk import ECKey

from ._binding import CERTIFICATE, KEY
from ._certificates import certificate_thumbprint
from ._jws import PROOF, encoded_sha256
from .principal import ActorType
from .verifier import Verifier

__all__ = ["FakeIssuer", "ProofKey"]


class ProofKey:
    """A client's DPoP key. Get one from `FakeIssuer.proof_key`."""

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self._key, self._clock = ECKey.generate_key("P-256"), clock
        self.thumbprint = self._key.thumbprint()

    def proof(self, token: str, method: str, url: str, **claims: Any) -> str:
        """Good for one request. `claims` are as for `FakeIssuer.token`."""
        usual = {
            "jti": secrets.token_urlsafe(12),
            "htm": method,
            "htu": url,
            "iat": int(self._clock()),
            "ath": encoded_sha256(token.encode()),
        }
        header = {"typ": PROOF, "jwk": self._key.as_dict(private=False)}
        return _signed(header, usual | claims, self._key)

    def headers(self, token: str, method: str, url: str, **claims: Any) -> dict[str, str]:
        return {"Authorization": f"DPoP {token}", "DPoP": self.proof(token, method, url, **claims)}


class FakeIssuer:
    """Signs with a key of its own, which only its verifiers trust."""

    def __init__(
        self,
        *,
        issuer: str = "https://id.example.com",
        audience: str = "https://api.example.com",
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.issuer, self.audience, self.clock = issuer, audience, clock
        self._key = ECKey.generate_key("P-256", {"alg": "ES256"}, auto_kid=True)

    @property
    def keys(self) -> dict[str, Any]:
        """Its public JWK set."""
        return {"keys": [self._key.as_dict(private=False)]}

    def verifier(self, **options: Any) -> Verifier:
        """One that accepts these tokens and makes no network call. It takes any option."""
        ours = {"issuer": self.issuer, "audience": self.audience, "clock": self.clock}
        return Verifier(**{**ours, "keys": self.keys, **options})

    def proof_key(self) -> ProofKey:
        return ProofKey(self.clock)

    def token(
        self,
        *,
        abilities: Iterable[str] = (),
        actor_type: str = ActorType.USER,
        object_abilities: Mapping[str, Iterable[str]] | None = None,
        scope: str = "",
        expires_in: float = 600,
        proof_key: ProofKey | None = None,
        certificate: bytes | str | None = None,
        **claims: Any,
    ) -> str:
        """An access token. `claims` add to or replace the usual ones, and None leaves one out.

        It is bound to `proof_key` and to `certificate`, if they are given.
        """
        now, kind, held = int(self.clock()), ActorType(actor_type), _sorted(abilities)
        by_object = {on: _sorted(each) for on, each in (object_abilities or {}).items()}
        if kind is ActorType.AGENT and (held or by_object):
            raise ValueError("an agent's token has no abilities")
        client_id = claims.get("client_id", "test-client")
        if kind is ActorType.SERVICE:
            client_id = claims.get("sub", client_id)
        sign_in = {
            "sid": "test-session",
            "auth_time": now,
            "acr": "urn:authserver:acr:one-factor",
            "amr": ["pwd"],
            "trust": 30,
        }
        of_kind: dict[ActorType, dict[str, Any]] = {
            ActorType.USER: {"sub": "test-user", "persona": "test-persona", **sign_in},
            ActorType.ADMIN: {"sub": "test-admin", "name": "test-admin", **sign_in},
            ActorType.AGENT: {
                "sub": "test-user",
                "abilities": None,
                "activity_id": "test-activity",
                "renew_after": 60,
                "name": "test-user",
            },
            ActorType.SERVICE: {"sub": client_id},
        }
        payload = {
            "iss": self.issuer,
            "aud": self.audience,
            "iat": now,
            "exp": now + expires_in,
            "jti": secrets.token_urlsafe(12),
            "client_id": client_id,
            "actor_type": kind,
            "scope": scope or None,
            "abilities": held,
            "object_abilities": by_object or None,
            "cnf": _binding(proof_key, certificate) or None,
            **of_kind[kind],
            **claims,
        }
        return _signed({"typ": "at+jwt", "kid": self._key.kid}, payload, self._key)


def _signed(header: Mapping[str, Any], claims: Mapping[str, Any], key: ECKey) -> str:
    present = {name: value for name, value in claims.items() if value is not None}
    return jws.serialize_compact({**header, "alg": "ES256"}, json.dumps(present), key)


def _binding(proof_key: ProofKey | None, certificate: bytes | str | None) -> dict[str, str]:
    binding = {KEY: proof_key.thumbprint} if proof_key else {}
    if certificate is not None:
        if (thumbprint := certificate_thumbprint(certificate)) is None:
            raise ValueError("certificate must be DER bytes or PEM text")
        binding[CERTIFICATE] = thumbprint
    return binding


def _sorted(abilities: Iterable[str]) -> list[str]:
    if isinstance(abilities, str):
        raise TypeError(f"abilities must be a collection of strings, such as [{abilities!r}]")
    return sorted(abilities)
