"""Field types shared by settings, manifests and commands, and their error messages."""

import ipaddress
import json
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Annotated, Any, Self, get_args
from urllib.parse import SplitResult, urlsplit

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
from pydantic_core import Url

from authserver.core.clock import format_time
from authserver.core.errors import InputError, did_you_mean
from authserver.core.phrases import phrase

MINUTE, HOUR, DAY = 60, 3600, 86400
MAX_URI_LENGTH = 2000
_UNIT_SECONDS = {"s": 1, "m": MINUTE, "h": HOUR, "d": DAY}
_CONTROL_OR_SURROGATE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")

_IN_PLAIN_WORDS = {
    "missing": phrase("is required"),
    "tuple_type": "must be a list, or a table written as [[name]]",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "string_too_short": phrase("must not be empty"),
    "string_type": "must be text, in quotes",
}

Location = Sequence[str | int]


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


def split_uri(value: str) -> SplitResult:
    """Split an absolute URI. Raises ValueError for what parsers could read in different ways."""
    if len(value) > MAX_URI_LENGTH:
        raise ValueError(f"must be at most {MAX_URI_LENGTH} characters")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9+.-]*:[A-Za-z0-9._~:/?#\[\]@!$&'()*+,;=%-]+", value):
        raise ValueError(
            phrase("must be an absolute URI, with spaces and non-ASCII text percent-encoded")
        )
    if "#" in value:
        raise ValueError("must not have a fragment")
    parts = urlsplit(value)
    if "@" in parts.netloc:
        raise ValueError("must not hold a user name or password")
    if parts.scheme in ("http", "https"):
        _check_host(parts)
    return parts


def _check_host(parts: SplitResult) -> None:
    """To a browser `127.1` is loopback, and `%61.example` is not what a page would show."""
    if not parts.hostname or parts.port == 0:
        raise ValueError("must name a host")
    try:
        url = Url(f"{parts.scheme}://{parts.netloc}")
    except ValueError:
        raise ValueError("must name a host") from None
    if parts.netloc.lower() not in (url.host, f"{url.host}:{url.port}"):
        raise ValueError("must spell its host and port as a browser does")


def is_loopback(host: str | None) -> bool:
    if host is None:
        return False
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


def web_origin(url: str) -> str:
    """The origin of an http(s) URL, spelled as a browser sends it."""
    parts = urlsplit(url)
    default_port = ":443" if parts.scheme == "https" else ":80"
    return f"{parts.scheme}://{parts.netloc.lower().removesuffix(default_port)}"


def check_secure_url(value: str) -> str:
    parts = split_uri(value)
    if parts.scheme != "https" and not (parts.scheme == "http" and is_loopback(parts.hostname)):
        raise ValueError(phrase("must be an https URL (plain http is for localhost only)"))
    return value


Duration = Annotated[int, BeforeValidator(_seconds), Field(ge=0, le=3650 * DAY)]
Lifetime = Annotated[Duration, Field(ge=1)]
TokenLifetime = Annotated[Lifetime, Field(le=DAY)]
Text = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=255),
    AfterValidator(printable),
]
Moment = Annotated[AwareDatetime, AfterValidator(_check_year)]
SecureUrl = Annotated[str, AfterValidator(check_secure_url)]
WebOrigin = Annotated[SecureUrl, AfterValidator(web_origin)]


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


def explain(error: ValidationError, model: type[BaseModel]) -> Iterator[tuple[Location, str]]:
    """Each fault's place and cause. Values are left out: any of them may be a secret."""
    for fault in error.errors():
        location = fault["loc"]
        if fault["type"] == "extra_forbidden":
            known = _keys_at(model, location[:-1])
            yield location, "is not a known key" + did_you_mean(str(location[-1]), known)
        elif fault["type"] in _IN_PLAIN_WORDS:
            yield location, _IN_PLAIN_WORDS[fault["type"]]
        elif fault["type"] == "string_too_long":
            most = fault["ctx"]["max_length"]
            yield location, phrase("must be at most %(count)s characters", count=most)
        else:
            yield location, fault["msg"].removeprefix("Value error, ").removeprefix("Input ")


def dotted(location: Location) -> str:
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in location)
    return "".join(steps).replace(".[key]", "").removeprefix(".")


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    for step in location:
        if isinstance(step, str) and step in model.model_fields:
            model = _model_within(model.model_fields[step].annotation) or model
    return list(model.model_fields)


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, get_args(annotation))), None)


Time = Annotated[int, PlainSerializer(format_time, return_type=str)]  # in answers
