"""The WSGI application. Every request passes here, on its way to an endpoint or to Flask."""

import time
from collections.abc import Callable, Iterable, Sequence
from http import HTTPStatus
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import structlog
from structlog.contextvars import bind_contextvars, reset_contextvars

from authserver.services import Services
from authserver.web.call import Call
from authserver.web.dispatch import dispatch
from authserver.web.endpoints import OAUTH_METADATA_PATH, OPENID_METADATA_PATH, Endpoint, Headers

log = structlog.get_logger()

CALL_KEY = "authserver.call"
_STATUS_LINES = {status.value: f"{status.value} {status.phrase}" for status in HTTPStatus}
_NO_ROUTE = "/\0"


class Edge:
    def __init__(
        self,
        services: Services,
        endpoints: Sequence[Endpoint],
        pages: WSGIApplication,
        on_request: Callable[[], None] | None,
    ) -> None:
        self._services, self._pages, self._on_request = services, pages, on_request
        self._count_request, self._draining = services.metrics.count_request, services.draining
        self._base = base = services.settings.base_path
        self._endpoints = {base + each.path: each for each in endpoints if "{" not in each.path}
        self._below = {
            base + each.path.rpartition("/")[0]: each for each in endpoints if "{" in each.path
        }
        # Some clients join these to an issuer that ends in a slash, and keep both slashes.
        for path in (OAUTH_METADATA_PATH, OPENID_METADATA_PATH):
            self._endpoints[f"{base}/{path}"] = self._endpoints[base + path]
        # Outside the issuer's path: the place that RFC 8414 §3.1 gives, and the probes.
        self._endpoints[OAUTH_METADATA_PATH + base] = self._endpoints[base + OAUTH_METADATA_PATH]
        for probe in ("/health", "/health/ready", "/metrics"):
            self._endpoints[probe] = self._endpoints[base + probe]
        self._headers: Headers = [("X-Content-Type-Options", "nosniff")]
        if services.settings.uses_tls:
            self._headers.append(("Strict-Transport-Security", "max-age=31536000"))

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        started = time.perf_counter()
        if self._on_request:
            self._on_request()
        call = Call(self._services, environ)
        path = call.path
        endpoint = self._endpoints.get(path) or self._below.get(path.rpartition("/")[0])

        def start(status: str, headers: Headers, exc_info: Any = None) -> Any:
            code, seconds = int(status[:3]), time.perf_counter() - started
            self._count_request(endpoint.path if endpoint else call.route, code, seconds)
            # The query is left out: it may hold a code, a hint or a pending request.
            log.info(
                "request",
                method=call.method,
                path=path[:200] or "/",
                status=code,
                ms=int(seconds * 10_000) / 10,
                address=call.origin.address,
            )
            headers = [*headers, *self._headers, ("X-Request-ID", call.id)]
            if self._draining.is_set():  # so that no proxy reuses it just as it is closed
                headers.append(("Connection", "close"))
            return start_response(status, headers, exc_info)

        bound = bind_contextvars(request_id=call.id)
        try:
            if endpoint is None:
                return self._pages(self._for_pages(call, path), start)
            reply = dispatch(call, endpoint)
            if reply.body:
                reply.headers.append(("Content-Length", str(len(reply.body))))
            start(_STATUS_LINES[reply.status], reply.headers)
            return [b"" if call.method == "HEAD" else reply.body]
        finally:
            reset_contextvars(**bound)

    def _for_pages(self, call: Call, path: str) -> WSGIEnvironment:
        is_inside = f"{path}/".startswith(f"{self._base}/")
        route = (path.removeprefix(self._base) or "/") if is_inside else _NO_ROUTE
        # Flask refuses a Host that it cannot parse, and nothing here may depend on it anyway.
        environ = {**call.environ, "HTTP_HOST": "localhost", "QUERY_STRING": ""}
        return {**environ, "SCRIPT_NAME": self._base, "PATH_INFO": route, CALL_KEY: call}
