"""`private_key_jwt`, with inline keys and with a `jwks_uri`."""

import json

import pytest

from tests.support.api import as_admin
from tests.support.application import NOTES, ok
from tests.support.keys import Key, b64
from tests.support.programs import on_sqlite
from tests.support.strict_application import declare_strict

SERVICE = {"grant_types": ["client_credentials"], "resources": [NOTES]}


def test_an_assertion_works_once_at_every_endpoint(server):
    app = declare_strict(server, **SERVICE)
    assertion = app.assertion()
    token = ok(app.own_token(client_assertion=assertion, client_id=None))["access_token"]
    again = app.post("/oauth/introspect", token=token, client_assertion=assertion)
    assert server.refusal(again) == ("invalid_client", "client_assertion_replayed")
    assert app.introspect(token)["active"]
    assert ok(app.revoke(token)) == {}


@on_sqlite
@pytest.mark.parametrize("alg", ["RS256", "PS256", "EdDSA"])
def test_each_algorithm_works_with_or_without_a_kid(server, alg):
    app = declare_strict(server, key=Key(alg), **SERVICE)
    for header in ({}, {"kid": None, "typ": "client-authentication+jwt"}):
        assert ok(app.own_token(client_assertion=app.assertion(header=header)))


@on_sqlite
def test_c7_the_audience(server):
    lenient = declare_strict(server, "lenient")
    strict = declare_strict(server, "strict", require_issuer_audience=True)
    token, par = server.url("/oauth/token"), server.url("/oauth/par")
    audiences = [server.issuer, [server.issuer], token, par, "https://other.example.com", None]

    def accepted(app, send):
        answers = [send(client_assertion=app.assertion(aud=each)) for each in audiences]
        refusals = {server.refusal(each) for each in answers if each.status_code == 401}
        assert refusals == {("invalid_client", "client_assertion_audience")}
        return [each.status_code != 401 for each in answers]

    assert accepted(lenient, lenient.push) == [True] * 4 + [False] * 2
    assert accepted(lenient, lambda **form: lenient.redeem("x", **form)) == [True] * 3 + [False] * 3
    assert accepted(strict, strict.push) == [True] + [False] * 5
    assert accepted(strict, lambda **form: strict.redeem("x", **form)) == [True] + [False] * 5


@on_sqlite
def test_c21_an_incoming_audience_is_a_string_or_a_list(server):
    app = declare_strict(server)
    for audience in (server.issuer, ["https://other.example.com", server.issuer]):
        signed = {
            "client_assertion": app.assertion(aud=audience),
            "request": app.request_object(aud=audience),
        }
        assert app.post("/oauth/par", **signed).status_code == 201


@on_sqlite
def test_a_faulty_assertion_is_refused(server):
    app, now = declare_strict(server, **SERVICE), server.clock.now()
    payload = app.assertion().split(".")[1]
    for assertion, fault in [
        (app.assertion(key=Key()), "signature"),
        (app.assertion(header={"kid": "other"}), "signature"),
        (app.assertion(header={"alg": "none"}), "alg"),
        (f"{b64(json.dumps({'alg': 'HS256'}).encode())}.{payload}.AAAA", "alg"),
        (f"{b64(json.dumps({'alg': ['é']}).encode())}.{payload}.AAAA", "alg"),
        (app.assertion(header={"crit": ["b64"]}), "malformed"),
        (app.assertion(header={"typ": "dpop+jwt"}), "typ"),
        (app.assertion(iss="indexer"), "issuer"),
        (app.assertion(jti=None), "jti_missing"),
        (app.assertion(exp="soon"), "exp_missing"),
        (app.assertion(exp=float("nan")), "malformed"),
        (app.assertion(exp=now - 30), "expired"),
        (app.assertion(exp=10**400), "too_lasting"),
        (app.assertion(iat=now + 31), "not_yet_valid"),
        ("é.é.é", "malformed"),
        (f"{b64(b'[' * 2000)}.e30.", "malformed"),
    ]:
        refused = app.own_token(client_assertion=assertion)
        assert server.refusal(refused) == ("invalid_client", f"client_assertion_{fault}"), fault
    for form, reason in [
        ({"client_assertion_type": "other"}, "client_assertion_type"),
        ({"client_secret": "too"}, "two_auth_methods"),
        ({"client_assertion": None, "client_secret": "x"}, "auth_method_not_allowed"),
        ({"client_id": "indexer"}, "auth_method_not_allowed"),
        ({"client_id": "notes-cli"}, "auth_method_not_allowed"),
        ({"client_id": None, "client_assertion": app.assertion(sub="reg_\0")}, "client_unknown"),
    ]:
        assert server.reason(app.own_token(**form)) == reason


@on_sqlite
def test_keys_are_cached_and_fetched_again_for_a_new_one(make_server, remote_site):
    server = make_server(outbound__ca_certificates=remote_site.authority.pem)
    old, new = Key(kid="old"), Key(kid="new")
    app = declare_strict(server, key=old, jwks_uri=remote_site.serve("/keys", old.jwks), **SERVICE)

    def attempt(key):
        response = app.own_token(client_assertion=app.assertion(key))
        return response.is_success or server.reason(response), len(remote_site.received)

    assert [attempt(old), attempt(old)] == [(True, 1)] * 2
    remote_site.serve("/keys", {"keys": [{"kty": "other"}, *new.jwks["keys"]]})
    assert attempt(new) == ("client_assertion_signature", 1)
    server.clock.advance(10)
    assert [attempt(new), attempt(old)] == [(True, 2), ("client_assertion_signature", 2)]
    remote_site.serve("/keys", status=503)
    server.clock.advance(10)
    assert [attempt(old), attempt(new)] == [("client_assertion_keys_refused", 3), (True, 3)]
    server.clock.advance(minutes=5)
    assert [attempt(new), attempt(new)] == [("client_assertion_keys_refused", 4)] * 2


@on_sqlite
def test_a_declaration_that_cannot_work_is_refused(server):
    admin, keys = as_admin(server), Key().jwks
    by_key = {"client_id": "new", "token_endpoint_auth_method": "private_key_jwt"} | SERVICE
    by_name = by_key | {"token_endpoint_auth_method": "tls_client_auth"}
    for body, cause in [
        (by_key, "private_key_jwt needs jwks or jwks_uri"),
        (by_key | {"jwks": keys, "client_secret": "x"}, "by private_key_jwt has no secret"),
        (by_key | {"jwks": keys, "jwks_uri": "https://a.example/k"}, "exclude each other"),
        (by_key | {"jwks": {"keys": [Key().private_jwk]}}, "holds a private key"),
        (by_key | {"jwks": Key("RS256", bits=1024).jwks}, "holds no public signing key"),
        (by_key | {"jwks": "{"}, "must be a JWK Set"),
        (by_name, "goes with exactly one of"),
        (by_name | {"tls_client_auth_subject_dn": "/CN=a"}, "as RFC 4514 writes it"),
        (by_key | {"profile": "fapi2", "token_endpoint_auth_method": "none"}, "fapi2 needs"),
        (
            by_key
            | {
                "profile": "fapi2",
                "application_type": "web",
                "redirect_uris": ["http://localhost/"],
            },
            "are all https",
        ),
    ]:
        assert cause in admin.refused("POST", "/clients", body)[1]
    created = admin("POST", "/clients", by_key | {"jwks": json.dumps(keys)})
    assert (created["client_secret"], created["secrets"]) == (None, 0)
    assert "not a secret" in admin.refused("POST", "/clients/new/secrets")[1]
    assert admin("PATCH", "/clients/new", {"profile": "fapi2"})["jwks"] == created["jwks"]
    assert "No changes" in server.apply(server.run("export"))
