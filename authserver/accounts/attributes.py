"""Facts about a user that operators and services write, such as a subscription plan."""

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    Field,
    StrictBool,
    StrictInt,
    StrictStr,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from authserver.core.changes import same
from authserver.core.errors import InputError
from authserver.core.fields import matching, printable

MAX_ATTRIBUTE_BYTES = 4096

AttributeName = Annotated[
    str, matching(r"[A-Za-z_][A-Za-z0-9_.-]{0,63}", "up to 64 letters, digits and _ . -")
]
_Scalar = (
    StrictBool
    | Annotated[StrictInt, Field(ge=-(2**53), le=2**53)]
    | Annotated[StrictStr, Field(max_length=255), AfterValidator(printable)]
)


def _one_cause(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    """Pydantic would give a cause for each type that the value is not."""
    try:
        return validate(value)
    except ValidationError:
        raise ValueError(
            "must be true, false, a whole number, up to 255 printable characters, "
            "or a list of up to 50 of those"
        ) from None


AttributeValue = Annotated[
    _Scalar | Annotated[list[_Scalar], Field(max_length=50)], WrapValidator(_one_cause)
]
Attributes = dict[AttributeName, AttributeValue]


def check_attributes_size(attributes: Mapping[str, Any]) -> None:
    if len(json.dumps(attributes, ensure_ascii=False).encode()) > MAX_ATTRIBUTE_BYTES:
        raise InputError(f"a user's attributes are at most {MAX_ATTRIBUTE_BYTES} bytes in all")


def satisfies(attributes: Mapping[str, Any], rules: Sequence[Mapping[str, Any]]) -> bool:
    """Whether any rule holds in all its parts. A list, on either side, means any of its values."""
    return any(
        all(_overlap(attributes.get(name), wanted) for name, wanted in rule.items())
        for rule in rules
    )


def _overlap(held: Any, wanted: Any) -> bool:
    held, wanted = (value if isinstance(value, list) else [value] for value in (held, wanted))
    return any(same(one, other) for one in held for other in wanted)
