"""What people type or paste: names, codes, addresses and handles."""

import csv
import email
import email.policy
import unicodedata
from fnmatch import fnmatchcase

from hypothesis import example
from hypothesis import strategies as st

from authserver.access.abilities import expand
from authserver.accounts.names import name_key
from authserver.audit.export import _csv_line
from authserver.core.claim_patterns import matches
from authserver.core.errors import InputError
from authserver.core.mail.addresses import Sender, smtp_address
from authserver.core.mail.message import Mail, render
from authserver.core.typed import letters_and_digits
from authserver.federation import atproto_names
from authserver.federation.identity import UpstreamError
from authserver.federation.rules import claim_at
from authserver_sdk import _dids
from tests.properties.support import JSON, TEXT, damaged, for_all, joined, one_of, unless

INVISIBLE = one_of("", "\u200b", "\u200e", "\u202c", "\ufeff", "\xad")


@for_all(TEXT, one_of("NFC", "NFD", "NFKD"), INVISIBLE, one_of("", " ", "\xa0", "\n"))
def test_a_name_has_one_key_however_it_is_composed_or_pasted(name, form, mark, space):
    key = name_key(name)
    assert name_key(key) == key
    assert name_key(mark + space + unicodedata.normalize(form, name) + mark + space) == key


@st.composite
def as_typed(draw, character):
    forms = [character, character.upper(), chr(ord(character) + 0xFEE0)]  # the last is full-width
    if character.isdigit():  # as Arabic and Devanagari keyboards give it
        forms += [chr(zero + int(character)) for zero in (0x660, 0x966)]
    return draw(one_of(*forms)) + draw(INVISIBLE | one_of(" ", "-", "\xa0", "\u2013"))


@for_all(st.text("bcxz0129", max_size=8), st.data())
def test_a_code_is_the_same_on_any_keyboard(code, data):
    assert letters_and_digits("".join(data.draw(as_typed(each)) for each in code)) == code


WORDS = one_of("a", "b", "ab", "a.b")
ABILITIES = st.builds("{}:{}".format, WORDS, WORDS)
PATTERNS = st.builds("{}:{}".format, WORDS | st.just("*"), WORDS | st.just("*"))


@for_all(st.lists(PATTERNS, max_size=2), st.sets(ABILITIES))
def test_wildcards_expand_as_a_shells_do(patterns, declared):
    expected = {each for each in declared if any(fnmatchcase(each, one) for one in patterns)}
    assert expand(patterns, declared) == expected


@for_all(joined("a", "b", "/"), one_of("", "*"), st.lists(joined("a", "b", "/"), max_size=2), JSON)
def test_a_claim_pattern_matches_as_a_shells_does(start, star, found, noise):
    wanted = {"realm": {"roles": start + star}}
    claims = {"realm": {"roles": found, "other": noise}}
    assert matches(wanted, claims) == any(fnmatchcase(each, start + star) for each in found)
    assert (claim_at(claims, "realm.roles"), claim_at(claims, "realm.roles.0")) == (found, None)


ADDRESSES = damaged(
    one_of("ada.l+x@example.com", "zoë@straße.example"),
    one_of(*'.@,;<>"() \r\n%!é\u3002', "=?utf-8?q?a?="),
)
SENDER = Sender.parse("Zoë <id@example.com>")


def as_received(to="ada@example.com", subject="Hello", body="Hello", sender=SENDER):
    sent = render(Mail("1", 0, to, subject, body), sender, to)
    return email.message_from_string(sent.decode(), policy=email.policy.default)


@for_all(ADDRESSES)
def test_an_address_is_refused_or_is_one_recipient_to_a_mail_program(typed):
    if address := smtp_address(typed):
        assert smtp_address(address) == address
        assert [each.addr_spec for each in as_received(address)["To"].addresses] == [address]


@for_all(joined("Zoë", "Inc", *", .'@:;(", most=5).map(lambda name: " ".join(name.split())), TEXT)
def test_a_senders_name_and_a_subject_arrive_as_they_were_written(name, subject):
    received = as_received(subject=subject, sender=Sender.parse(f"{name} <id@example.com>"))
    (sender,) = received["From"].addresses
    assert (sender.display_name, sender.addr_spec) == (name, "id@example.com")
    assert received["Subject"] == Mail("", 0, "", subject, "").subject_line
    assert isinstance(unless(InputError, Sender.parse, subject), Sender | None)


@for_all(st.lists(TEXT | joined(*"=+-@'\",\r\n\t1a\uff1d"), min_size=1, max_size=3))
def test_an_exported_cell_is_no_formula_and_can_be_read_back(cells):
    (read,) = csv.reader([_csv_line(cells)])
    assert [each.removeprefix("'") for each in read] == cells
    assert not any(unicodedata.normalize("NFKC", each).startswith((*"=+-@\t\r",)) for each in read)


DIDS = one_of("did:plc:" + "a2" * 12, "did:web:ada.example.com", "did:web:a.local", "did:web:a.b1")


@for_all(damaged(DIDS, one_of(*".-:/%A1é\n", "a" * 63, ".onion")))
@example("did:web:" + "a." * 124 + "com")
def test_the_server_and_the_sdk_agree_on_what_is_a_did(text):
    assert atproto_names.is_did(text) == _dids.is_did(text)


@for_all(one_of("", "@", "at://"), one_of("Ada.bsky.social", "zoë.example.com"), INVISIBLE, TEXT)
def test_a_pasted_handle_is_its_host_name_and_nothing_else_gets_through(start, handle, mark, noise):
    expected = handle.lower().encode("idna").decode()
    assert atproto_names.read_typed(f" {mark}{start}{handle}{mark} ") == expected
    if name := unless(UpstreamError, atproto_names.read_typed, handle + noise):
        assert _dids.is_did(f"did:web:{name}")
