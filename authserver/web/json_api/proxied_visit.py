"""A browser at an application behind a proxy: sending it to sign in, and taking it back."""

import re
from dataclasses import dataclass
from urllib.parse import quote

from flask import Response

from authserver.core.credentials import digest, new_id
from authserver.core.errors import ForbiddenError
from authserver.core.uris import MAX_URI_LENGTH, web_origin
from authserver.oauth.parameters import Parameters
from authserver.oauth.proxy_check import Demand, ProxyCheck
from authserver.oauth.proxy_sessions import Departure, find_code, spend_code
from authserver.web.call import Call
from authserver.web.cookies import proxied_cookie
from authserver.web.pages import places
from authserver.web.pages.rendering import PageResponse

_HOST = re.compile(r"[A-Za-z0-9.:\[\]-]{1,255}")
_AS_IS_IN_URLS = "!$%&'()*+,/:;=?@[]"


@dataclass(frozen=True)
class Visit:
    """A request to an application that people can sign in to."""

    call: Call
    origin: str
    path: str
    redirects: bool

    @classmethod
    def of(cls, call: Call, check: ProxyCheck, demand: Demand) -> "Visit | None":
        scheme, host, uri = (call.forwarded(name) for name in ("PROTO", "HOST", "URI"))
        scheme = {"ws": "http", "wss": "https"}.get(scheme, scheme)  # Traefik, for a WebSocket
        try:
            origin = web_origin(f"{scheme}://{host}") if _HOST.fullmatch(host) else ""
        except ValueError:
            return None
        path = quote(uri, _AS_IS_IN_URLS, "latin-1", "replace")
        is_usable = path.startswith("/") and len(path) <= MAX_URI_LENGTH
        return (
            cls(call, origin, path if is_usable else "/", demand.redirect)
            if check.serves(origin)
            else None
        )

    @property
    def is_navigation(self) -> bool:
        """A script or an image could do nothing with a sign-in page."""
        call = self.call
        return call.header("SEC_FETCH_MODE") == "navigate" or (
            not call.header("SEC_FETCH_MODE") and "text/html" in call.header("ACCEPT")
        )

    def depart(self, return_to: str) -> Response:
        spec = proxied_cookie(self.origin, "state")
        state = self.call.cookie(spec) or ""  # several tabs may be on their way
        state = state if re.fullmatch(r"[0-9a-f]{32}", state) else new_id()
        services = self.call.services
        ticket = Departure(self.origin, return_to, digest(state)).seal(services.sign_in.tickets)
        return self._send_to(
            services.settings.url(f"{places.PROXY}/{ticket}"), spec.header(state, None)
        )

    def arrive(self, *, is_signed_in: bool) -> Response:
        call, services = self.call, self.call.services
        code = Parameters(self.path.partition("?")[2].encode()).get("code") or ""
        state = call.cookie(proxied_cookie(self.origin, "state")) or ""
        with services.database.read() as database:
            found = find_code(database, self.origin, code, state, services.clock.now())
        if found:
            with services.database.write(call.origin) as tx:
                cookie = spend_code(tx, found)
            if cookie:
                return self._send_to(
                    self.origin + found.return_to,
                    proxied_cookie(self.origin, "app").header(cookie, None),
                )
        if is_signed_in:  # by the Back button
            return self._send_to(f"{self.origin}/")
        if not state:  # starting again would go round in a circle
            raise ForbiddenError(
                "state_cookie_missing", "Turn cookies on, and open the application again."
            )
        return self.depart("/")

    def _send_to(self, location: str, cookie: str | None = None) -> Response:
        """nginx takes no 302 from this call, and makes its own from the 401."""
        body = '{"error":{"code":"UNAUTHORIZED","message":"Follow the Location header."}}'
        headers = {"Location": location, "WWW-Authenticate": 'Bearer realm="authserver"'}
        response = PageResponse(
            body, 302 if self.redirects else 401, headers, mimetype="application/json"
        )
        if cookie:
            response.headers.add("Set-Cookie", cookie)
        return response
