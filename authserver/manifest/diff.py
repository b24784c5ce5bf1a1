"""Shows what applying a manifest changed."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from authserver.core.changes import SECRET
from authserver.manifest.applying import EntryChange
from authserver.manifest.reading import NAMED_BY, entry_label

_MARKS = {"create": "+", "update": "~", "remove": "-"}


def diff_lines(changes: Sequence[EntryChange]) -> Iterator[str]:
    for entry in changes:
        created = entry.change.created
        yield f"{_MARKS[entry.change.action]} {entry_label(entry.section, entry.name)}"
        for field, (before, after) in entry.change.fields.items():
            if not created:
                yield f"    {field}: {_difference(before, after)}"
            elif field != NAMED_BY[entry.section]:
                yield f"    {field}: {_show(after)}"


def diff_data(changes: Sequence[EntryChange]) -> list[dict[str, Any]]:
    return [
        {
            "section": entry.section,
            "name": entry.name,
            "action": entry.change.action,
            "fields": entry.change.as_data(),
        }
        for entry in changes
    ]


def _difference(before: Any, after: Any) -> str:
    if after == SECRET:
        return "changed"
    if _is_names(before) and type(before) is type(after) and _is_names(after):
        marks = [f"-{item}" for item in before if item not in after]
        marks += [f"+{item}" for item in after if item not in before]
        if isinstance(after, dict):
            marks += [f"~{key}" for key in after if key in before and before[key] != after[key]]
        if marks:
            return " ".join(marks)
    return f"{_show(before)} -> {_show(after)}"


def _show(value: Any) -> str:
    if _is_names(value):
        return ", ".join(value) or "(none)"
    if value is None:
        return "(none)"
    return value if value == SECRET else json.dumps(value, ensure_ascii=False)


def _is_names(value: Any) -> bool:
    """A list of strings, or a table of tables, is shown by its names alone."""
    if isinstance(value, dict):
        return all(isinstance(inner, dict) for inner in value.values())
    return isinstance(value, list) and all(isinstance(inner, str) for inner in value)
