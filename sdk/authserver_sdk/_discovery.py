"""Find an issuer's published keys."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import httpx2

from ._http import FetchError, fetch_document, parse_secure_url
from ._keys import VerificationKey, usable_keys


@dataclass(frozen=True, slots=True)
class PublishedKeys:
    by_id: Mapping[str, VerificationKey]
    fresh_for: int | None


class Discovery:
    def __init__(self, issuer: str, timeout: float) -> None:
        # RFC 8414 §2
        if "?" in issuer or "#" in issuer:
            raise ValueError("issuer must have no query or fragment")
        try:
            self._url = parse_secure_url(f"{issuer.rstrip('/')}/.well-known/openid-configuration")
        except ValueError as error:
            raise ValueError(f"issuer {error}") from error
        self._issuer = issuer
        self._timeout = timeout

    def fetch_keys(self) -> PublishedKeys:
        deadline = time.monotonic() + self._timeout
        url = self._fetch_jwks_uri(deadline)
        key_set = fetch_document(url, deadline)
        entries = key_set.body.get("keys")
        if not isinstance(entries, list):
            raise FetchError(f"{url} is not a JWK set")
        return PublishedKeys(usable_keys(entries), key_set.fresh_for)

    def _fetch_jwks_uri(self, deadline: float) -> httpx2.URL:
        metadata = fetch_document(self._url, deadline).body
        issuer, jwks_uri = metadata.get("issuer"), metadata.get("jwks_uri")
        # OpenID Connect Discovery §4.3
        if issuer != self._issuer:
            named = f"the issuer {issuer!r:.200}" if isinstance(issuer, str) else "no issuer"
            raise FetchError(f"{self._url} names {named}; expected {self._issuer!r}")
        if not isinstance(jwks_uri, str):
            raise FetchError(f"{self._url} names no jwks_uri")
        try:
            return parse_secure_url(jwks_uri)
        except ValueError as error:
            raise FetchError(f"the jwks_uri in {self._url} {error}") from error
