"""Ask the issuer for tokens, as one client."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field

import httpx2

from ._discovery import Discovery
from ._http import Answer, Connection, FetchError, check_timeout
from ._json import parse_object
from ._secrets import Secrets, check_secrets, client_authorization

UNAVAILABLE = "temporarily_unavailable"


class TokenError(Exception):
    """No access token could be had.

    `error` is the issuer's OAuth error code, or `temporarily_unavailable` if it gave no verdict.
    """

    def __init__(self, error: str, description: str) -> None:
        super().__init__(error, description)
        self.error, self.description = error, description

    def __str__(self) -> str:
        return f"{self.error}: {self.description}"


@dataclass(frozen=True, slots=True)
class Tokens:
    access_token: str = field(repr=False)
    expires_at: float
    refresh_token: str | None = field(default=None, repr=False)


class TokenEndpoint:
    def __init__(self, issuer: str, client_id: str, secret: Secrets | None, timeout: float) -> None:
        check_timeout(timeout)
        self._discovery, self._timeout = Discovery(issuer), timeout
        self._url: httpx2.URL | None = None
        self._client_id, self._secret = client_id, secret
        self._identity: dict[str, str] = {}
        if secret is None:
            self._identity["client_id"] = client_id
        else:
            check_secrets(secret, "client_secret", 1)

    def request(self, parameters: Mapping[str, str | None], now: float) -> Tokens:
        form = self._identity | {name: value for name, value in parameters.items() if value}
        try:
            with closing(Connection(self._timeout)) as connection:
                return _read_tokens(self._post(connection, form), now)
        except FetchError as error:
            raise TokenError(UNAVAILABLE, str(error)) from error

    def _post(self, connection: Connection, form: Mapping[str, str]) -> Answer:
        self._url = self._url or self._discovery.fetch(connection).url("token_endpoint")
        headers = client_authorization(self._client_id, self._secret) if self._secret else {}
        try:
            return connection.fetch(self._url, headers, form=form)
        except FetchError:
            # The lost answer may have held the next refresh token. The issuer gives it again
            # for a few seconds, and after that takes the old one for stolen.
            return connection.fetch(self._url, headers, form=form)


def _read_tokens(answer: Answer, now: float) -> Tokens:
    if answer.status in (httpx2.codes.BAD_REQUEST, httpx2.codes.UNAUTHORIZED):
        refusal = parse_object(answer.content) or {}
        if isinstance(error := refusal.get("error"), str):
            raise TokenError(error, str(refusal.get("error_description", "no description")))
    members = answer.json()
    access_token, lifetime = members.get("access_token"), members.get("expires_in")
    refresh_token = members.get("refresh_token")
    if not isinstance(access_token, str) or not isinstance(lifetime, int):
        raise FetchError(f"{answer.url} gave no access_token with its expires_in")
    return Tokens(
        access_token, now + lifetime, refresh_token if isinstance(refresh_token, str) else None
    )
