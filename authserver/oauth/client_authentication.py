"""Who is calling: by a secret, an assertion or a certificate, or by a public client's id alone."""

from base64 import b64decode
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from cryptography import x509

from authserver.core.database import Origin
from authserver.core.settings import Settings
from authserver.oauth import mutual_tls
from authserver.oauth.catalog import Catalog, Client
from authserver.oauth.client_assertions import read_assertion, spend_assertion
from authserver.oauth.client_documents import refresh_document, refresh_keys
from authserver.oauth.client_spec import JWT_BEARER, AuthMethod
from authserver.oauth.context import Context
from authserver.oauth.errors import InvalidClientError, InvalidRequestError
from authserver.oauth.grants.jwt_bearer import service_described
from authserver.oauth.parameters import Parameters, form_decode
from authserver.oauth.self_registered import limit_requests
from authserver.tokens.foreign_jwts import ForeignJwt

_FAILED = "The client is unknown, or its credentials are wrong."


class Evidence(NamedTuple):
    origin: Origin
    authorization_header: str
    form: Parameters
    certificate: x509.Certificate | None
    urls: Sequence[str]  # of the endpoint


class _Offered(NamedTuple):
    """Each way in which the id and the secret can be read."""

    method: AuthMethod
    ids: Sequence[str]
    secrets: Sequence[str] = ()
    assertion: ForeignJwt | None = None


def confidential_methods(settings: Settings) -> list[str]:
    by_certificate = mutual_tls.offered_methods(settings.mtls)
    return ["client_secret_basic", "client_secret_post", "private_key_jwt", *by_certificate]


def authenticate_client(context: Context, evidence: Evidence, *, allow_public: bool) -> Client:
    catalog, form = context.snapshots.current().catalog, evidence.form
    offered = _from_header(evidence.authorization_header, form) or _from_form(catalog, form)
    client = next(filter(None, map(catalog.find_client, offered.ids)), None)
    if client is None and not offered.secrets and offered.ids:
        refresh_document(context, evidence.origin, offered.ids[0])
        client = catalog.find_client(offered.ids[0])
    if client is None:
        reason, target = catalog.why_not_found(offered.ids[0] if offered.ids else "")
        raise InvalidClientError(reason, _FAILED, target)
    limit_requests(context, evidence.origin, client)  # first: checking an assertion writes a row
    if offered.assertion:
        client = refresh_keys(context, evidence.origin, client)
    try:
        _check(context, client, offered, evidence)
        if client.settings.is_public and not allow_public:
            raise InvalidClientError(
                "public_client", "Only a client with a secret or a key may use this endpoint."
            )
    except InvalidClientError as error:
        error.target = client.label
        raise
    return client


def _check(context: Context, client: Client, offered: _Offered, evidence: Evidence) -> None:
    required = client.settings.token_endpoint_auth_method
    if evidence.form.get("client_id") not in (None, client.id):
        raise InvalidClientError("client_id_mismatch", _FAILED)
    if client.settings.uses_secret and not offered.assertion:
        if not offered.secrets:
            raise InvalidClientError("secret_missing", _FAILED)
        expiries = client.matching_secrets(_also_without_newline(offered.secrets))
        if not expiries:
            raise InvalidClientError("secret_wrong", _FAILED)
        if all(end is not None and end <= context.clock.now() for end in expiries):
            raise InvalidClientError("secret_expired", "The client's secret has expired.")
        if required not in (None, offered.method):
            raise _other_method(required)
    elif required == "private_key_jwt" and offered.assertion:
        spend_assertion(context, evidence.origin, client, offered.assertion, evidence.urls)
    elif client.settings.is_public and offered.secrets:
        raise InvalidClientError("public_client_sent_secret", _FAILED)
    elif offered.secrets or offered.assertion or required == "private_key_jwt":
        raise _other_method(required)
    elif not client.settings.is_public:
        mutual_tls.authenticate(context, client, evidence.certificate)


def _also_without_newline(secrets: Sequence[str]) -> list[str]:
    """It comes from the secret's file, or from `echo id:secret | base64`."""
    return [*secrets, *(each.rstrip("\r\n") for each in secrets if each.endswith(("\r", "\n")))]


def _other_method(required: str | None) -> InvalidClientError:
    return InvalidClientError(
        "auth_method_not_allowed", f"This client must authenticate by {required or 'its secret'}."
    )


def _two_methods() -> InvalidRequestError:
    return InvalidRequestError(  # RFC 6749 §2.3
        "two_auth_methods", "Authenticate in one way: by Basic, a secret or an assertion."
    )


def _from_header(header: str, form: Parameters) -> _Offered | None:
    scheme, _, credentials = header.partition(" ")
    if scheme.lower() != "basic":
        return None
    try:
        encoded = credentials.strip().rstrip("=")
        decoded = b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
        client_id, secret = decoded.split(b":", 1)
        offered = _Offered("client_secret_basic", _readings(client_id), _readings(secret))
    except ValueError:
        raise InvalidClientError(
            "basic_malformed", "The Basic credentials are not base64 of UTF-8 id:secret."
        ) from None
    if form.get("client_secret") or form.get("client_assertion"):
        raise _two_methods()
    return offered


def _readings(half: bytes) -> list[str]:
    """RFC 6749 §2.3.1 has each half form-encoded. Many clients send it as it is."""
    readings = [half.decode()] if half else []
    if b"%" in half or b"+" in half:
        with suppress(ValueError):
            readings.insert(0, form_decode(half))
    return readings


def _from_form(catalog: Catalog, form: Parameters) -> _Offered:
    ids, secrets = form.get_all("client_id"), form.get_all("client_secret")
    if assertion := read_assertion(form):
        if secrets:
            raise _two_methods()
        return _Offered("private_key_jwt", ids or [assertion.text("sub")], assertion=assertion)
    if not ids and form.get("grant_type") == JWT_BEARER:
        ids = [service_described(catalog, form).id]  # RFC 7523 §3.1: a workload need not name it
    if not ids:
        raise InvalidClientError(
            "client_missing", "Identify the client by Basic, or by client_id in the form."
        )
    return _Offered("client_secret_post", ids, secrets)
