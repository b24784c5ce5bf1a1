"""Tells a file's format from what it holds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import ijson

from authserver.core.errors import InputError
from authserver.importing.columns import NAMING_FIELDS, field_of
from authserver.importing.csv_files import read_csv
from authserver.importing.json_files import (
    events_of,
    read_json_lines,
    read_json_list,
    read_json_objects,
)
from authserver.importing.keycloak import read_keycloak
from authserver.importing.report import Report
from authserver.importing.source import Record, Source


def read_records(source: Source, report: Report, realms: Sequence[str]) -> Iterator[Record]:
    name = source.name.lower()
    opening = "" if name.endswith(".csv") else source.first_character()
    is_list = opening == "["
    if opening in ("[", "{") and _begins_with_a_realm(source, "item" if is_list else ""):
        return read_keycloak(source, report, is_list=is_list, wanted=realms)
    if realms:
        raise InputError("is not an export from Keycloak, so --realm does not apply")
    if is_list or (name.endswith(".json") and opening != "{"):
        return read_json_list(source, report)
    if opening == "{" and next(filter(None, map(str.strip, source.lines()))) == "{":
        return read_json_objects(source, report)
    if name.endswith((".jsonl", ".ndjson")) or opening == "{":
        return read_json_lines(source, report)
    return read_csv(source, report)


def _begins_with_a_realm(source: Source, root: str) -> bool:
    has_realm = False
    with suppress(ijson.JSONError, UnicodeError):  # the reader says where
        for path, kind, key in events_of(source):
            if path != root or kind == "start_map":
                continue
            if kind != "map_key":
                break
            if key == "users":
                return True
            if field_of(key) in NAMING_FIELDS:
                return False
            has_realm |= key == "realm"
    return has_realm
