"""What a client may say of itself, when it registers or in its metadata document (RFC 7591 §2)."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from authserver.core.field_faults import dotted, explain
from authserver.core.outbound import OutboundError
from authserver.core.uris import check_secure_url
from authserver.oauth.client_spec import SECRET_METHODS, ClientSettings, ClientSpec
from authserver.oauth.context import Context
from authserver.oauth.errors import RefusedError

MAX_URIS = 20
GRANT_TYPES = ("authorization_code", "refresh_token")
AUTH_METHODS = (*filter(None, SECRET_METHODS), "private_key_jwt", "none")
# Any other is ignored, and so no client gives itself roles, resources or first-party status.
FIELDS = (
    *("client_name", "client_uri", "application_type", "token_endpoint_auth_method", "grant_types"),
    *("redirect_uris", "post_logout_redirect_uris", "backchannel_logout_uri", "jwks", "jwks_uri"),
    *("id_token_signed_response_alg", "subject_type", "sector_identifier_uri"),
    *("dpop_bound_access_tokens", "require_pushed_authorization_requests"),
    "require_signed_request_object",
)
_UNSET: tuple[object, ...] = (None, "", {}, {"keys": []})
_CALLED_BY_US = ("backchannel_logout_uri", "jwks_uri", "sector_identifier_uri")


class InvalidMetadataError(RefusedError):
    error = "invalid_client_metadata"

    def __init__(self, field: str, cause: str) -> None:
        # RFC 6749 §5.2 allows a description only part of ASCII.
        plain = re.sub(r"[^ !#-\[\]-~]", "", cause)
        super().__init__(f"{field}_invalid", f"{plain}.")
        if field == "redirect_uris":
            self.error = "invalid_redirect_uri"


def read_metadata(context: Context, sent: object, default_auth_method: str) -> ClientSettings:
    if not isinstance(sent, dict):
        raise InvalidMetadataError("metadata", "The metadata must be a JSON object")
    given = {name: sent[name] for name in FIELDS if sent.get(name) not in _UNSET}
    method = given.setdefault("token_endpoint_auth_method", default_auth_method)
    if method not in AUTH_METHODS:
        raise _fault("token_endpoint_auth_method", f"must be one of {', '.join(AUTH_METHODS)}")
    _require_among(sent, "response_types", "code")
    asked = _require_among(sent, "grant_types", "authorization_code")
    given["grant_types"] = [name for name in GRANT_TYPES if name in asked]  # §3.2.1 allows fewer
    for name, least in (("redirect_uris", 1), ("post_logout_redirect_uris", 0)):
        uris = given.get(name, [])
        if not isinstance(uris, list) or not least <= len(uris) <= MAX_URIS:
            raise _fault(name, f"must be a list of {least} to {MAX_URIS} URIs")
    for name in _CALLED_BY_US:
        if name in given and not str(given[name]).startswith("https://"):
            raise _fault(name, "must be an https URL")
    home = given.pop("client_uri", None)
    with suppress(ValueError):  # it only makes a link, which is no reason to refuse
        given["client_uri"] = check_secure_url(str(home))

    settings = _validated(given | {"client_id": "new", "keep_secret": method in SECRET_METHODS})
    if settings.sector_identifier_uri:
        _require_in_sector(context, settings.sector_identifier_uri, settings)
    return settings


def _fault(field: str, cause: str) -> InvalidMetadataError:
    return InvalidMetadataError(field, f"{field}: {cause}")


def _require_among(sent: Mapping[str, Any], field: str, needed: str) -> list[Any]:
    values = sent.get(field) or [needed]
    if not isinstance(values, list) or needed not in values:
        raise _fault(field, f"must be a list that has {needed}")
    return values


def _validated(fields: dict[str, Any]) -> ClientSettings:
    try:
        spec = ClientSpec.model_validate(fields)
    except ValidationError as error:
        location, cause = next(explain(error, ClientSpec))
        if not location:
            raise InvalidMetadataError("metadata", cause) from None
        raise InvalidMetadataError(str(location[0]), f"{dotted(location)}: {cause}") from None
    return ClientSettings.model_validate(spec.model_dump(include=set(FIELDS)))


def _require_in_sector(context: Context, url: str, settings: ClientSettings) -> None:
    """OpenID Connect Registration §5: or it could learn what another site knows people by."""
    try:
        listed = context.outbound.get(url, from_stranger=True).json()
    except OutboundError as error:
        raise _fault("sector_identifier_uri", str(error)) from None
    if not isinstance(listed, list) or any(uri not in listed for uri in settings.redirect_uris):
        raise _fault("sector_identifier_uri", "must lead to a JSON list with all the redirect_uris")
