"""Says in plain words where input is at fault, and why."""

from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from authserver.core.errors import did_you_mean
from authserver.core.phrases import phrase

_IN_PLAIN_WORDS = {
    "missing": phrase("is required"),
    "tuple_type": "must be a list, or a table written as [[name]]",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "string_too_short": phrase("must not be empty"),
    "string_type": "must be text, in quotes",
}
Location = Sequence[str | int]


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
