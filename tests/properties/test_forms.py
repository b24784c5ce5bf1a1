"""Query strings and forms, and the parameters that have a syntax of their own."""

import json
from collections import Counter
from types import SimpleNamespace
from urllib.parse import parse_qsl, quote, quote_plus, urlencode

from hypothesis import example
from hypothesis import strategies as st

from authserver.api.shapes import read_cursor, write_cursor
from authserver.core.errors import InputError
from authserver.core.keyring import Keyring
from authserver.oauth.authorization_details import details_of, named_objects
from authserver.oauth.claims_request import read_claims_request
from authserver.oauth.errors import InvalidAuthorizationDetailsError, InvalidRequestError
from authserver.oauth.parameters import Parameters
from authserver.oauth.pending import Pending
from authserver_sdk._json import parse_object
from tests.properties.support import JSON, TEXT, damaged, for_all, joined, one_of, unless

KEYRING = Keyring(["k" * 32])
VALUES = st.dictionaries(TEXT, TEXT, max_size=5)


@for_all(VALUES, one_of(quote, quote_plus))
def test_a_form_gives_back_whatever_was_encoded(values, quoting):
    assert Parameters(urlencode(values, quote_via=quoting).encode()).as_dict() == values


@for_all(joined("a=", "&b=", "&a=", *"ab=&+;%é", "%26", "%3D", "%00", "%c3", "%A9", "%25"))
def test_a_form_is_read_as_the_standard_library_reads_it_or_refused_for_a_cause(query):
    pairs = parse_qsl(query)
    try:
        assert Parameters(query.encode()).as_dict() == dict(pairs)
    except InvalidRequestError as refusal:
        decoded = "".join(map("".join, pairs))
        assert {  # noqa: PT017
            "parameter_repeated": max(Counter(name for name, _ in pairs).values()) > 1,
            "parameter_has_nul": "\0" in decoded,
            "parameter_not_utf8": "\ufffd" in decoded,
            "parameter_malformed": "%" in decoded,
        }[refusal.reason]
    else:
        assert len(dict(pairs)) == len(pairs)


@for_all(st.binary(max_size=12), TEXT)
def test_a_fault_in_one_parameter_leaves_the_state_readable(noise, state):
    encoded = b"x=" + noise.replace(b"&", b"") + b"&" + urlencode({"state": state}).encode()
    assert Parameters(encoded).get("state") == state


@for_all(st.lists(one_of("openid", "a:b", "a,b", "é", "a\tb", "")), one_of(" ", "  "))
def test_a_scope_is_its_words_in_order_and_each_once(words, gap):
    found = Parameters.of({"scope": gap.join(words)}).words("scope")
    assert list(found) == sorted(set(words) - {""}, key=words.index)


@for_all(st.binary(max_size=30), st.none() | TEXT)
def test_a_pending_request_comes_back_byte_for_byte(encoded, persona):
    sealed = Pending(Parameters(encoded), persona_id=persona).seal(KEYRING)
    opened = Pending.open(KEYRING, dict(parse_qsl(f"pending={sealed}"))["pending"])
    assert (opened.parameters.encoded, opened.persona_id) == (encoded, persona)


@for_all(damaged(st.just(Pending(Parameters(b"state=1")).seal(KEYRING))))
def test_a_damaged_pending_request_is_refused_or_says_the_same(sealed):
    opened = unless(InvalidRequestError, Pending.open, KEYRING, sealed)
    assert opened is None or opened.parameters.encoded == b"state=1"


OBJECTS = st.lists(st.from_regex(r"[a-z.]{1,4}:[!-~é]{1,6}", fullmatch=True), min_size=1)


@for_all(OBJECTS.map(lambda names: names[:20]), st.data())
def test_named_objects_are_exactly_those_in_the_json(names, data):
    def read(text):
        return named_objects(Parameters.of({"authorization_details": text}))

    text = json.dumps(details_of(names))
    assert read(text) == list(dict.fromkeys(names))
    text = data.draw(damaged(st.just(text)))
    if found := unless(InvalidAuthorizationDetailsError, read, text):
        assert set(found) == {each["identifier"].strip() for each in json.loads(text)}


WISH = st.dictionaries(one_of("essential", "value", "values", "other"), JSON, max_size=2)
WISHES = st.dictionaries(one_of("email", "name", "sub", "acr", "x"), WISH | JSON, max_size=3)


@for_all(st.dictionaries(one_of("id_token", "userinfo"), WISHES | JSON))
@example({"id_token": {"email": None, "name": None}})
def test_a_claims_request_gives_the_asked_claims_that_the_scopes_allow(document):
    client = SimpleNamespace(scopes={"email"})
    if read := unless(InvalidRequestError, read_claims_request, client, json.dumps(document)):
        for place in ("id_token", "userinfo"):
            assert set(getattr(read, place)) == {"email"} & set(document.get(place) or ())


POSITIONS = st.tuples(st.integers(0, 2**63 - 1), TEXT)


@for_all(POSITIONS)
def test_a_cursor_comes_back_and_needs_no_escaping(position):
    cursor = write_cursor(position)
    assert (read_cursor(cursor, [int, str]), quote(cursor, safe="")) == (position, cursor)


@for_all(damaged(POSITIONS.map(write_cursor)) | st.tuples(JSON, st.text()).map(write_cursor))
def test_any_cursor_is_refused_or_fit_for_the_database(cursor):
    if position := unless(InputError, read_cursor, cursor, [int, str]):
        number, text = position
        assert (type(number), 0 <= number < 2**63, b"\0" in text.encode()) == (int, True, False)


@for_all(JSON, one_of(b"", b"NaN", b"\xff", b"[" * 5000))
def test_the_sdk_reads_a_json_object_and_nothing_else(value, noise):
    text = json.dumps(value).encode()
    assert parse_object(text) == (value if isinstance(value, dict) else None)
    assert parse_object(b'{"a": %s, "b": %s}' % (text, noise)) is None
