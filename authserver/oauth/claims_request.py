"""The `claims` parameter (OpenID Connect Core §5.5)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError

from authserver.oauth.catalog import Client
from authserver.oauth.errors import InvalidRequestError
from authserver.tokens.identity import SCOPE_OF_CLAIM


class _Wish(BaseModel):
    """Some libraries write null for each member that is not set."""

    essential: bool | None = None
    value: Any = None
    values: list[Any] | None = None

    @property
    def wanted_values(self) -> list[Any]:
        return (self.values or []) if self.value is None else [self.value]


class _Document(BaseModel):
    id_token: dict[str, _Wish | None] | None = None
    userinfo: dict[str, _Wish | None] | None = None


@dataclass(frozen=True)
class ClaimsRequest:
    id_token: Sequence[str] = ()
    userinfo: Sequence[str] = ()
    subjects: Sequence[Any] = ()  # §5.5.1: when given, no other person will do
    essential_acrs: Sequence[Any] = ()  # §5.5.1.1


def read_claims_request(client: Client, parameter: str | None) -> ClaimsRequest:
    if parameter is None:
        return ClaimsRequest()
    try:
        document = _Document.model_validate_json(parameter)
    except ValidationError:
        raise InvalidRequestError(
            "claims_malformed", "The parameter claims must be a JSON object of claim requests."
        ) from None
    for_id_token = document.id_token or {}
    subject, acr = (for_id_token.get(name) or _Wish() for name in ("sub", "acr"))
    return ClaimsRequest(
        id_token=allowed_claims(client, for_id_token),
        userinfo=allowed_claims(client, document.userinfo or {}),
        subjects=subject.wanted_values,
        essential_acrs=acr.wanted_values if acr.essential else (),
    )


def allowed_claims(client: Client, names: Iterable[str]) -> list[str]:
    """Naming a claim is no way round a scope that the client may not ask for."""
    return [name for name in names if SCOPE_OF_CLAIM.get(name) in client.scopes]
