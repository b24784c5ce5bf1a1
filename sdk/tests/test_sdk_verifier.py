"""The verifier, from outside, against a stand-in issuer on loopback."""

import base64
import gzip
import hmac
import json
import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa

from authserver_sdk import Verifier

AUDIENCE = "https://notes.example.com"
DISCOVERY = "/.well-known/openid-configuration"
JWKS = "/keys"
NOW = 1_800_000_000
ABSENT = object()
# Only a broken test waits this long.
PATIENCE = 30

KINDS = {
    "user": {
        "sub": "u1",
        "abilities": ["notes:read"],
        "persona": "p1",
        "auth_time": NOW - 5,
        "acr": "1",
        "amr": ["pwd"],
    },
    "admin": {"sub": "a1", "abilities": ["users:read"], "name": "root"},
    "agent": {"sub": "u1", "activity_id": "quiz-7", "renew_after": 60, "name": "Tutor"},
    "service": {"sub": "notes-app", "abilities": ["notes:read"]},
}


def b64(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def present(members):
    return {name: value for name, value in members.items() if value is not ABSENT}


@dataclass
class SigningKey:
    """Signs through PyJWT's algorithms, which unlike `jwt.encode` will sign anything."""

    kid: str
    alg: str
    private: object

    @property
    def signer(self):
        return jwt.get_algorithm_by_name("EdDSA" if self.alg == "Ed25519" else self.alg)

    def jwk(self, **members):
        public = self.signer.to_jwk(self.private.public_key(), as_dict=True)
        return present({**public, "kid": self.kid, "alg": self.alg, "use": "sig", **members})

    def sign(self, payload, **header):
        header = present({"typ": "at+jwt", "alg": self.alg, "kid": self.kid, **header})
        message = f"{b64(json.dumps(header).encode())}.{b64(payload)}"
        return f"{message}.{b64(self.signer.sign(message.encode(), self.private))}"


def p256_key(kid):
    return SigningKey(kid, "ES256", ec.generate_private_key(ec.SECP256R1()))


RS256 = SigningKey("rs", "RS256", rsa.generate_private_key(65537, 2048))
PS256 = SigningKey("ps", "PS256", rsa.generate_private_key(65537, 2048))
ES256 = p256_key("es")
ED25519 = SigningKey("ed", "Ed25519", ed25519.Ed25519PrivateKey.generate())
PUBLISHED = [RS256, PS256, ES256, ED25519]
UNPUBLISHED = p256_key("next")


@dataclass
class Reply:
    body: object
    status: int = 200
    headers: dict = field(default_factory=dict)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        issuer = self.server
        issuer.requests.append(self.path)
        reply = issuer.replies.get(self.path, Reply({}, 404))
        issuer.request_arrived.set()
        issuer.answering.wait(PATIENCE)
        body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
        self.send_response(reply.status)
        for name, value in reply.headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


class Issuer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        self.request_arrived = threading.Event()
        self.answering = threading.Event()
        self.answering.set()
        self.replies = {}
        self.describe()
        self.publish(*PUBLISHED)

    def describe(self, at=DISCOVERY, **members):
        self.replies[at] = Reply({"issuer": self.url, "jwks_uri": self.url + JWKS, **members})

    def publish(self, *keys, headers=None):
        entries = [key.jwk() if isinstance(key, SigningKey) else key for key in keys]
        headers = {"Cache-Control": "public, max-age=300"} if headers is None else headers
        self.replies[JWKS] = Reply({"keys": entries}, headers=headers)

    def hold_answers(self):
        self.request_arrived.clear()
        self.answering.clear()

    def stop(self):
        self.answering.set()
        self.shutdown()
        self.server_close()

    @property
    def key_fetches(self):
        return self.requests.count(JWKS)

    def claims(self, kind="user", **changes):
        common = {
            "iss": self.url,
            "aud": AUDIENCE,
            "iat": NOW,
            "exp": NOW + 86_400,
            "jti": "t1",
            "client_id": "notes-app",
            "actor_type": kind,
        }
        return present({**common, **KINDS[kind], **changes})

    def token(self, kind="user", key=ES256, header=None, **changes):
        return key.sign(json.dumps(self.claims(kind, **changes)).encode(), **(header or {}))


class Clock:
    now = NOW

    def __call__(self):
        return self.now


@pytest.fixture
def issuer():
    server = Issuer()
    threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
    yield server
    server.stop()


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def make_verifier(issuer, clock):
    defaults = {"issuer": issuer.url, "audience": AUDIENCE, "clock": clock, "timeout": PATIENCE}
    return lambda **options: Verifier(**{**defaults, **options})


@pytest.fixture
def verifier(make_verifier):
    return make_verifier()


@pytest.fixture
def loaded(verifier, issuer):
    assert verifier.verify(issuer.token()).status == "valid"
    return verifier


def assert_refused(result, status, reason, detail=""):
    assert (result.status, result.reason, result.principal) == (status, reason, None)
    assert detail in result.detail
    assert not result


class TestPrincipal:
    def test_a_token_from_another_library_yields_its_holder(self, verifier, issuer):
        claims = issuer.claims(
            scope="openid notes.read", roles=["reader"], ver=3, sid="s1", school="École 学校"
        )
        token = jwt.encode(claims, RS256.private, "RS256", {"typ": "at+jwt", "kid": RS256.kid})

        result = verifier.verify(token)

        assert result
        assert (result.status, result.reason) == ("valid", None)
        holder = result.principal
        assert (holder.subject, holder.actor_type, holder.client_id) == ("u1", "user", "notes-app")
        assert (holder.scopes, holder.roles) == ({"openid", "notes.read"}, {"reader"})
        assert holder.claims == claims
        assert "École" not in repr(result)

    @pytest.mark.parametrize(
        ("ability", "on", "allowed"),
        [
            ("notes:read", None, True),
            ("notes:read", "classroom:7", True),
            ("notes:update", "classroom:42", True),
            ("notes:update", "classroom:4", False),
            ("notes:update", None, False),
            ("notes:delete", "classroom:42", False),
            ("notes", None, False),
            ("notes:*", None, False),
        ],
    )
    def test_can(self, verifier, issuer, ability, on, allowed):
        token = issuer.token(object_abilities={"classroom:42": ["notes:update"]})
        assert verifier.verify(token).principal.can(ability, on=on) is allowed

    def test_only_concrete_abilities_grant(self, verifier, issuer):
        token = issuer.token(abilities=["notes:*"], superuser=True, overage=True, roles=["admin"])
        holder = verifier.verify(token).principal
        assert holder.overage
        assert not holder.can("notes:read")
        assert not holder.can("notes:read", on="classroom:42")

    def test_only_an_agent_has_an_activity(self, make_verifier, issuer):
        verifier = make_verifier(actor_types={"agent", "user"})
        assert verifier.verify(issuer.token("agent")).principal.activity_id == "quiz-7"
        assert verifier.verify(issuer.token(activity_id="quiz-7")).principal.activity_id is None


class TestEnvelope:
    @pytest.mark.parametrize("key", PUBLISHED, ids=lambda key: key.alg)
    def test_each_algorithm_protects_the_payload(self, verifier, issuer, key):
        token = issuer.token(key=key)
        header, payload, signature = token.split(".")
        other_payload = issuer.token(abilities=["notes:delete"]).split(".")[1]

        assert verifier.verify(token).status == "valid"
        for forged in (f"{other_payload}.{signature}", f"{payload}.", f"{payload}.{'A' * 86}"):
            assert_refused(verifier.verify(f"{header}.{forged}"), "invalid", "bad_signature")

    @pytest.mark.parametrize("in_header", ["Ed25519", "EdDSA"])
    @pytest.mark.parametrize("in_jwk", ["Ed25519", "EdDSA", ABSENT])
    def test_ed25519_goes_by_both_names(self, verifier, issuer, in_header, in_jwk):
        issuer.publish(ED25519.jwk(alg=in_jwk))
        token = issuer.token(key=ED25519, header={"alg": in_header})
        assert verifier.verify(token).status == "valid"

    @pytest.mark.parametrize("in_jwk", ["RS256", ABSENT])
    def test_a_key_serves_one_algorithm(self, verifier, issuer, in_jwk):
        issuer.publish(RS256.jwk(alg=in_jwk))
        as_pss = SigningKey(RS256.kid, "PS256", RS256.private)
        assert verifier.verify(issuer.token(key=RS256)).status == "valid"
        assert_refused(verifier.verify(issuer.token(key=as_pss)), "invalid", "wrong_algorithm")

    def test_hs256_keyed_with_the_public_key_is_refused(self, verifier, issuer):
        pem = RS256.private.public_key().public_bytes(
            serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
        )
        message = issuer.token(key=RS256, header={"alg": "HS256"}).rpartition(".")[0]
        token = f"{message}.{b64(hmac.digest(pem, message.encode(), 'sha256'))}"
        assert_refused(verifier.verify(token), "invalid", "wrong_algorithm")

    def test_a_key_that_the_token_offers_is_not_used(self, verifier, issuer):
        impostor = p256_key(ES256.kid)
        issuer.replies["/impostor"] = Reply({"keys": [impostor.jwk()]})
        header = {"jwk": impostor.jwk(), "jku": f"{issuer.url}/impostor"}

        result = verifier.verify(issuer.token(key=impostor, header=header))

        assert_refused(result, "invalid", "bad_signature")
        assert "/impostor" not in issuer.requests

    @pytest.mark.parametrize("typ", ["AT+JWT", "application/at+jwt", "Application/At+JWT"])
    def test_spellings_of_the_type(self, verifier, issuer, typ):
        assert verifier.verify(issuer.token(header={"typ": typ})).status == "valid"

    @pytest.mark.parametrize(
        ("header", "reason"),
        [
            ({"typ": "JWT"}, "wrong_type"),
            ({"typ": "logout+jwt"}, "wrong_type"),
            ({"typ": ABSENT}, "wrong_type"),
            ({"typ": ["at+jwt"]}, "wrong_type"),
            ({"alg": "none"}, "wrong_algorithm"),
            ({"alg": ABSENT}, "wrong_algorithm"),
            ({"alg": ["ES256"]}, "wrong_algorithm"),
            ({"kid": ABSENT}, "malformed"),
            ({"kid": {}}, "malformed"),
            ({"crit": ["b64"], "b64": False}, "malformed"),
            ({"filler": "x" * 1024}, "too_large"),
        ],
    )
    def test_a_bad_header_is_refused_with_no_fetch(self, verifier, issuer, header, reason):
        assert_refused(verifier.verify(issuer.token(header=header)), "invalid", reason)
        assert issuer.requests == []

    @pytest.mark.parametrize(
        ("token", "reason"),
        [
            (None, "malformed"),
            (b"\xff.\x00.", "malformed"),
            (7, "malformed"),
            ("", "malformed"),
            ("..", "malformed"),
            ("e30.e30", "malformed"),
            ("e30.e30.e30.e30.e30", "malformed"),
            ("é.学.\ud800", "malformed"),
            (b64(b"\xff\xfe") + "..", "malformed"),
            (b64(b"[]") + "..", "malformed"),
            (b64(b"[" * 1024) + "..", "malformed"),
            (b64(b"[" * 10_000) + "..", "too_large"),
            ("A." * 500_000, "too_large"),
        ],
        ids=lambda value: ascii(value)[:20],
    )
    def test_noise_is_refused_with_no_fetch(self, verifier, issuer, token, reason):
        assert_refused(verifier.verify(token), "invalid", reason)
        assert issuer.requests == []

    @pytest.mark.parametrize("key", PUBLISHED, ids=lambda key: key.alg)
    def test_no_small_edit_of_a_token_passes(self, verifier, issuer, key):
        token = issuer.token(key=key)
        choose = random.Random(1).choice
        edits = {
            token[:at] + choose("AQgw9-_+/=. \n\0é") + token[at + removed :]
            for at in range(len(token) + 1)
            for removed in (0, 1)
        }
        assert {verifier.verify(edit).status for edit in edits - {token}} == {"invalid"}


class TestClaims:
    @pytest.mark.parametrize("aud", [[AUDIENCE], ["https://grades.example.com", AUDIENCE]])
    def test_the_audience_may_be_a_list(self, verifier, issuer, aud):
        assert verifier.verify(issuer.token(aud=aud)).status == "valid"

    @pytest.mark.parametrize("aud", [ABSENT, None, AUDIENCE + "/", [], [[AUDIENCE]], {AUDIENCE: 1}])
    def test_another_audience_is_refused(self, verifier, issuer, aud):
        assert_refused(verifier.verify(issuer.token(aud=aud)), "invalid", "wrong_audience")

    def test_another_issuer_is_refused(self, verifier, issuer):
        for iss in (ABSENT, issuer.url + "/", [issuer.url]):
            assert_refused(verifier.verify(issuer.token(iss=iss)), "invalid", "wrong_issuer")

    @pytest.mark.parametrize(("options", "lasts"), [({}, 600), ({"leeway": 30}, 630)])
    def test_expiry(self, make_verifier, issuer, clock, options, lasts):
        verifier, token = make_verifier(**options), issuer.token(exp=NOW + 600)
        clock.now = NOW + lasts - 0.5
        assert verifier.verify(token).status == "valid"
        clock.now = NOW + lasts
        assert_refused(verifier.verify(token), "expired", "expired")

    def test_expired_is_said_only_of_a_token_that_is_otherwise_good(self, verifier, issuer):
        forged = issuer.token(key=p256_key(ES256.kid), exp=NOW - 1)
        assert_refused(verifier.verify(forged), "invalid", "bad_signature")
        agents = issuer.token("agent", exp=NOW - 1)
        assert_refused(verifier.verify(agents), "bad_payload", "wrong_actor_type")

    @pytest.mark.parametrize("claim", ["iat", "nbf"])
    def test_the_issuers_clock_may_be_a_minute_ahead(self, verifier, issuer, claim):
        assert verifier.verify(issuer.token(**{claim: NOW + 60})).status == "valid"
        early = issuer.token(**{claim: NOW + 61})
        assert_refused(verifier.verify(early), "invalid", "not_yet_valid")

    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize("actor_types", [None, *([kind] for kind in KINDS)])
    def test_only_the_chosen_kinds_pass(self, make_verifier, issuer, kind, actor_types):
        verifier = make_verifier(actor_types=actor_types) if actor_types else make_verifier()
        result = verifier.verify(issuer.token(kind))
        if kind in (actor_types or ["user", "service"]):
            assert result.principal.actor_type == kind
        else:
            assert_refused(result, "bad_payload", "wrong_actor_type")

    @pytest.mark.parametrize("kind", KINDS)
    def test_a_kind_cannot_pose_as_another(self, make_verifier, issuer, kind):
        verifier = make_verifier(actor_types=KINDS)
        for label in KINDS.keys() - {kind}:
            result = verifier.verify(issuer.token(kind, actor_type=label))
            assert_refused(result, "bad_payload", "wrong_shape")

    @pytest.mark.parametrize("kind", KINDS)
    def test_a_missing_claim_is_named(self, make_verifier, issuer, kind):
        verifier = make_verifier(actor_types=KINDS)
        for name in issuer.claims(kind).keys() - {"iss", "aud"}:
            result = verifier.verify(issuer.token(kind, **{name: ABSENT}))
            assert_refused(result, "bad_payload", "wrong_shape", f"{name} is missing")

    @pytest.mark.parametrize(
        ("kind", "name", "value"),
        [
            ("user", "sub", ""),
            ("user", "exp", str(NOW + 600)),
            ("user", "exp", True),
            pytest.param("user", "exp", 10**400, id="huge-exp"),
            ("user", "nbf", None),
            ("user", "actor_type", ["user"]),
            ("user", "scope", ["openid"]),
            ("user", "ver", "3"),
            ("user", "abilities", "notes:read"),
            ("user", "abilities", [["notes:read"]]),
            ("user", "object_abilities", []),
            ("user", "object_abilities", {"classroom:42": "notes:read"}),
            ("user", "roles", None),
            ("user", "overage", "yes"),
            ("user", "persona", {"id": "p1"}),
            ("admin", "persona", "p1"),
            ("agent", "abilities", []),
            ("agent", "object_abilities", {}),
            ("agent", "roles", []),
            ("agent", "email", "u1@example.com"),
            ("service", "sub", "u1"),
            ("service", "persona", "p1"),
        ],
    )
    def test_a_wrong_claim_is_named(self, make_verifier, issuer, kind, name, value):
        result = make_verifier(actor_types=KINDS).verify(issuer.token(kind, **{name: value}))
        assert_refused(result, "bad_payload", "wrong_shape", name)

    @pytest.mark.parametrize("exp", ["1e999", "Infinity", "NaN"])
    def test_a_token_cannot_last_for_ever(self, verifier, issuer, exp):
        payload = json.dumps(issuer.claims(exp="EXP")).replace('"EXP"', exp)
        assert_refused(verifier.verify(ES256.sign(payload.encode())), "bad_payload", "wrong_shape")

    @pytest.mark.parametrize("payload", [b"", b"[]", b"\xff", b"[" * 10_000], ids=len)
    def test_the_payload_must_be_an_object(self, verifier, payload):
        result = verifier.verify(ES256.sign(payload))
        assert_refused(result, "bad_payload", "wrong_shape", "not a JSON object")


class TestKeyCache:
    def test_known_keys_need_no_more_requests(self, loaded, issuer, clock):
        clock.now += 299
        assert {loaded.verify(issuer.token(key=key)).status for key in PUBLISHED} == {"valid"}
        assert issuer.requests == [DISCOVERY, JWKS]

    def test_a_rotation_right_after_the_first_load_is_seen(self, loaded, issuer):
        issuer.publish(ES256, UNPUBLISHED)
        assert loaded.verify(issuer.token(key=UNPUBLISHED)).status == "valid"

    def test_unknown_keys_refetch_at_a_bounded_rate(self, loaded, issuer, clock):
        for number in range(50):
            result = loaded.verify(issuer.token(header={"kid": f"guess-{number}"}))
            assert_refused(result, "invalid", "unknown_key")
        issuer.publish(UNPUBLISHED)
        clock.now += 1.5
        assert_refused(loaded.verify(issuer.token(key=UNPUBLISHED)), "invalid", "unknown_key")
        assert issuer.key_fetches == 2

        clock.now += 0.5
        assert loaded.verify(issuer.token(key=UNPUBLISHED)).status == "valid"

    @pytest.mark.parametrize(
        ("headers", "lifetime"),
        [
            ({"Cache-Control": "public, max-age=300"}, 300),
            ({"Cache-Control": "s-maxage=5, Max-Age=60, public"}, 60),
            ({"Cache-Control": "max-age=300", "Age": "200"}, 100),
            ({"Cache-Control": "max-age=0"}, 2),
            ({"Cache-Control": "max-age=31536000"}, 3600),
            ({"Cache-Control": "max-age=soon"}, 300),
            ({}, 300),
        ],
    )
    def test_a_withdrawn_key_ends_with_the_cache(self, verifier, issuer, clock, headers, lifetime):
        issuer.publish(ES256, RS256, headers=headers)
        assert verifier.verify(issuer.token()).status == "valid"
        issuer.publish(RS256)
        clock.now += lifetime - 1
        assert verifier.verify(issuer.token()).status == "valid"
        clock.now += 1
        assert_refused(verifier.verify(issuer.token()), "invalid", "unknown_key")

    def test_withdrawing_the_last_key_counts_too(self, loaded, issuer, clock):
        issuer.publish()
        clock.now += 300
        assert_refused(loaded.verify(issuer.token()), "unavailable", "no_keys", "no usable key")

    def test_setting_the_clock_back_does_not_prolong_the_cache(self, loaded, issuer, clock):
        issuer.publish(RS256)
        clock.now -= 30
        assert_refused(loaded.verify(issuer.token()), "invalid", "unknown_key")

    def test_keys_outlive_the_server(self, loaded, issuer, clock, caplog):
        issuer.stop()
        clock.now += 7200
        assert loaded.verify(issuer.token()).status == "valid"
        assert "Could not fetch the issuer's keys" in caplog.text
        result = loaded.verify(issuer.token(key=UNPUBLISHED))
        assert_refused(result, "invalid", "unknown_key", "the last fetch failed")

    def test_a_failed_refresh_is_retried_at_a_bounded_rate(self, loaded, issuer, clock):
        issuer.replies[JWKS] = Reply({}, 503)
        clock.now += 300
        assert {loaded.verify(issuer.token()).status for _ in range(20)} == {"valid"}
        assert issuer.key_fetches == 2

        issuer.publish(RS256)
        clock.now += 2
        assert_refused(loaded.verify(issuer.token()), "invalid", "unknown_key")

    def test_a_failed_first_load_is_retried_at_a_bounded_rate(self, verifier, issuer, clock):
        issuer.replies[JWKS] = Reply({}, 503)
        for _ in range(20):
            assert_refused(verifier.verify(issuer.token()), "unavailable", "no_keys", "HTTP 503")
        assert issuer.key_fetches == 1

        issuer.publish(ES256)
        clock.now += 2
        assert verifier.verify(issuer.token()).status == "valid"

    def test_threads_share_each_fetch(self, verifier, issuer):
        together = threading.Barrier(16)

        def status_of(token):
            together.wait(PATIENCE)
            return verifier.verify(token).status

        with ThreadPoolExecutor(16) as pool:
            for fetches, key in enumerate([ES256, UNPUBLISHED], start=1):
                issuer.publish(key)
                assert set(pool.map(status_of, [issuer.token(key=key)] * 16)) == {"valid"}
                assert issuer.key_fetches == fetches

    def test_a_refresh_holds_up_no_other_thread(self, loaded, issuer, clock):
        issuer.publish(RS256)
        issuer.hold_answers()
        clock.now += 300
        with ThreadPoolExecutor(1) as pool:
            refreshing = pool.submit(loaded.verify, issuer.token())
            assert issuer.request_arrived.wait(PATIENCE)
            assert loaded.verify(issuer.token()).status == "valid"
            assert not refreshing.done()
            issuer.answering.set()
            assert_refused(refreshing.result(), "invalid", "unknown_key")


class TestDiscovery:
    @pytest.mark.parametrize("path", ["/", "/tenant", "/tenant/"])
    def test_the_issuer_may_have_a_path(self, make_verifier, issuer, path):
        name = issuer.url + path
        issuer.describe(at=path.rstrip("/") + DISCOVERY, issuer=name)
        assert make_verifier(issuer=name).verify(issuer.token(iss=name)).status == "valid"

    def test_the_document_must_name_the_same_issuer(self, verifier, issuer):
        issuer.describe(issuer=issuer.url + "/")
        result = verifier.verify(issuer.token())
        assert_refused(result, "unavailable", "no_keys", f"names the issuer '{issuer.url}/'")

    @pytest.mark.parametrize(
        ("jwks_uri", "detail"),
        [
            (None, "no jwks_uri"),
            (JWKS, "must be an https URL"),
            ("http://127.0.0.1:port/keys", "is not a URL"),
            ("ftp://127.0.0.1:{port}/keys", "must be an https URL"),
        ],
    )
    def test_a_bad_jwks_uri_is_not_fetched(self, verifier, issuer, jwks_uri, detail):
        issuer.describe(jwks_uri=jwks_uri and jwks_uri.format(port=issuer.server_port))
        assert_refused(verifier.verify(issuer.token()), "unavailable", "no_keys", detail)
        assert issuer.requests == [DISCOVERY]

    @pytest.mark.parametrize("path", [DISCOVERY, JWKS])
    @pytest.mark.parametrize(
        ("reply", "detail"),
        [
            (Reply({}, 302, {"Location": "/moved"}), "HTTP 302"),
            (Reply(b"<html>"), "not a JSON object"),
            (Reply(b"[" * 100_000), "not a JSON object"),
            (Reply(b" " * 300_000), "larger than"),
            (Reply(gzip.compress(b" " * 2**22), 200, {"Content-Encoding": "gzip"}), "larger than"),
            (Reply(b"not gzip", 200, {"Content-Encoding": "gzip"}), "could not be fetched"),
        ],
    )
    def test_a_bad_answer_is_explained(self, verifier, issuer, path, reply, detail):
        issuer.replies["/moved"] = issuer.replies[path]
        issuer.replies[path] = reply
        assert_refused(verifier.verify(issuer.token()), "unavailable", "no_keys", detail)

    def test_a_document_with_no_list_of_keys_is_explained(self, verifier, issuer):
        issuer.replies[JWKS] = Reply({"keys": {}})
        assert_refused(verifier.verify(issuer.token()), "unavailable", "no_keys", "not a JWK set")

    def test_a_silent_server_is_given_up_on(self, make_verifier, issuer):
        issuer.hold_answers()
        result = make_verifier(timeout=0.05).verify(issuer.token())
        assert_refused(result, "unavailable", "no_keys", "did not answer in time")

    def test_a_loopback_issuer_is_reached_without_the_proxy(self, verifier, issuer, monkeypatch):
        monkeypatch.setenv("http_proxy", issuer.url)
        monkeypatch.setenv("no_proxy", "")
        assert verifier.verify(issuer.token()).status == "valid"
        assert issuer.requests == [DISCOVERY, JWKS]

    def test_unusable_entries_are_skipped(self, verifier, issuer):
        weak = SigningKey("weak", "RS256", rsa.generate_private_key(65537, 1024))
        entries = [
            weak.jwk(),
            SigningKey("p384", "ES256", ec.generate_private_key(ec.SECP384R1())).jwk(),
            SigningKey("ed448", "EdDSA", ed448.Ed448PrivateKey.generate()).jwk(),
            ES256.jwk(kid="leaked", **ES256.signer.to_jwk(ES256.private, as_dict=True)),
            ES256.jwk(kid="encrypts", use="enc"),
            ES256.jwk(kid="only-signs", key_ops=["sign"]),
            ES256.jwk(kid="mislabelled", alg="RS256"),
            ES256.jwk(kid="off-curve", x=b64(b"\1" * 32)),
            {"kid": "secret", "kty": "oct", "alg": "HS256", "k": b64(b"k" * 32)},
        ]
        issuer.publish(None, [], {}, ES256.jwk(kid=ABSENT), *entries, ES256)

        assert verifier.verify(issuer.token()).status == "valid"
        for entry in entries:
            result = verifier.verify(issuer.token(header={"kid": entry["kid"]}))
            assert_refused(result, "invalid", "unknown_key")

    @pytest.mark.parametrize("key", PUBLISHED, ids=lambda key: key.alg)
    def test_no_damage_to_one_entry_spoils_the_rest(self, verifier, issuer, key):
        damaged = [
            key.jwk(**{"kid": "damaged", name: value})
            for name in [*key.jwk(), "key_ops", "x5c", "p"]
            for value in (ABSENT, None, 1, -1.5, True, "", "AA", "é", "\ud800", [], [{}], {})
        ]
        issuer.publish(*damaged, key)
        assert verifier.verify(issuer.token(key=key)).status == "valid"


class TestSetUp:
    """These only construct a verifier, which connects to nothing."""

    @pytest.mark.parametrize("host", ["localhost", "id.localhost:8000", "127.8.0.1", "[::1]:8000"])
    def test_loopback_may_use_http(self, host):
        verifier = Verifier(issuer=f"http://{host}", audience=AUDIENCE)
        assert_refused(verifier.verify(None), "invalid", "malformed")

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"issuer": "http://id.example"}, "issuer must be an https URL"),
            ({"issuer": "http://localhost.example"}, "issuer must be an https URL"),
            ({"issuer": "http://127.0.0.1.example"}, "issuer must be an https URL"),
            ({"issuer": "id.example"}, "issuer must be an https URL"),
            ({"issuer": "http://localhost@id.example"}, "issuer must not hold a user name"),
            ({"issuer": "https://id.example?tenant=1"}, "issuer must have no query"),
            ({"issuer": "https://id.example\n"}, "issuer is not a URL"),
            ({"issuer": None}, "issuer must be a non-empty string"),
            ({"audience": ""}, "audience must be a non-empty string"),
            ({"actor_types": "agent"}, "actor_types must be a collection"),
            ({"actor_types": {"robot"}}, "robot"),
            ({"actor_types": set()}, "one or more of: user, admin, agent, service"),
            ({"leeway": -1}, "leeway"),
            ({"leeway": 301}, "leeway"),
            ({"leeway": float("nan")}, "leeway"),
            ({"timeout": 0}, "timeout"),
        ],
    )
    def test_a_bad_option_is_named(self, make_verifier, options, message):
        with pytest.raises(ValueError, match=message):
            make_verifier(**options)

    def test_the_sdk_does_not_load_the_server(self):
        loaded = subprocess.check_output(
            [sys.executable, "-c", "import sys, authserver_sdk; print(*sys.modules)"], text=True
        ).split()
        assert "authserver_sdk" in loaded
        assert not {"authserver", "flask", "authlib", "sqlalchemy"} & set(loaded)
