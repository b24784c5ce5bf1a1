"""JWTs and keys, against PyJWT."""

import json
from string import ascii_lowercase, ascii_uppercase, digits

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from hypothesis import strategies as st
from joserfc.jwk import ECKey

from authserver.audit.checkpoints import Checkpoint
from authserver.core.errors import InputError
from authserver.oauth.errors import InvalidRequestError
from authserver.tokens.foreign_jwts import ForeignJwt, JwtUse
from authserver.tokens.keyset import TokenType
from authserver.tokens.public_keys import _PRIVATE_MEMBERS, read_key, read_key_set
from authserver_sdk import DPoPRequest
from authserver_sdk._dids import signing_key
from authserver_sdk._dpop import check_proof
from authserver_sdk._feed import _read_page
from authserver_sdk._jws import parse_envelope
from authserver_sdk._keys import usable_keys
from authserver_sdk._shapes import read_principal
from authserver_sdk.principal import ActorType, Credential
from authserver_sdk.result import RefusalError
from tests.properties.support import JSON, TEXT, damaged, for_all, one_of, unless
from tests.support.application import claims_of
from tests.support.keys import Key, b64
from tests.support.programs import on_sqlite

KEYS = {alg: Key(alg, alg) for alg in ("ES256", "RS256", "EdDSA")}
SIGNERS = st.sampled_from(sorted(KEYS)).map(KEYS.get)
MARKS = one_of(*".=+/-_Aw \né")
CLAIMS = st.dictionaries(TEXT, JSON.filter(lambda value: value is not None), max_size=3)
NOW = 1_800_000_000


def by_the_server(token, key):
    read = ForeignJwt(JwtUse("assertion", InvalidRequestError), token)
    read.require_alg(list(KEYS))
    return read.claims if read.is_signed_by(read_key(key.jwk)) else None


def by_the_sdk(token, key):
    return parse_envelope(token, "at+jwt").claims_signed_by(usable_keys(key.jwks)[key.kid])


def with_changes(members, *more_names):
    """A JSON object with a member or two replaced by anything."""
    changes = st.dictionaries(one_of(*members, *more_names), JSON, max_size=2)
    return changes.map(lambda changed: members | changed)


@for_all(SIGNERS, CLAIMS)
def test_what_another_library_signs_is_read_as_it_was_written(key, claims):
    token = key.sign(claims, typ="at+jwt")
    assert by_the_server(token, key) == by_the_sdk(token, key) == claims


@for_all(SIGNERS, st.data())
def test_a_jwt_has_one_spelling(key, data):
    token = key.sign({"sub": "ada"}, typ="at+jwt")
    other = data.draw(damaged(st.just(token), MARKS))
    assert bool(unless(RefusalError, by_the_sdk, other, key)) == (other == token)
    assert bool(unless(InvalidRequestError, by_the_server, other, key)) == (other.strip() == token)


@on_sqlite
def test_our_own_token_has_one_spelling(server):
    token, keys = (
        server.web.tokens()["access_token"],
        server.services.snapshots.fresh().catalog.keys,
    )

    @for_all(damaged(st.just(token), MARKS))
    def check(other):
        expected = claims_of(token) if other == token else None
        assert keys.verify(other, TokenType.ACCESS) == expected

    check()


@for_all(with_changes({"alg": "ES256", "kid": "ES256", "typ": "at+jwt"}, "crit", "jwk"))
def test_a_header_passes_only_with_the_keys_algorithm_and_no_extension(header):
    key, signed = KEYS["ES256"], f"{b64(json.dumps(header).encode())}.{b64(b'{}')}"
    signature = jwt.get_algorithm_by_name("ES256").sign(signed.encode(), key.private)
    token, is_fit = f"{signed}.{b64(signature)}", header["alg"] == "ES256" and "crit" not in header
    assert (unless(InvalidRequestError, by_the_server, token, key) == {}) == is_fit
    is_fit &= isinstance(header["kid"], str) and header["typ"] in ("at+jwt", "application/at+jwt")
    assert (unless(RefusalError, by_the_sdk, token, key) == {}) == is_fit


@for_all(SIGNERS, st.data())
def test_a_bad_entry_never_spoils_a_key_set(key, data):
    entry = data.draw(with_changes(key.jwk | {"kid": "bad"}, "alg", "use", "key_ops") | JSON)
    document = {"keys": [entry, *key.jwks["keys"]]}
    if not (isinstance(entry, dict) and entry.keys() & _PRIVATE_MEMBERS):
        assert read_key_set(document)[-1].thumbprint() == key.thumbprint
    assert usable_keys(document)[key.kid].thumbprint() == key.thumbprint


@for_all(SIGNERS, st.data())
def test_a_proof_passes_only_as_it_should_be(key, data):
    url, right = "https://api.example.com/a", {"htm": "GET", "iat": NOW, "jti": "1"}
    claims = data.draw(with_changes(right | {"htu": url}, "exp", "nbf"))
    jwk = data.draw(with_changes(key.jwk))
    proof = key.proof(NOW, "GET", url, "token", {"jwk": jwk}, **claims)
    request = DPoPRequest(proof=proof, method="GET", url=url)
    passed = unless(RefusalError, check_proof, request, "token", key.thumbprint, list(KEYS), NOW)
    if (claims, jwk) == (right | {"htu": url}, key.jwk):
        assert passed.good_until == NOW + 60
    elif passed:
        assert (claims["htm"], claims["htu"], abs(claims["iat"] - NOW) <= 60) == ("GET", url, True)


SERVICE = {"sub": "a", "client_id": "a", "iat": NOW, "exp": NOW, "jti": "1"}
SERVICE |= {"actor_type": "service", "abilities": ["notes:read"], "scope": "read"}


@for_all(with_changes(SERVICE, "object_abilities", "roles", "act", "cnf", "source_digests"))
def test_a_principal_can_do_only_what_a_list_in_its_token_names(claims):
    kinds = frozenset(ActorType)
    principal = unless(RefusalError, read_principal, claims, kinds, Credential.ACCESS_TOKEN)
    assert principal or claims != SERVICE
    if principal:
        assert isinstance(claims["abilities"], list)
        assert principal.abilities == set(claims["abilities"])
        assert principal.can("notes:read", on="a:1") == ("notes:read" in claims["abilities"])


PAGE = {"since": 0, "ver": 2, "more": False, "withdrawn_keys": []}
ENTRIES = st.lists(st.tuples(st.binary(min_size=12, max_size=12), st.integers(), st.integers()))


@for_all(ENTRIES, st.data())
def test_a_page_of_the_feed_is_read_whole_or_refused(entries, data):
    listed = [[b64(digest), *numbers] for digest, *numbers in entries]
    assert _read_page(PAGE | {"revoked": listed}).entries == entries
    claims = data.draw(with_changes(PAGE | {"revoked": listed}))
    if page := unless(ValueError, _read_page, claims):
        assert len(page.entries) == len(claims["revoked"])
    with pytest.raises(ValueError, match="revoked is malformed"):
        _read_page(PAGE | {"revoked": [*listed, data.draw(st.dictionaries(TEXT, JSON) | TEXT)]})


CURVES = one_of((ec.SECP256R1(), b"\x80\x24"), (ec.SECP256K1(), b"\xe7\x01"))
BASE58 = [each for each in digits + ascii_uppercase + ascii_lowercase if each not in "0OIl"]


@for_all(CURVES, st.integers(1, 2**250), st.data())
def test_a_multikey_is_its_key_and_a_damaged_one_is_none_or_another(curve, secret, data):
    def thumbprint_of(text):
        method = {"id": "#atproto", "type": "Multikey", "controller": "did:web:a.org"}
        methods = [method | {"publicKeyMultibase": text}]
        found = signing_key("did:web:a.org", {"id": "did:web:a.org", "verificationMethod": methods})
        return found and found.thumbprint()

    key = ec.derive_private_key(secret, curve[0]).public_key()
    number = int.from_bytes(
        curve[1] + key.public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
    )
    text = "z" + "".join(BASE58[number // 58**place % 58] for place in reversed(range(48)))
    assert thumbprint_of(text) == ECKey.import_key(key).thumbprint()
    other = data.draw(damaged(st.just(text), one_of(*"z10O\n")))
    assert (thumbprint_of(other) == thumbprint_of(text)) == (other == text)


HEX = st.binary(min_size=32, max_size=32).map(bytes.hex)


@for_all(st.builds(Checkpoint, st.integers(0, 10**17), HEX | st.just(""), HEX), st.data())
def test_a_checkpoint_comes_back_and_a_damaged_one_is_never_taken_for_it(checkpoint, data):
    assert Checkpoint.parse(f"{checkpoint}\r\n") == checkpoint
    other = data.draw(damaged(st.just(str(checkpoint)), MARKS))
    is_same = other.strip() == str(checkpoint)
    assert (unless(InputError, Checkpoint.parse, other) == checkpoint) == is_same
