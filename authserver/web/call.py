"""One HTTP request, read lazily and within limits. Endpoints and pages both work from it."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator, Mapping
from functools import cached_property
from wsgiref.types import WSGIEnvironment

from cryptography import x509

from authserver.accounts.browser import Browser, Cookie
from authserver.accounts.models import AccountKind
from authserver.api.caller import Person
from authserver.core.credentials import new_id_in_order
from authserver.core.database import Origin
from authserver.core.metrics import NO_ROUTE
from authserver.core.uris import web_origin
from authserver.oauth.catalog import Client
from authserver.oauth.client_spec import Delegation
from authserver.oauth.errors import InvalidRequestError
from authserver.oauth.mutual_tls import read_certificate
from authserver.oauth.parameters import Parameters
from authserver.oauth.registration import OwnRegistration
from authserver.services import Services
from authserver.tokens.keyset import SignedClaims
from authserver.web.addresses import forwarded_for, is_among, parse_address
from authserver.web.cookies import CookieSpec, account_cookie, cross_site_cookie
from authserver.web.declarations import PUBLIC

MAX_QUERY_BYTES = 16 * 1024
MAX_BODY_BYTES = 64 * 1024
_OF_LONG_FORMS = (MAX_BODY_BYTES, 1000)  # the bytes of a value, and the number of fields
FORM_TYPE = "application/x-www-form-urlencoded"
_PROXY_HEADERS = ("HTTP_FORWARDED", "HTTP_X_FORWARDED_", "HTTP_X_REAL_IP", "HTTP_VIA")
_REQUEST_ID = re.compile(r"[A-Za-z0-9._-]{1,64}")


class BodyTooLargeError(InvalidRequestError):
    status_code = 413


class QueryTooLongError(InvalidRequestError):
    status_code = 414


class Call:
    # The guard sets the one that the route's declaration asks for.
    client: Client
    token: SignedClaims
    registration: OwnRegistration
    dpop_key: str | None = None  # whose proof it has spent
    person: Person | None = None
    abilities: frozenset[str] = frozenset()  # on the route's resource
    manages = Delegation()
    launched_from: str | None = None  # the LTI provider whose own route this is
    ui_locale: str | None = None  # the language that `ui_locales` has chosen
    _cookies: Mapping[str, str] | None = None
    access = PUBLIC  # of the Flask route that it matched
    route = NO_ROUTE  # that route's template

    def __init__(self, services: Services, environ: WSGIEnvironment) -> None:
        self.services = services
        self.environ = environ
        self._form: Parameters | None = None
        self._browsers: dict[AccountKind, Browser] = {}
        self.reply_headers: list[tuple[str, str]] = []  # of an endpoint's answer, good or bad
        # Both spellings are served: a client would follow a redirect as a GET, without its body.
        self.path: str = environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", "")
        self.path = self.path.removesuffix("/")
        self.method: str = environ["REQUEST_METHOD"]
        address, request_id = environ.get("REMOTE_ADDR"), ""
        proxies = services.settings.trusted_proxies
        self._is_from_trusted_proxy = bool(proxies) and is_among(address, proxies)
        if self._is_from_trusted_proxy:
            address = forwarded_for(self.header("X_FORWARDED_FOR"), proxies) or address
            request_id = self.header("X_REQUEST_ID")
        self.id = (
            request_id if request_id and _REQUEST_ID.fullmatch(request_id) else new_id_in_order()
        )
        self.origin = Origin("anonymous", address, self.id)

    def header(self, wsgi_name: str) -> str:
        value: str = self.environ.get(f"HTTP_{wsgi_name}", "")
        return value

    @property
    def bearer(self) -> str | None:
        """The token, also under the DPoP scheme."""
        scheme, _, value = self.header("AUTHORIZATION").partition(" ")
        return value.strip() if scheme.lower() in ("bearer", "dpop") else None

    @property
    def uses_dpop_scheme(self) -> bool:
        return self.header("AUTHORIZATION")[:5].lower() == "dpop "

    @property
    def is_from_browser(self) -> bool:
        return "HTTP_ORIGIN" in self.environ or "HTTP_REFERER" in self.environ

    @property
    def is_looking_ahead(self) -> bool:
        """The person has not opened it yet, and may never."""
        purpose = self.header("SEC_PURPOSE") or self.header("PURPOSE")
        return self.method == "HEAD" or purpose.startswith("prefetch")

    @property
    def urls(self) -> list[str]:
        """Where the caller may have sent it, by the settings."""
        return [origin + self.path for origin in self.services.settings.origins]

    @property
    def certificate(self) -> x509.Certificate | None:
        name = self.services.settings.mtls.header
        return read_certificate(self._from_proxy(name.upper().replace("-", "_"))) if name else None

    def forwarded(self, wsgi_name: str) -> str:
        """An X-Forwarded- header, if it comes from a trusted proxy."""
        return self._from_proxy(f"X_FORWARDED_{wsgi_name}")

    def _from_proxy(self, wsgi_name: str) -> str:
        return self.header(wsgi_name) if self._is_from_trusted_proxy else ""

    def cookie(self, spec: CookieSpec) -> str | None:
        if self._cookies is None:
            self._cookies = _cookies_in(self.header("COOKIE"))
        return self._cookies.get(spec.name)

    @property
    def has_lost_cookies(self) -> bool:
        """No browser sends an empty header. Granian empties one that is not ASCII."""
        return self.environ.get("HTTP_COOKIE") == ""

    def browser(self, kind: AccountKind) -> Browser:
        if kind not in self._browsers:
            specs = {each: self._cookie_spec(kind, each) for each in Cookie}
            sent = {each: value for each, spec in specs.items() if (value := self.cookie(spec))}
            origin = self.header("ORIGIN")
            is_own = not origin or origin == web_origin(self.services.settings.issuer)
            self._browsers[kind] = Browser(
                kind, self.header("USER_AGENT"), "" if is_own else origin, sent
            )
        return self._browsers[kind]

    @property
    def is_in_frame(self) -> bool:
        return self.header("SEC_FETCH_DEST") in ("iframe", "frame")

    @property
    def lacks_strict_cookies(self) -> bool:
        is_strict = self.services.settings.cookies.same_site == "strict"
        return is_strict and self.header("SEC_FETCH_SITE") == "cross-site"

    @property
    def framing_platform(self) -> str | None:
        """The LTI provider in whose frame a launch began. There are other cookies there."""
        if self.launched_from or not self.is_in_frame:
            return self.launched_from
        return self.cookie(cross_site_cookie(self.services.settings, "frame"))

    @property
    def is_framed_by_platform(self) -> bool:
        return self.is_in_frame and bool(self.framing_platform)

    def _cookie_spec(self, kind: AccountKind, cookie: Cookie) -> CookieSpec:
        if kind is AccountKind.USER and self.is_framed_by_platform:
            return cross_site_cookie(self.services.settings, cookie)
        return account_cookie(self.services.settings, kind, cookie)

    def cookies_to_set(self) -> Iterator[str]:
        for browser in self._browsers.values():
            for cookie, max_age in sorted(browser.max_ages.items(), reverse=True):  # session first
                spec = self._cookie_spec(browser.kind, cookie)
                yield spec.header(browser.cookies[cookie], max_age)

    def check_size(self) -> None:
        """From what the request declares, before anything is read."""
        if len(self.environ.get("QUERY_STRING", "")) > MAX_QUERY_BYTES:
            raise QueryTooLongError(
                "query_too_long", f"A query string is at most {MAX_QUERY_BYTES} bytes."
            )
        _check_body_size(self._declared_length() or 0)

    def check_address(self) -> None:
        """Granian empties a header that is not ASCII, so a caller could pass for the proxy."""
        if self.environ.get("HTTP_X_FORWARDED_FOR") == "" and self._is_from_trusted_proxy:
            raise InvalidRequestError(
                "forwarded_for_empty", "X-Forwarded-For is empty or not ASCII."
            )

    @property
    def is_direct_from_loopback(self) -> bool:
        """A proxy on this machine connects from loopback too, and shows itself by its headers."""
        peer = parse_address(self.environ.get("REMOTE_ADDR"))
        is_forwarded = any(name.startswith(_PROXY_HEADERS) for name in self.environ)
        return peer is not None and peer.is_loopback and not is_forwarded

    @property
    def has_form(self) -> bool:
        return self.media_type == FORM_TYPE

    @property
    def has_json(self) -> bool:
        return self.media_type == "application/json"

    @property
    def media_type(self) -> str:
        declared: str = self.environ.get("CONTENT_TYPE", "")
        return declared.partition(";")[0].strip().lower()

    @cached_property
    def query(self) -> Parameters:
        return Parameters(self.environ.get("QUERY_STRING", "").encode("latin-1", "replace"))

    @property
    def form(self) -> Parameters:
        # Not a cached_property: before Python 3.12 one lock serves all its instances, and a slow
        # sender would hold it.
        if self._form is None:
            # Libraries give an empty form no type, as from a device that sends only Basic.
            if not self.has_form and (self.media_type or self.read_body()):
                raise InvalidRequestError("not_a_form", f"The Content-Type must be {FORM_TYPE}.")
            limits = _OF_LONG_FORMS if self.access.takes_long_forms else ()
            self._form = Parameters(self.read_body() if self.has_form else b"", *limits)
        return self._form

    def _declared_length(self) -> int | None:
        declared = self.environ.get("CONTENT_LENGTH")
        if declared and not (declared.isascii() and declared.isdigit() and len(declared) < 20):
            raise InvalidRequestError("length_malformed", "The Content-Length is not a number.")
        return int(declared) if declared else None

    def read_body(self) -> bytes:
        length = self._declared_length()
        if length is None and not self.environ.get("wsgi.input_terminated"):
            return b""
        try:
            body: bytes = self.environ["wsgi.input"].read(
                MAX_BODY_BYTES + 1 if length is None else length
            )
        except OSError:
            body, length = b"", -1
        if length not in (None, len(body)):
            raise InvalidRequestError("body_cut_short", "The request body is incomplete.")
        _check_body_size(len(body))
        return body

    def read_json_text(self) -> bytes:
        return self.read_body().removeprefix(BOM_UTF8)  # RFC 8259 §8.1; .NET writes one


def _check_body_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise BodyTooLargeError(
            "body_too_large", f"A request body is at most {MAX_BODY_BYTES} bytes."
        )


def _cookies_in(header: str) -> dict[str, str]:
    """As a browser wrote them (RFC 6265 §5.4), and of two with one name, the first.

    Werkzeug lets another application's stray quote hide ours, and fails on its Latin-1.
    """
    pairs = (each.strip(" \t").partition("=") for each in reversed(header.split(";")))
    return {name: value for name, equals, value in pairs if equals}
