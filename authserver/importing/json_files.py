"""JSON Lines, and JSON documents that are too large to hold."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import ijson

from authserver.core.errors import InputError
from authserver.importing.report import Place, Report
from authserver.importing.source import Record, Source

ParserEvent = tuple[str, str, Any]  # path, kind and value

# The parser spells out a path for each level, so depth costs its square. It does so for a whole
# chunk before we see any of it.
_MAX_PATH_LENGTH = 2000
_CHUNK_LENGTH = 1024


def read_json_lines(source: Source, report: Report) -> Iterator[Record]:
    for number, line in enumerate(source.lines(), 1):
        place = Place(number, "line")
        source.check_decoded(place, [line])
        if not line.strip():
            continue
        try:
            values = json.loads(line)
        except json.JSONDecodeError as error:
            report.fault(place, f"is not valid JSON: {error.msg}, at column {error.colno}")
        except (ValueError, RecursionError):
            report.fault(place, "is nested too deeply, or holds too long a number")
        else:
            yield from _as_record(place, values, report)


def read_json_list(source: Source, report: Report) -> Iterator[Record]:
    return users_in(events_of(source), "item", report)


def read_json_objects(source: Source, report: Report) -> Iterator[Record]:
    """One after another and indented, as jq prints them."""
    return users_in(events_of(source, several=True), "", report)


def events_of(source: Source, *, several: bool = False) -> Iterator[ParserEvent]:
    for event in ijson.parse(
        source.rewound(), buf_size=_CHUNK_LENGTH, use_float=True, multiple_values=several
    ):
        if len(event[0]) > _MAX_PATH_LENGTH:
            raise InputError("is nested too deeply")
        yield event


def users_in(events: Iterable[ParserEvent], path: str, report: Report) -> Iterator[Record]:
    number = 0
    try:
        for number, values in enumerate(ijson.items(events, path), 1):
            yield from _as_record(Place(number, "user"), values, report)
    except (ijson.JSONError, UnicodeError) as error:
        where = f"after user {number}" if number else "before the end of its first user"
        raise InputError(f"is not valid JSON {where}: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    """Only the first line, since the others quote the file, secrets and all."""
    message = error.args[0]
    text = message.decode(errors="replace") if isinstance(message, bytes) else str(error)
    return text.partition("\n")[0]


def _as_record(place: Place, values: object, report: Report) -> Iterator[Record]:
    if isinstance(values, dict):
        yield Record(place, values)
    else:
        report.fault(place, "must be a JSON object")
