"""The rows of a reference table, from a model's fields and the docstring under each."""

import ast
import inspect
import re
from enum import Enum
from functools import cache
from itertools import pairwise
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from authserver.core.fields import DAY, HOUR, MINUTE, Duration

_IS_DURATION = get_args(Duration)[1]
_NOMINAL = {"le": (3650 * DAY, 10**9, 2**53), "ge": (0, 1, -(2**53))}  # bounds that nobody meets


def rows_of(model, prefix=""):
    """A field without a docstring is an error, unless it only holds a table."""
    described = {}
    for each in reversed(model.__mro__):
        if each.__module__.startswith("authserver."):
            described |= _docstrings(each)
    by_need = sorted(model.model_fields.items(), key=lambda item: not item[1].is_required())
    for name, field in by_need:
        parts = list(_parts(field.annotation, *field.metadata))
        inner = next((each for each in parts if _is_model(each)), None)
        if meaning := described.get(name, field.description):
            yield f"`{prefix}{name}`", *_cells(field, parts, meaning)
        elif inner is None:
            raise LookupError(f"{model.__name__}.{name} needs a docstring for the manual")
        if inner:
            by_name = "NAME." if get_origin(field.annotation) is dict else ""
            yield from rows_of(inner, f"{prefix}{name}.{by_name}")


@cache
def _docstrings(model):
    (definition,) = ast.parse(inspect.getsource(model)).body
    return {
        field.target.id: " ".join(below.value.value.split())
        for field, below in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr)
    }


def _is_model(part):
    return inspect.isclass(part) and not get_args(part) and issubclass(part, BaseModel)


def _parts(*annotations):
    """Every type and constraint within these, inner ones first."""
    for each in annotations:
        if get_origin(each) is not Literal:
            yield from _parts(*get_args(each), *getattr(each, "metadata", ()))
        yield each


def _cells(field, parts, meaning):
    show = _duration if _IS_DURATION in parts else _value
    if stated := re.match(r"Default: (.+?)\. (.*)", meaning):
        default, meaning = stated.groups()
    else:
        default = "required" if field.is_required() else show(field.default)
    return default, " ".join(filter(None, [_choices(parts), meaning, _bounds(parts, show)]))


def _choices(parts):
    for part in parts:
        is_enum = inspect.isclass(part) and not get_args(part) and issubclass(part, Enum)
        values = list(part) if is_enum else get_args(part) if get_origin(part) is Literal else ()
        if len(values) > 1:
            return f"{_value(tuple(values[:-1]))} or {_value(values[-1])}."
    return ""


def _bounds(parts, show):
    bounds = {key: getattr(part, key) for part in parts for key in _NOMINAL if hasattr(part, key)}
    words = {"ge": "at least", "le": "at most"}
    said = [
        f"{words[key]} {show(bounds[key])}"
        for key in words
        if key in bounds and bounds[key] not in _NOMINAL[key]
    ]
    return f"{' and '.join(said)}.".capitalize() if said else ""


def _duration(seconds):
    if not seconds:
        return _value(seconds)
    units = {"d": DAY, "h": HOUR, "m": MINUTE, "s": 1}
    return next(f"`{seconds // size}{unit}`" for unit, size in units.items() if not seconds % size)


def _value(value):
    if value is None or isinstance(value, BaseModel) or value in ((), {}):
        return "none"
    if isinstance(value, tuple):
        return ", ".join(map(_value, value))
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"
