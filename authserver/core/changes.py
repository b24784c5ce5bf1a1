"""What an operation changed, in a form that a diff and an audit event can both use."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy.orm.attributes import flag_modified

SECRET = "(secret)"


@dataclass(frozen=True)
class Change:
    created: bool
    fields: dict[str, tuple[Any, Any]]  # name: (before, after)
    removed: bool = False

    def __bool__(self) -> bool:
        return self.created or self.removed or bool(self.fields)

    @property
    def action(self) -> str:
        return "remove" if self.removed else "create" if self.created else "update"

    def as_data(self) -> dict[str, dict[str, Any]]:
        return {name: {"from": old, "to": new} for name, (old, new) in self.fields.items()}

    def __add__(self, other: "Change") -> "Change":
        return Change(self.created or other.created, self.fields | other.fields)


def same(one: Any, other: Any) -> bool:
    """As JSON has it. To Python, 1 equals True."""
    return json.dumps(one, sort_keys=True) == json.dumps(other, sort_keys=True)


def compare(before: Mapping[str, Any] | None, after: Mapping[str, Any]) -> Change:
    """`before` is None for something new, of which only the fields that are set are listed."""
    if before is None:
        return Change(True, {name: (None, value) for name, value in after.items() if value})
    differing = (name for name in after if not same(before[name], after[name]))
    return Change(False, {name: (before[name], after[name]) for name in differing})


def columns_of(row: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(row, name) for name in names}


def assign(row: object, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        setattr(row, name, value)
        flag_modified(row, name)  # SQLAlchemy, too, would take 1 for true
