"""`authorization_details` (RFC 9396), with which a client names the objects that it needs.

It only narrows a token, so it needs no consent, and each token request may name others.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, ValidationError

from authserver.access.role_spec import ObjectName
from authserver.core.fields import Spec
from authserver.oauth.errors import InvalidAuthorizationDetailsError
from authserver.oauth.parameters import Parameters

OBJECT_TYPE = "object"
MAX_OBJECTS = 50


class _Detail(Spec):
    type: Literal["object"]
    identifier: ObjectName


_DETAILS: TypeAdapter[list[_Detail]] = TypeAdapter(
    Annotated[list[_Detail], Field(min_length=1, max_length=MAX_OBJECTS)]
)


def named_objects(parameters: Parameters) -> list[str]:
    sent = parameters.get("authorization_details")
    if sent is None:
        return []
    try:
        return list(dict.fromkeys(detail.identifier for detail in _DETAILS.validate_json(sent)))
    except ValidationError:
        raise InvalidAuthorizationDetailsError(
            "authorization_details_invalid",
            f"Send a JSON list of 1 to {MAX_OBJECTS} entries, each with just the type object and "
            "an identifier such as classroom:42.",
        ) from None


def details_of(objects: Sequence[str]) -> list[dict[str, str]]:
    return [{"type": OBJECT_TYPE, "identifier": name} for name in objects]
