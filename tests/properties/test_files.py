"""Settings, variables, manifests and users' files."""

import csv
import io
import json
from datetime import timedelta
from urllib.parse import quote

import pytest
import tomli_w
from hypothesis import example
from hypothesis import strategies as st
from pydantic import TypeAdapter

from authserver.core.engines import database_url
from authserver.core.errors import InputError
from authserver.core.fields import Duration, as_list
from authserver.core.files import read_text
from authserver.core.settings import Settings
from authserver.core.settings_loader import load_settings, setting_paths
from authserver.importing.reading import read_records
from authserver.importing.report import Report
from authserver.importing.source import open_source
from authserver.importing.users import user_from
from authserver.manifest.reading import escape_variables, read_manifest
from authserver_sdk._secrets import read_secrets
from tests.properties.support import JSON, TEXT, damaged, for_all, joined, one_of, unless

ENCODINGS = one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
LINE_ENDS = one_of("\n", "\r\n", "\r")
DURATION = TypeAdapter(Duration)
UNITS = {"d": "days", "h": "hours", "m": "minutes", "s": "seconds"}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", end="\n"):
        path = tmp_path / "file"
        path.write_bytes(text.replace("\n", end).encode(encoding))
        return path

    return save


@for_all(st.dictionaries(one_of(*UNITS), st.integers(0, 999), min_size=1), one_of("", " "))
def test_a_duration_is_the_sum_of_its_parts(parts, gap):
    expected = timedelta(**{UNITS[unit]: count for unit, count in parts.items()}).total_seconds()
    text = gap.join(f"{count}{gap}{unit}" for unit, count in parts.items())
    assert DURATION.validate_python(text) == expected


@for_all(st.integers(1, 99), one_of(*" .,:-"), st.integers(0, 99), one_of("", *UNITS))
@example(1, " ", 30, "m")
def test_two_numbers_never_run_together_into_a_duration(one, gap, other, unit):
    with pytest.raises(ValueError, match="must be a duration"):
        DURATION.validate_python(f"{one}{gap}{other}{unit}")


@for_all(st.lists(joined(*"a:/.é=").filter(bool)), one_of(",", ", ", "\n", ",\n"))
def test_a_list_is_the_same_as_json_and_between_separators(items, gap):
    assert as_list(gap.join(items)) == as_list(json.dumps(items)) == items


@for_all(st.lists(joined(*"aé𝄞= ").map("k{}y".format), min_size=1), ENCODINGS, LINE_ENDS)
def test_lines_are_the_same_however_an_editor_saves_them(saved, lines, encoding, end):
    path = saved("".join(f"{line}\n" for line in lines), encoding, end)
    assert read_text(path).splitlines() == read_secrets(path, "the secret") == lines


VALUES = TEXT | joined(*"[]\"'{},:/.-01é \n", "https://", "1h", "true", "~")


@for_all(st.sampled_from(setting_paths()), VALUES)
def test_any_variable_is_taken_or_refused_by_its_name(path, value):
    try:
        assert isinstance(
            load_settings(None, {f"AUTHSERVER_{'__'.join(path).upper()}": value}), Settings
        )
    except InputError as error:
        assert path[0] in str(error).lower()  # noqa: PT017


@for_all(TEXT, one_of("postgres", "postgresql"), st.data())
def test_a_databases_password_comes_back_and_no_refusal_shows_it(password, scheme, data):
    text = f"{scheme}://me:hunter2{quote(password, safe='')}@db.example:5432/auth"
    assert database_url(Settings(database_url=text)).password == f"hunter2{password}"
    other = data.draw(damaged(st.just(text), one_of(*":/@?[%")))
    try:
        assert database_url(Settings(database_url=other)).drivername == "postgresql+psycopg"
    except InputError as error:
        assert "hunter2" not in str(error)  # noqa: PT017


@for_all(joined("${A}", "$", "{", "A", "}", "é").filter(bool), joined(*'x"\\$#é', "${A}"))
def test_a_manifests_text_comes_back_and_a_variable_is_only_text(saved, text, value):
    roles = [{"name": "a", "description": escape_variables(text) + " ${A}."}]
    manifest = read_manifest(saved(tomli_w.dumps({"roles": roles})), {"A": f"<{value}>"})
    assert manifest.roles[0].description == f"{text} <{value}>."


MANIFEST = """[[roles]]
name = "a"
abilities = ["a:*"]
[[clients]]
client_id = "${A}"
grant_types = ["client_credentials"]
client_secret = "a-secret"
"""


@for_all(damaged(st.just(MANIFEST), one_of(*'[]{}".=,\n\\0é\xa0', "1e999", "1979-05-27")))
def test_a_damaged_manifest_is_read_or_refused_with_its_name(saved, text):
    path = saved(text)
    try:
        assert len(read_manifest(path, {"A": "app"}).roles) <= 1
    except InputError as error:
        assert str(error).startswith(f"{path}: ")  # noqa: PT017


def users_in(path):
    """None if there is a fault."""
    report = Report()
    with open_source(path, None) as source:
        users = [user_from(record, report) for record in read_records(source, report, ())]
    return (
        None
        if report.faults
        else [(each.profile["username"], each.profile["name"]) for each in users]
    )


def as_csv(delimiter, quoting):
    def write(rows):
        text = io.StringIO()
        writer = csv.DictWriter(
            text, rows[0], delimiter=delimiter, quoting=quoting, lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    return write


WRITERS = st.builds(as_csv, one_of(*",;\t|"), one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)) | one_of(
    lambda rows: json.dumps(rows, indent=2, ensure_ascii=False),
    lambda rows: "\n".join(map(json.dumps, rows)),
    lambda rows: "\n".join(json.dumps(row, indent=2) for row in rows),
    lambda rows: json.dumps({"users": rows, "realm": "school"}),
)
USERS = st.lists(
    st.tuples(joined(*"aé1@.").map("u{}".format), joined(*"aé ,;|\"'\\{=").map("N{}n".format)),
    min_size=1,
    max_size=3,
)


def written(users, write):
    return write([{"username": username, "name": name} for username, name in users])


@for_all(USERS, WRITERS, ENCODINGS, LINE_ENDS)
def test_users_are_the_same_in_every_format(saved, users, write, encoding, end):
    assert users_in(saved(written(users, write), encoding, end)) == users


@for_all(USERS, WRITERS, st.data())
def test_a_damaged_file_of_users_is_refused_or_makes_up_nobody(saved, users, write, data):
    text = data.draw(damaged(st.just(written(users, write)), one_of(*'[]{}",;:\\\0é')))
    assert len(unless(InputError, users_in, saved(text)) or ()) <= len(users)


FIELDS = one_of(
    *("id", "email", "name", "enabled", "roles", "password", "attributes", "attributes.a"),
    *("credentials", "realmRoles", "federatedIdentities", "linked_identities"),
)


@for_all(st.dictionaries(FIELDS, JSON, max_size=2), st.booleans())
def test_any_value_in_a_users_record_is_taken_or_refused(saved, fields, in_a_realm):
    record = {"username": "ada"} | fields
    users = unless(
        InputError, users_in, saved(json.dumps({"users": [record]} if in_a_realm else record))
    )
    assert users is None or [username for username, _ in users] == ["ada"]
