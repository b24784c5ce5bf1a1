"""The routes that programs call. They are served beside Flask, whose dispatch costs more than
most of them do."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from pydantic_core import from_json

from authserver.accounts.models import AccountKind
from authserver.audit.events import Event
from authserver.core.json_text import to_json
from authserver.core.metrics import Metric
from authserver.oauth import device_requests, pushed_requests, registration
from authserver.oauth.client_metadata import InvalidMetadataError
from authserver.oauth.context import ClientRequest
from authserver.oauth.discovery import metadata
from authserver.oauth.userinfo import userinfo
from authserver.services import echo
from authserver.web.call import Call
from authserver.web.declarations import PUBLIC, Access, Cors, Credential

OPENID_METADATA_PATH = "/.well-known/openid-configuration"
OAUTH_METADATA_PATH = "/.well-known/oauth-authorization-server"

Headers = list[tuple[str, str]]
_JSON = ("Content-Type", "application/json")


@dataclass(slots=True)
class Reply:
    status: int
    body: bytes = b""
    headers: Headers = field(default_factory=list)


@dataclass(frozen=True)
class Endpoint:
    path: str
    methods: Sequence[str]
    access: Access
    handle: Callable[[Call], Reply]
    refusals_are: Event | None = None  # the audit event that a refusal is recorded as


def json_reply(body: object, status: int = 200, headers: Sequence[tuple[str, str]] = ()) -> Reply:
    never_cached = (("Cache-Control", "no-store"), ("Pragma", "no-cache"))  # RFC 6749 §5.1
    return Reply(status, to_json(body), [_JSON, *never_cached, *headers])


def _cacheable(call: Call, document: object) -> Reply:
    body = to_json(document)
    etag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
    max_age = call.services.settings.keys.cache_lifetime
    headers = [("Cache-Control", f"public, max-age={max_age}"), ("ETag", etag)]
    if etag in call.header("IF_NONE_MATCH"):
        return Reply(304, b"", headers)
    return Reply(200, body, [_JSON, *headers])


def _client_request(call: Call) -> ClientRequest:
    return ClientRequest(
        call.services,
        call.client,
        call.form,
        call.origin,
        dpop_key=call.dpop_key,
        certificate=call.certificate,
        from_browser=call.is_from_browser,
    )


def _metadata(call: Call) -> Reply:
    return _cacheable(call, metadata(call.services, call.services.snapshots.last_known().catalog))


def _jwks(call: Call) -> Reply:
    keys = call.services.snapshots.last_known().catalog.keys
    return _cacheable(call, keys.jwks(call.services.clock.now()))


def _revocations(call: Call) -> Reply:
    page = call.services.feed.page(call.query, call.header("IF_NONE_MATCH"))
    headers = [("Cache-Control", "public, max-age=1"), ("ETag", page.etag)]
    if not page.document:
        return Reply(304, b"", headers)
    return Reply(200, page.document, [("Content-Type", "application/jwt"), *headers])


def _token(call: Call) -> Reply:
    tokens = call.services.oauth.token(_client_request(call))
    call.services.metrics.count(Metric.TOKENS, call.form.require("grant_type"))
    return json_reply(tokens)


def _revoke(call: Call) -> Reply:
    return json_reply(call.services.oauth.revoke(_client_request(call)))


def _introspect(call: Call) -> Reply:
    return json_reply(call.services.oauth.introspect(_client_request(call)))


def _push(call: Call) -> Reply:
    return json_reply(pushed_requests.push(_client_request(call)), 201)


def _device(call: Call) -> Reply:
    return json_reply(device_requests.start(_client_request(call)))


def _register(call: Call) -> Reply:
    return json_reply(registration.register(call.services, call.origin, _sent_json(call)), 201)


def _own_registration(call: Call) -> Reply:
    if call.method == "DELETE":
        call.registration.delete(call.origin)
        return Reply(204)
    if call.method == "PUT":
        return json_reply(call.registration.replace(call.origin, _sent_json(call)))
    return json_reply(call.registration.read())


def _sent_json(call: Call) -> object:
    if not call.has_json:
        raise InvalidMetadataError("metadata", "The Content-Type must be application/json")
    try:
        return from_json(call.read_json_text(), allow_inf_nan=False)
    except ValueError:
        raise InvalidMetadataError("metadata", "The body is not JSON") from None


def _userinfo(call: Call) -> Reply:
    return json_reply(userinfo(call.services, call.token))


def _alive(call: Call) -> Reply:
    if ticket := call.header(echo.WSGI_NAME):
        is_doctor = echo.is_ticket(call.services.keyring, ticket)
        return json_reply({"status": "ok", "seen": _as_seen(call) if is_doctor else None})
    return json_reply({"status": "ok"})


def _as_seen(call: Call) -> echo.Seen:
    return echo.Seen(
        peer=call.environ.get("REMOTE_ADDR"),
        forwarded_for=call.header("X_FORWARDED_FOR"),
        trusts_peer=bool(call.forwarded("FOR")),
        gets_underscores=bool(call.header(echo.UNDERSCORED)),
        time=call.services.clock.now(),
    )


def _ready(call: Call) -> Reply:
    if call.services.draining.is_set():
        return json_reply({"status": "draining"}, 503)
    call.services.snapshots.fresh()
    return json_reply({"status": "ok"})


def _metrics(call: Call) -> Reply:
    from authserver.web.exposition import CONTENT_TYPE, scrape  # prometheus-client

    headers = [("Content-Type", CONTENT_TYPE), ("Cache-Control", "no-store")]
    return Reply(200, scrape(call.services), headers)


_READ, _POST = ("GET", "HEAD"), ("POST",)
_DOCUMENT = Access(Credential.NONE, cors=Cors.ANY_ORIGIN)
_ANY_CLIENT = Access(Credential.CLIENT, cors=Cors.CLIENT_ORIGINS)
_CONFIDENTIAL_CLIENT = Access(Credential.CONFIDENTIAL_CLIENT)
_FOR_TOKENS = replace(_ANY_CLIENT, takes_dpop=True)
_FOR_DEVICES = replace(_ANY_CLIENT, limits_public_clients=True)
_FOR_PUSHING = replace(_FOR_DEVICES, takes_dpop=True)
_NEW_CLIENT = Access(Credential.INITIAL_ACCESS_TOKEN, cors=Cors.CLIENT_ORIGINS)
_REGISTERED = Access(Credential.REGISTRATION_TOKEN, cors=Cors.CLIENT_ORIGINS)
_PERSON = Access(
    Credential.ACCESS_TOKEN, tuple(AccountKind), scope="openid", cors=Cors.CLIENT_ORIGINS
)

ENDPOINTS = (
    Endpoint(OPENID_METADATA_PATH, _READ, _DOCUMENT, _metadata),
    Endpoint(OAUTH_METADATA_PATH, _READ, _DOCUMENT, _metadata),
    Endpoint("/.well-known/jwks.json", _READ, _DOCUMENT, _jwks),
    Endpoint("/oauth/revocations", _READ, _DOCUMENT, _revocations),
    Endpoint("/oauth/token", _POST, _FOR_TOKENS, _token, Event.TOKEN),
    Endpoint("/oauth/par", _POST, _FOR_PUSHING, _push, Event.REQUEST_PUSHED),
    Endpoint("/oauth/device", _POST, _FOR_DEVICES, _device, Event.DEVICE_CODE),
    Endpoint(registration.PATH, _POST, _NEW_CLIENT, _register, Event.CLIENT_REGISTERED),
    Endpoint(
        registration.PATH + "/{client_id}",
        ("GET", "PUT", "DELETE"),
        _REGISTERED,
        _own_registration,
        Event.CLIENT_SAVED,
    ),
    Endpoint("/oauth/revoke", _POST, _ANY_CLIENT, _revoke, Event.TOKEN_REVOKED),
    Endpoint(
        "/oauth/introspect", _POST, _CONFIDENTIAL_CLIENT, _introspect, Event.TOKEN_INTROSPECTED
    ),
    Endpoint("/oauth/userinfo", ("GET", "POST"), _PERSON, _userinfo, Event.USERINFO),
    Endpoint("/health", _READ, PUBLIC, _alive),
    Endpoint("/health/ready", _READ, PUBLIC, _ready),
    Endpoint("/metrics", _READ, Access(Credential.METRICS_TOKEN), _metrics),
)
