import json

import pytest

from tests.importing.support import (
    HASH,
    PASSWORD,
    imported,
    json_lines,
    notes,
    refusal,
    saved,
    users,
)
from tests.support.application import access_claims
from tests.support.programs import on_sqlite

pytestmark = on_sqlite

CLEAN = """id,username,email,email_verified,name,disabled,attributes.plan
007,zoë,zoe@example.com,true,"Zoë, O'Neil",false,gold
8,,di@example.com,false,NULL,true,
"""
FROM_A_SPREADSHEET = (
    "Users, as of May;;;;;;;;\r\n;;;;;;;;\r\n"
    "User ID;User name;E-mail ;E-Mail verified?;First Name;Surname;Active;Attribute: plan;\r\n"
    "007; zoë ;zoe@example.com;WAHR;Zoë,;O'Neil;Yes;gold;\r\n;;;;;;;;\r\n\r\n"
    "8;;di@example.com;0;;;no;;\r\n"
)
GUARDED = """user_id,username,email,email_verified,name,blocked,attributes.plan
"'007","'zoë","'zoe@example.com",true,"'Zoë, O'Neil",false,"'gold"
"'8",,"'di@example.com",false,,true,
"""
ZOE = {"username": "zoë", "email": "zoe@example.com", "email_verified": True, "name": "Zoë, O'Neil"}
DI = {"username": "di@example.com", "email": "di@example.com", "email_verified": False}
EXPECTED = [
    DI | {"id": "8", "name": None, "disabled": True, "attributes": {}},
    ZOE | {"id": "007", "disabled": False, "attributes": {"plan": "gold"}},
]
FORMS = {
    "clean": (CLEAN, "users.csv"),
    "marked": (FROM_A_SPREADSHEET.encode("utf-8-sig"), "users.csv"),
    "unicode text": (FROM_A_SPREADSHEET.replace(";", "\t").encode("utf-16"), "users.txt"),
    "old mac": ("sep=,\r" + CLEAN.replace("\n", "\r"), "users.csv"),
    "code page": (FROM_A_SPREADSHEET.encode("cp1252"), "users.csv", "--encoding", "windows-1252"),
    "guarded by apostrophes": (GUARDED, "users.csv"),
    "guarded by formulas": (CLEAN.replace("007", '="007"'), "users.csv"),
    "two files joined": (
        CLEAN.replace("\n8,", f"\n\ufeff{CLEAN.splitlines()[0]}\n8,"),
        "users.csv",
    ),
    "pasted from mail": (CLEAN.replace("zoe@example.com", "\u202azoe@example.com\u202c"), "users"),
    "from jq": ("\n".join(json.dumps(each, indent=2) for each in EXPECTED), "users.json"),
    "from mongodb": (json.dumps(EXPECTED).replace('"id": "8"', '"_id": {"$oid": "8"}'), "users"),
    "json lines": ("\n\n".join(map(json.dumps, EXPECTED)).encode("utf-16"), "users"),
    "json list": (json.dumps(EXPECTED, indent=2).encode("utf-8-sig"), "users.jsonl"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_gives_the_same_users(server, form):
    content, name, *flags = FORMS[form]
    imported(server, saved(server, content, name), *flags)
    found = users(server).values()
    assert [{field: user[field] for field in EXPECTED[0]} for user in found] == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FROM_A_SPREADSHEET.encode("cp1252"), "row 4: is not valid UTF-8. Save the file as UTF-8"),
        ('username,name\ncy,"open\ndi,Di\n', "row 2: is not valid CSV"),
        ("username,name\ncy,Cy, Jr\n", "row 2: the header has 2 cells, and this row has 3. A"),
        ("username,name,disabled\n\ncy,Cy\n", "row 3: the header has 3 cells, and this row has 2"),
        ("email,E-mail\na@b,c@d\n", 'row 1: the columns "email" and "E-mail" mean the same'),
        ("cy,cy@example.com\n", 'none is a header with a column named "username" or "email"'),
        ("", "is empty"),
        ("'username','name'\n'cy','Cy'\n", "row 1: has single quotes, and CSV takes double ones"),
        ("email\n<cy@example.com>\n", "row 2: email: must be the address alone"),
        ("email\nmailto:cy@example.com\n", "row 2: email: must be the address alone"),
        ('{\n"username": "cy"\n}\n{\n"username"', "is not valid JSON after user 1"),
        ('{"users": [\n{"username": "zoë"}]}'.encode("cp1252"), "line 2: is not valid UTF-8"),
        ("username\n", "holds no users"),
        ("username\n" + "x" * 2_000_000, "line 2: is longer than"),
        (b"PK\x03\x04", "is a workbook or an archive"),
        ('{"username": "cy"}\n{"username": \n', "line 2: is not valid JSON"),
        ('{"username": "cy"}\n[]\n', "line 2: must be a JSON object"),
        ("[" * 5000, "is nested too deeply"),
        ('{"users": [{"username": "cy"}, {"value": "secret" x', "is not valid JSON after user 1"),
    ],
    ids=range(19),
)
def test_a_file_that_cannot_be_read_is_refused_with_the_place_and_cause(server, content, cause):
    message = refusal(server, saved(server, content, "users"))
    assert cause in message
    assert "secret" not in message


def test_djangos_table_has_hashes_in_its_password_column(server):
    rows = f"id,password,username,is_active\n1,{HASH},cy,t\n2,!{'a' * 40},di,t\n"
    assert notes(imported(server, saved(server, rows))) == {"no password": (1, "row 3")}
    assert server.web.tokens("cy", password=PASSWORD)


def test_a_name_keeps_its_own_apostrophe_and_roles_may_be_a_postgresql_array(server):
    rows = f'username,name,roles,hash\ncy,\'t Hart,"{{author,reader}}",{HASH}\n'
    assert notes(imported(server, saved(server, rows))) == {}
    assert users(server)["cy"]["name"] == "'t Hart"
    assert "author" in access_claims(server.web.tokens("cy", password=PASSWORD))["roles"]


def test_what_is_left_out_is_said_and_cannot_drive_the_terminal(server):
    cy = {"username": "cy", "password_hash": HASH, "roles": "reader; pilot", "emial\x1b": "a@b"}
    assert notes(imported(server, json_lines(server, cy, cy | {"username": "di"}))) == {
        'the column "emial\\x1b" is not carried over (did you mean "email"?)': (2, "line 1"),
        'the role "pilot" is not carried over: it is unknown': (2, "line 1"),
    }
