"""Who is calling: by HTTP Basic, by a secret in the form, or by a public client's id alone."""

from base64 import b64decode
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from authserver.oauth.catalog import Client
from authserver.oauth.client_spec import AuthMethod
from authserver.oauth.errors import InvalidClientError, InvalidRequestError
from authserver.oauth.parameters import Parameters, form_decode

SECRET_METHODS: tuple[AuthMethod, ...] = ("client_secret_basic", "client_secret_post")
ALL_METHODS: tuple[AuthMethod, ...] = (*SECRET_METHODS, "none")

_FAILED = "The client is unknown, or its credentials are wrong."


class _Offered(NamedTuple):
    """Each way in which the id and the secret can be read."""

    method: AuthMethod
    ids: Sequence[str]
    secrets: Sequence[str]


def authenticate_client(
    clients: Mapping[str, Client],
    authorization_header: str,
    form: Parameters,
    *,
    allow_public: bool,
) -> Client:
    offered = _from_header(authorization_header, form) or _from_form(form)
    client = next((clients[name] for name in offered.ids if name in clients), None)
    if client is None:
        raise InvalidClientError("client_unknown", _FAILED)

    def refuse(reason: str, description: str = _FAILED) -> InvalidClientError:
        return InvalidClientError(reason, description, client.label)

    if form.get("client_id") not in (None, client.id):
        raise refuse("client_id_mismatch")
    if client.settings.is_public:
        if offered.secrets:
            raise refuse("public_client_sent_secret")
        if not allow_public:
            raise refuse("public_client", "Only a client with a secret may use this endpoint.")
        return client
    if not offered.secrets:
        raise refuse("secret_missing")
    if not any(client.has_secret(secret) for secret in offered.secrets):
        raise refuse("secret_wrong")
    required = client.settings.token_endpoint_auth_method
    if required not in (None, offered.method):
        raise refuse("auth_method_not_allowed", f"This client must authenticate by {required}.")
    return client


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
    if form.get("client_secret"):
        raise InvalidRequestError(  # RFC 6749 §2.3
            "two_auth_methods", "Send the secret by Basic or in the form, not both."
        )
    return offered


def _readings(half: bytes) -> list[str]:
    """RFC 6749 §2.3.1 has each half form-encoded. Many clients send it as it is."""
    readings = [half.decode()] if half else []
    if b"%" in half or b"+" in half:
        with suppress(ValueError):
            readings.insert(0, form_decode(half))
    return readings


def _from_form(form: Parameters) -> _Offered:
    if not form.get("client_id"):
        raise InvalidClientError(
            "client_missing", "Identify the client by Basic, or by client_id in the form."
        )
    return _Offered("client_secret_post", form.get_all("client_id"), form.get_all("client_secret"))
