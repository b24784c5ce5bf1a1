"""How a resource asks for claims of its own, and the names that it may not take."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter

from authserver.accounts.attributes import AttributeName, AttributeValue
from authserver.core.fields import Lifetime, Spec, matching
from authserver.core.uris import SecureUrl

# Ours, and those of the specifications: a verifier may rely on any of them, present or absent.
RESERVED_CLAIMS = frozenset(
    {
        *("iss", "sub", "aud", "exp", "nbf", "iat", "jti", "typ", "client_id", "azp", "scope"),
        *("actor_type", "ver", "authorization_id", "sid", "auth_time", "acr", "amr", "trust"),
        *("abilities", "object_abilities", "overage", "roles", "superuser", "persona"),
        "roles_overage",
        *("role_marks", "source_digests", "kid"),
        *("activity_id", "renew_after", "act", "may_act", "cnf", "authorization_details"),
        *("nonce", "at_hash", "c_hash", "events", "active", "token_type", "did", "handle"),
        *("name", "preferred_username", "updated_at", "email", "email_verified"),
    }
)


def _check_unreserved(name: str) -> str:
    if name in RESERVED_CLAIMS:
        raise ValueError("is a reserved claim")
    return name


ClaimName = Annotated[
    str,
    matching(r"[\x21-\x7e]{1,128}", "printable ASCII without spaces"),
    AfterValidator(_check_unreserved),
]


class AttributeWithDefault(Spec):
    attribute: AttributeName
    """In place of the bare name, if there is a `default`."""
    default: AttributeValue
    """The claim's value for a user who lacks the attribute."""


_ATTRIBUTE_NAME = TypeAdapter(AttributeName)


def _in_its_own_form(source: object) -> object:
    """Pydantic would also give the causes for which it is not of the other form."""
    if isinstance(source, dict | AttributeWithDefault):
        return AttributeWithDefault.model_validate(source)
    return _ATTRIBUTE_NAME.validate_python(source)


ClaimSource = Annotated[AttributeName | AttributeWithDefault, BeforeValidator(_in_its_own_form)]


def attribute_and_default(stored: str | Mapping[str, Any]) -> tuple[str, Any]:
    """Of a `ClaimSource`. None stands for no default."""
    return (stored, None) if isinstance(stored, str) else (stored["attribute"], stored["default"])


class ClaimsHook(Spec):
    url: SecureUrl
    """It gets a POST for each user's token."""
    timeout: Annotated[Lifetime, Field(le=10)] = 2
    """How long the token waits for it."""
    on_failure: Literal["deny", "omit"]
    """There is no default, since each is wrong for somebody."""
