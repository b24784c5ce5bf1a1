"""Field types shared by settings, manifests and commands."""

import json
import re
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    StringConstraints,
    ValidationError,
    model_validator,
)

from authserver.core.clock import format_time
from authserver.core.errors import InputError
from authserver.core.field_faults import dotted, explain
from authserver.core.phrases import phrase

MINUTE, HOUR, DAY = 60, 3600, 86400
_UNIT_SECONDS = {"s": 1, "m": MINUTE, "h": HOUR, "d": DAY}
_CONTROL_OR_SURROGATE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def _seconds(value: object) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if isinstance(value, str):
        text = re.sub(r" ?([smhd]) ?", r"\1", " ".join(value.split()))
        if re.fullmatch(r"[0-9]{1,12}", text):
            return int(text)
        if re.fullmatch(r"([0-9]{1,12}[smhd])+", text):
            parts = re.findall(r"([0-9]+)([smhd])", text)
            return sum(int(count) * _UNIT_SECONDS[unit] for count, unit in parts)
    raise ValueError('must be a duration, such as "30s", "10m", "1h30m" or "90d"')


def as_list(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("["):
        try:
            return json.loads(value)
        except (ValueError, RecursionError):
            raise ValueError("must be a JSON list or comma-separated values") from None
    return [item.strip() for item in re.split(r"[,\n]", value) if item.strip()]


def _check_year(moment: datetime) -> datetime:
    if not 1970 <= moment.year < 3000:
        raise ValueError("must be between the years 1970 and 3000")
    return moment


def epoch_seconds(moment: datetime | None) -> int | None:
    return None if moment is None else int(moment.timestamp())


def printable(value: str) -> str:
    if _CONTROL_OR_SURROGATE.search(value):
        raise ValueError(phrase("must not contain control characters"))
    return value


def is_utf8(from_the_system: str) -> bool:
    """Python keeps an argument's or a variable's undecodable bytes as lone surrogates."""
    return not re.search(r"[\ud800-\udfff]", from_the_system)


def variable_text(value: str) -> str:
    """A line's end comes from `echo`, or from a file that Windows saved, and is never meant."""
    text = value.rstrip("\r\n")
    if not is_utf8(text):
        raise ValueError("is not valid UTF-8")
    if re.fullmatch(r"""("[^"]*"|'[^']*')""", text):
        raise ValueError("is in quotes, as `docker run --env-file` leaves them. Take them away")
    return text


def matching(pattern: str, expectation: str) -> AfterValidator:
    """A pattern check whose error gives the expectation in words."""
    compiled = re.compile(pattern)

    def check(value: str) -> str:
        if not compiled.fullmatch(value):
            raise ValueError(phrase("must be %(phrase)s", phrase=expectation))
        return value

    return AfterValidator(check)


Duration = Annotated[int, BeforeValidator(_seconds), Field(ge=0, le=3650 * DAY)]
Lifetime = Annotated[Duration, Field(ge=1)]
TokenLifetime = Annotated[Lifetime, Field(le=DAY)]
Text = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=255),
    AfterValidator(printable),
]
Moment = Annotated[AwareDatetime, AfterValidator(_check_year)]


class Spec(BaseModel):
    """Validated input to an operation."""

    # Most are never used by a given process, so each validator is built at its first use.
    model_config = ConfigDict(
        extra="forbid", frozen=True, hide_input_in_errors=True, defer_build=True
    )

    @classmethod
    def of(cls, /, **values: object) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            lines = (
                f"{dotted(location)}: {cause}" if location else cause
                for location, cause in explain(error, cls)
            )
            raise InputError("\n".join(lines)) from None


class TypedIn(Spec):
    """What a front end passes on from a form, where an empty field is one that was left out."""

    @model_validator(mode="before")
    @classmethod
    def _without_empty_fields(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        required = {name for name, field in cls.model_fields.items() if field.is_required()}
        return {name: value for name, value in given.items() if value != "" or name in required}


Time = Annotated[int, PlainSerializer(format_time, return_type=str)]  # in answers
