"""For callers of an API: an `auth` for httpx2's clients that keeps an access token fresh."""

import inspect
import re
import time
from collections.abc import AsyncGenerator, Callable, Generator
from dataclasses import replace

import httpx2

from ._secrets import Secrets
from ._token_endpoint import TokenEndpoint, TokenError, Tokens
from ._token_keeper import TokenKeeper

# RFC 9470 §3: the user must sign in again, which no refresh can stand in for.
_STEP_UP = re.compile(r'\berror\s*=\s*"?insufficient_user_authentication\b', re.IGNORECASE)


class _BearerAuth(httpx2.Auth):
    def __init__(self, keeper: TokenKeeper, api_url: str | None) -> None:
        self._keeper = keeper
        try:
            self._api = httpx2.URL(api_url or "")
        except httpx2.InvalidURL as error:
            raise ValueError(f"api_url is not a URL: {error}") from error
        if self._api.scheme not in ("http", "https") or not self._api.host:
            raise ValueError("api_url must be the API's http or https URL, unless resource is that")

    def sync_auth_flow(
        self, request: httpx2.Request
    ) -> Generator[httpx2.Request, httpx2.Response, None]:
        self._check_origin(request)
        request.read()  # It may have to be sent again.
        token = self._keeper.token()
        response = yield _bearing(request, token)
        if _wants_another_token(response, token):
            yield _bearing(response.request, self._keeper.token(refused=token))

    async def async_auth_flow(
        self, request: httpx2.Request
    ) -> AsyncGenerator[httpx2.Request, httpx2.Response]:
        self._check_origin(request)
        await request.aread()
        token = await self._keeper.token_async()
        response = yield _bearing(request, token)
        if _wants_another_token(response, token):
            yield _bearing(response.request, await self._keeper.token_async(refused=token))

    def _check_origin(self, request: httpx2.Request) -> None:
        if request.url.origin != self._api.origin:
            raise ValueError(
                f"this token is for {self._api}, so it is not sent to "
                f"{request.url.scheme}://{request.url.netloc.decode()}: see api_url"
            )


class ClientCredentials(_BearerAuth):
    """Calls an API as a service. Tokens go only to the origin of `api_url`, or else `resource`."""

    def __init__(
        self,
        *,
        issuer: str,
        client_id: str,
        client_secret: Secrets,
        resource: str | None = None,
        scope: str | None = None,
        api_url: str | None = None,
        timeout: float = 5,
        clock: Callable[[], float] = time.time,
    ) -> None:
        if not client_secret:
            raise ValueError("client_secret is needed: a text, a Path or a callable")
        endpoint = TokenEndpoint(issuer, client_id, client_secret, timeout)
        grant = {"grant_type": "client_credentials", "resource": resource, "scope": scope}
        keeper = TokenKeeper(lambda: endpoint.request(grant, clock()), clock, None)
        super().__init__(keeper, api_url or resource)


class UserToken(_BearerAuth):
    """Calls an API for a user. Make one for each refresh token, in one process.

    A refresh token works once, so `on_refresh` is given its successor to store. It runs in another
    thread, before the new access token is used. `access_token` and `expires_at` save a refresh.
    """

    def __init__(
        self,
        *,
        issuer: str,
        client_id: str,
        refresh_token: str,
        client_secret: Secrets | None = None,
        on_refresh: Callable[[Tokens], object] | None = None,
        access_token: str | None = None,
        expires_at: float | None = None,
        resource: str | None = None,
        scope: str | None = None,
        api_url: str | None = None,
        timeout: float = 4,  # Two tries fit into the issuer's ten seconds of grace.
        clock: Callable[[], float] = time.time,
    ) -> None:
        if not refresh_token:
            raise ValueError("refresh_token must be a non-empty string")
        if (access_token is None) != (expires_at is None):
            raise ValueError("access_token and expires_at must be given together")
        if inspect.iscoroutinefunction(on_refresh):
            raise ValueError("on_refresh must be a plain function: it runs in a thread")
        self._endpoint = TokenEndpoint(issuer, client_id, client_secret, timeout)
        self._grant = {"grant_type": "refresh_token", "resource": resource, "scope": scope}
        self._refresh_token, self._on_refresh, self._clock = refresh_token, on_refresh, clock
        self._ended: str | None = None
        tokens = Tokens(access_token, expires_at) if access_token and expires_at else None
        super().__init__(TokenKeeper(self._refresh, clock, tokens), api_url or resource)

    def _refresh(self) -> Tokens:
        if self._ended is not None:
            raise TokenError("invalid_grant", self._ended)
        grant = self._grant | {"refresh_token": self._refresh_token}
        try:
            tokens = self._endpoint.request(grant, self._clock())
        except TokenError as refusal:
            if refusal.error == "invalid_grant":
                self._ended = refusal.description
            raise
        self._refresh_token = tokens.refresh_token or self._refresh_token
        if self._on_refresh:
            self._on_refresh(replace(tokens, refresh_token=self._refresh_token))
        return tokens


def _bearing(request: httpx2.Request, token: str) -> httpx2.Request:
    request.headers["Authorization"] = f"Bearer {token}"
    return request


def _wants_another_token(response: httpx2.Response, token: str) -> bool:
    """After redirects, this is about the last request, which is also the only one repeated."""
    return (
        response.status_code == httpx2.codes.UNAUTHORIZED
        # httpx2 drops the header for good when a redirect leaves the origin.
        and response.request.headers.get("Authorization") == f"Bearer {token}"
        and not _STEP_UP.search(response.headers.get("WWW-Authenticate", ""))
    )
