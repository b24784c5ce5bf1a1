"""JWTs that a DID signs, made by ATProto's own package and by PyJWT."""

import asyncio
import json
import secrets
import socket
import threading
from base64 import urlsafe_b64decode
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import urlsplit

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from limits.storage import MemoryStorage

from authserver_sdk.atproto import ServiceJwtVerifier
from authserver_sdk.guards import Guard, RateLimits, ServiceJwts, requires, signed_in
from authserver_sdk.testing import FakeIssuer
from sdk.tests.guarded_apps import SYNC_AND_ASYNC, bearer, outcome
from tests.node import ask, find_node
from tests.support.application import given
from tests.support.clock import FakeClock
from tests.support.keys import b64
from tests.support.programs import wait_until
from tests.support.remote_site import RemoteSite

AUDIENCE, READ = "did:web:corpus.example.com#corpus", "com.example.corpus.getRecord"
PLC, WEB, HOST = "did:plc:" + "idx2" * 6, "did:web:indexer.test", "indexer.test"
DID_JSON = "/.well-known/did.json"
CURVES = {"ES256": (ec.SECP256R1(), b"\x80\x24"), "ES256K": (ec.SECP256K1(), b"\xe7\x01")}


class Signer:
    def __init__(self, alg="ES256K"):
        curve, prefix = CURVES[alg]
        self.alg, self.key, digits = alg, ec.generate_private_key(curve), ""
        point = self.key.public_key().public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
        number = int.from_bytes(prefix + point)
        while number:
            number, digit = divmod(number, 58)
            digits = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"[digit] + digits
        self.multikey = "z" + digits

    def sign(self, claims, **header):
        parts = (given({"typ": "JWT", "alg": self.alg} | header), claims)
        signed = ".".join(b64(json.dumps(part).encode()) for part in parts)
        signature = jwt.get_algorithm_by_name(self.alg).sign(signed.encode(), self.key)
        return with_s(min, f"{signed}.{b64(signature)}", self.alg)


def with_s(choose, token, alg):
    signed, _, encoded = token.rpartition(".")
    raw = urlsafe_b64decode(encoded + "==")
    s = int.from_bytes(raw[32:])
    return f"{signed}.{b64(raw[:32] + choose(s, CURVES[alg][0].group_order - s).to_bytes(32))}"


class World:
    """A PLC directory and a did:web host. No connection goes anywhere else."""

    def __init__(self, plc, host):
        self.plc, self.host, self.clock, self.signer = plc, host, FakeClock(), Signer()
        self.refused_connections = []
        for did in (PLC, WEB):
            self.publish(did)

    def publish(self, did, multikey=None, document_id=None, **members):
        key = {"id": f"{did}#atproto", "type": "Multikey", "controller": did}
        key |= {"publicKeyMultibase": multikey or self.signer.multikey} | members
        document = {"id": document_id or did, "verificationMethod": [None, key]}
        site, path = (self.host, DID_JSON) if did == WEB else (self.plc, f"/{did}")
        site.serve(path, document)

    def claims(self, did=PLC, **changes):
        claims = {"iss": did, "aud": AUDIENCE, "lxm": READ, "jti": secrets.token_hex(8)}
        return given(claims | {"iat": self.clock.now(), "exp": self.clock.now() + 60} | changes)

    def token(self, did=PLC, **changes):
        return self.signer.sign(self.claims(did, **changes))


@pytest.fixture
def world(tmp_path, remote_site, stopping, monkeypatch):
    world = World(remote_site, stopping(RemoteSite(tmp_path, HOST, remote_site.authority)))
    (tmp_path / "trusted.pem").write_text(remote_site.authority.pem)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "trusted.pem"))
    connect = socket.socket.connect

    def on_loopback(line, address):
        if address[0] not in ("127.0.0.1", "::1"):
            world.refused_connections.append(address[:2])
            raise ConnectionRefusedError
        port = urlsplit(world.host.url).port if address[1] == 443 else address[1]
        return connect(line, (address[0], port))

    monkeypatch.setattr(socket.socket, "connect", on_loopback)
    return world


@pytest.fixture
def make_verifier(world):
    defaults = {"audience": AUDIENCE, "callers": {"*": ["*"]}, "plc_directory": world.plc.url}
    defaults |= {"resolve": lambda _: ["127.0.0.1"], "allowed_networks": ["127.0.0.1"]}
    defaults |= {"clock": world.clock.now, "timeout": 30}
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(ServiceJwtVerifier(**defaults | options))


def verdict(verifier, token, method=READ):
    result = verifier.verify(token, method=method)
    assert bool(result) == (result.principal is not None) == (result.reason is None)
    return f"{result.status} {result.reason}" if result.reason else result.status


def test_atprotos_own_signatures_are_accepted_once_and_only_in_their_low_form(world, make_verifier):
    payloads = [world.claims(did) for did in (PLC, WEB) for _ in range(4)]
    signers = ask(find_node(), "atproto.js", step="sign", payloads=payloads)
    assert [each["alg"] for each in signers] == ["ES256", "ES256K"]
    for signer in signers:
        verifier = make_verifier()
        for did in (PLC, WEB):
            world.publish(did, signer["multikey"])
        for payload, token in zip(payloads, signer["tokens"], strict=True):
            assert verdict(verifier, with_s(max, token, signer["alg"])) == "invalid bad_signature"
            principal = verifier.verify(token, method=READ).principal
            assert (principal.subject, principal.claims) == (payload["iss"], payload)
            assert (principal.credential, principal.abilities) == ("service_jwt", frozenset())
            assert verdict(verifier, token) == "invalid replayed_proof"
    assert [each.headers["Host"] for each in world.host.received] == [HOST] * 2


def test_what_needs_no_key_is_refused_without_a_fetch(world, make_verifier):
    verifier, now, sign = make_verifier(), world.clock.now(), world.signer.sign
    for token, expected in [
        *((each, "invalid malformed") for each in (None, b"a.b.c", "", "é.é.é", "a.b.c.d")),
        ("x" * 20_000, "invalid too_large"),
        (sign([]), "bad_payload wrong_shape"),
        *(
            (sign(world.claims(), alg=each), "invalid wrong_algorithm")
            for each in ("none", "RS256")
        ),
        *((sign(world.claims(), typ=each), "invalid wrong_type") for each in ("at+jwt", None)),
        (sign(world.claims(), kid="#atproto_label"), "invalid unknown_key"),
        *((world.token(**{name: None}), "bad_payload wrong_shape") for name in world.claims()),
        (world.token(exp=now + 10**400), "bad_payload wrong_shape"),
        (world.token(exp=now + 3661), "bad_payload wrong_shape"),
        (world.token(exp=now), "expired expired"),
        (world.token(iat=now + 61, exp=now + 120), "invalid not_yet_valid"),
        (world.token(aud=AUDIENCE.partition("#")[0]), "invalid wrong_audience"),
        (world.token(lxm="com.example.corpus.delete"), "invalid wrong_method"),
        (world.token(lxm="com.example.*"), "invalid wrong_method"),
        *(
            (world.token(did), "invalid wrong_issuer")
            for did in ("*", "did:plc:../x", f"{PLC}#atproto_labeler", f"{WEB}:a", f"{WEB}%3A81")
        ),
        *(
            (world.token(f"did:web:{host}"), "invalid wrong_issuer")
            for host in ("127.0.0.1", "a.local")
        ),
    ]:
        assert verdict(verifier, token) == expected
    assert world.plc.received == world.host.received == []
    assert verdict(verifier, sign(world.claims(jti="\ud800"), kid="#atproto")) == "valid"
    assert verdict(verifier, world.token()[:-2]) == "invalid bad_signature"


def test_each_caller_has_its_methods(world, make_verifier):
    bare = AUDIENCE.partition("#")[0]
    callers = {WEB: ["com.example.corpus.*"], "*": ["com.example.ping"]}
    verifier = make_verifier(callers=callers, audience=[AUDIENCE, bare])
    for did, method, expected in [
        (WEB, READ, "valid"),
        (WEB, "com.example.corpusAdmin.delete", "invalid method_not_allowed"),
        (WEB, "com.example.ping", "invalid method_not_allowed"),
        (PLC, "com.example.ping", "valid"),
        (PLC, READ, "invalid method_not_allowed"),
    ]:
        assert verdict(verifier, world.token(did, lxm=method, aud=bare), method) == expected
    assert verdict(make_verifier(callers={WEB: ["*"]}), world.token()) == "invalid wrong_issuer"


def test_a_jti_is_its_signers_own_and_can_be_spent_across_processes(world, make_verifier):
    storage = MemoryStorage()
    one, other = (make_verifier(proof_storage=storage) for _ in range(2))
    assert verdict(one, Signer().sign(world.claims(jti="1"))) == "invalid bad_signature"
    assert [verdict(one, world.token(did, jti="1")) for did in (PLC, WEB)] == ["valid"] * 2
    assert verdict(other, world.token(jti="1")) == "invalid replayed_proof"


def test_strangers_cannot_use_up_the_memory_of_a_named_caller(world, make_verifier):
    verifier = make_verifier(callers={PLC: ["*"], "*": ["*"]}, max_proofs=2)
    verdicts = []
    for letter in "abc":
        world.publish(stranger := "did:plc:" + letter * 24)
        verdicts.append(verdict(verifier, world.token(stranger)))
    assert verdicts == ["valid", "valid", "unavailable proof_not_recorded"]
    token = world.token()
    assert [verdict(verifier, token) for _ in range(2)] == ["valid", "invalid replayed_proof"]


def test_simultaneous_calls_share_a_fetch_and_one_of_them_spends_the_token(world, make_verifier):
    verifier, token = make_verifier(), world.token(WEB)

    async def race():
        return await asyncio.gather(*(verifier.verify_async(token, method=READ) for _ in range(5)))

    assert (
        sorted(str(each.reason) for each in asyncio.run(race()))
        == ["None"] + ["replayed_proof"] * 4
    )
    assert len(world.host.received) == 1


def test_a_key_is_kept_for_an_hour_and_a_new_one_fetched_at_a_bounded_rate(world, make_verifier):
    verifier, old = make_verifier(), world.signer
    assert verdict(verifier, world.token()) == "valid"
    world.signer = Signer("ES256")
    world.publish(PLC)
    assert verdict(verifier, world.token()) == "invalid wrong_algorithm"
    world.clock.advance(10)
    assert verdict(verifier, world.token()) == "valid"
    assert verdict(verifier, old.sign(world.claims())) == "invalid wrong_algorithm"
    assert len(world.plc.received) == 2

    world.plc.serve(f"/{PLC}", status=503)
    world.clock.advance(minutes=59)
    for _ in range(5):
        assert verdict(verifier, Signer("ES256").sign(world.claims())) == "invalid bad_signature"
    assert (verdict(verifier, world.token()), len(world.plc.received)) == ("valid", 3)
    world.clock.advance(minutes=1)
    assert verdict(verifier, world.token()) == "unavailable no_keys"
    world.plc.serve(f"/{PLC}", status=410)
    world.clock.advance(10)
    assert verdict(verifier, world.token()) == "invalid unknown_key"


def test_only_the_dids_own_atproto_key_counts(world, make_verifier):
    for changes in [
        {"document_id": WEB},
        {"id": f"{PLC}#atproto_label"},
        {"controller": WEB},
        {"type": "EcdsaSecp256k1VerificationKey2019"},
        *({"multikey": each} for each in (7, "z" * 49, "z" + "1" * 48, "z0")),
    ]:
        world.publish(PLC, **changes)
        assert verdict(make_verifier(), world.token()) == "invalid unknown_key"


def test_a_host_must_be_public_at_the_address_that_is_connected_to(world, make_verifier):
    public = ["93.184.215.14", "2606:2800:21f:cb07::1"]
    private = ["127.0.0.1", "10.1.2.3", "169.254.169.254", "168.63.129.16", "224.0.0.1", "::1"]
    private += ["::ffff:100.64.0.1", "64:ff9b::a00:1", "2002:a00:1::1", "fd00::1"]
    for addresses in ([], *([public[0], each] for each in private)):
        verifier = make_verifier(allowed_networks=(), resolve=lambda _, found=addresses: found)
        result = verifier.verify(world.token(WEB), method=READ)
        assert (result.reason, "not on the public internet" in result.detail) == ("no_keys", True)
    assert world.refused_connections == world.host.received == []

    answers = iter([public[:1], ["127.0.0.1"]])  # a name that changes between two look-ups
    verifier = make_verifier(allowed_networks=(), resolve=lambda _: next(answers))
    assert "could not be reached" in verifier.verify(world.token(WEB), method=READ).detail
    assert (world.refused_connections, world.host.received) == ([(public[0], 443)], [])


def test_a_huge_or_redirected_document_or_anothers_certificate_is_refused(world, make_verifier):
    def detail(did=WEB):
        result = make_verifier().verify(world.token(did), method=READ)
        assert result.status == "unavailable"
        return result.detail

    assert "ConnectError" in detail("did:web:other.test")
    world.host.serve(DID_JSON, b" " * 70_000)
    assert "larger than 65536 bytes" in detail()
    world.host.serve(DID_JSON, status=302, headers={"Location": "/there"})
    assert "HTTP 302" in detail()
    assert [each.path for each in world.host.received] == [DID_JSON] * 2


def test_a_host_that_drips_is_hung_up_on(world, make_verifier):
    hung_up = threading.Event()

    def dripping(handler):
        try:
            handler.wfile.write(b"HTTP/1.0 200 OK\r\nX-Slow: ")
            while not world.host.stopped.wait(0.05):
                handler.wfile.write(b".")
        finally:
            hung_up.set()

    world.host.serve(DID_JSON, dripping)
    result = make_verifier(timeout=1).verify(world.token(WEB), method=READ)
    assert (result.reason, "did not answer in time" in result.detail) == ("no_keys", True)
    assert hung_up.wait(30)


def test_slow_strangers_hold_up_neither_a_named_caller_nor_the_directory(world, make_verifier):
    asked, go_on = [], threading.Event()

    def resolve(host):
        if host != HOST:
            asked.append(host)
            go_on.wait(60)
        return ["127.0.0.1"] if host == HOST else []

    verifier = make_verifier(resolve=resolve, callers={WEB: ["*"], "*": ["*"]})
    with ThreadPoolExecutor(16) as threads:
        for number in range(16):
            threads.submit(verdict, verifier, world.token(f"did:web:slow-{number}.test"))
        wait_until(lambda: len(asked) == 16, "the look-ups")
        seen = [verdict(verifier, world.token(did)) for did in ("did:web:more.test", WEB, PLC)]
        go_on.set()
    assert (seen, len(asked)) == (["unavailable no_keys", "valid", "valid"], 16)


def test_a_token_that_expires_during_the_fetch_is_refused(world, make_verifier):
    verifier = make_verifier(resolve=lambda _: world.clock.advance(60) or ["127.0.0.1"])
    assert verdict(verifier, world.token(WEB)) == "expired expired"


def test_a_bad_option_is_named(make_verifier):
    for option, value in [
        ("audience", "https://corpus.example.com"),
        ("callers", {}),
        ("callers", {"indexer": ["*"]}),
        ("callers", {WEB: "*"}),
        ("callers", {WEB: ["com.*.get"]}),
        ("plc_directory", "http://plc.example.com"),
        ("max_lifetime", 0),
    ]:
        with pytest.raises(ValueError, match=f"^{option}"):
            make_verifier(**{option: value})


def test_claims_that_the_signer_adds_reach_nobody(world, make_verifier):
    token = world.token(sub="ada", abilities=["notes:read"])
    claims = make_verifier().verify(token, method=READ).principal.claims
    assert claims.keys() == {"iss", "aud", "lxm", "jti", "iat", "exp"}


@pytest.mark.parametrize("framework", SYNC_AND_ASYNC)
def test_a_guard_takes_one_for_its_method_and_gives_abilities_to_named_dids_alone(
    world, make_verifier, framework
):
    issuer, listing = FakeIssuer(), "com.example.corpus.listRecords"
    jwts = ServiceJwts(make_verifier(), abilities={PLC: ["records:read"]})
    limits = RateLimits(anonymous="2/day")
    routes = {f"/xrpc/{READ}": requires("records:read", actor="service")}
    routes |= dict.fromkeys((f"/xrpc/{listing}", f"/other/xrpc/{READ}"), signed_in)
    api = framework(Guard(issuer.verifier(), service_jwts=jwts, rate_limits=limits), routes)()

    def call(path, token):
        return api.get(path, headers=bearer(token))

    spent = world.token()
    assert call(f"/xrpc/{READ}", spent).json() == {
        "credential": "service_jwt",
        "subject": PLC,
        "abilities": ["records:read"],
    }
    for path, token, why in [
        (f"/xrpc/{READ}", spent, "has been used before"),
        (f"/xrpc/{listing}", world.token(), "wrong_method"),
        (f"/other/xrpc/{READ}", world.token(), "only at /xrpc/<method>"),
    ]:
        status, message = outcome(call(path, token))
        assert (status, why in message) == (401, True), message
    assert call(f"/xrpc/{listing}", issuer.token()).json()["credential"] == "access_token"

    assert call(f"/xrpc/{listing}", world.token(WEB, lxm=listing)).json()["abilities"] == []
    as_a_stranger = call(f"/xrpc/{READ}", world.token(WEB, actor_type="service"))
    assert outcome(as_a_stranger) == (403, "This is for callers of the kind service.")
    assert outcome(api.get(f"/xrpc/{listing}")) == (429, "The limit is 2 per 1 day.")
