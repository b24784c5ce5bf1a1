"""Ask the issuer about an API key (RFC 7662)."""

from typing import Any

from .._concurrency import PerProcess
from .._http import Connection, FetchError, parse_secure_url
from .._secrets import Secrets, client_authorization


class Introspection:
    def __init__(
        self, issuer: str, audience: str, client_id: str, secrets: Secrets, timeout: float
    ) -> None:
        try:
            self._url = parse_secure_url(f"{issuer.rstrip('/')}/oauth/introspect")
        except ValueError as error:
            raise ValueError(f"issuer {error}") from error
        self._audience = audience
        self._client_id = client_id
        self._secrets = secrets
        self._connection = PerProcess(lambda: Connection(timeout))

    def describe(self, key: str) -> dict[str, Any] | None:
        """The key's claims, or None if it is not active. Raises FetchError if nobody can say."""
        form = {"token": key, "resource": self._audience}
        headers = client_authorization(self._client_id, self._secrets)
        response = self._connection.get().fetch(self._url, headers, form=form)
        if response.status in (400, 401):
            raise FetchError(f"{self._url} refused the client: {response.content[:300]!r}")
        answer = response.json()
        if not isinstance(answer.get("active"), bool):
            raise FetchError(f"{self._url} did not say whether the key is active")
        return answer if answer["active"] else None
