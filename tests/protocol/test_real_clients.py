"""What real clients send that is harmless, and what strict ones demand of an answer."""

import json
import re
from codecs import BOM_UTF8

import pytest
from werkzeug.test import Client

from tests.agents.support import METADATA, TOOLS, open_server, register
from tests.agents.test_exchange import EXCHANGE, exchange
from tests.support.application import NOTES, claims_of, ok
from tests.support.front_end import signed_in
from tests.support.keys import Key
from tests.support.programs import on_sqlite
from tests.support.strict_application import declare_strict
from tests.support.visitor import PASSWORDS

pytestmark = on_sqlite

AWKWARD = "a b+c&d=e%20f/?#\"<é'😀>"
DEVICE_CODE = "urn:ietf:params:oauth:grant-type:device_code"


def test_state_and_nonce_come_back_unaltered_by_every_way_in(server):
    app = declare_strict(server, post_logout_redirect_uris=["https://app.example.com/?a=b%20c"])
    asked = {"state": AWKWARD, "nonce": AWKWARD}
    signed = {"client_id": app.client_id, "request": app.request_object(**asked)}
    posted = server.http.post(server.url("/oauth/authorize"), data=app.request(**asked))
    for url in (
        app.url_for(app.push(**asked)),
        app.url_for(app.post("/oauth/par", **signed)),
        app.url(**signed),
        posted.headers["location"],
    ):
        answer = server.visitor().go_through(url).answer
        identity = ok(app.redeem(answer["code"]))["id_token"]
        assert answer["state"] == claims_of(identity)["nonce"] == AWKWARD

    leaving = {"id_token_hint": identity, "state": AWKWARD}
    leaving["post_logout_redirect_uri"] = "https://app.example.com/?a=b%20c"
    visitor = server.visitor()
    app.code(visitor=visitor)  # another session than the hint's, so that the person is asked
    back = visitor.submit(visitor.post("/oauth/logout", data=leaving))
    assert back.location.startswith("https://app.example.com/?a=b%20c&state=")
    assert back.answer["state"] == AWKWARD


def test_a_refresh_may_repeat_the_scope_that_was_asked_for(make_server):
    server = open_server(make_server)
    advertised = ok(server.get("/.well-known/openid-configuration"))["scopes_supported"]
    for app, scope in (
        (register(server), " ".join(advertised)),
        (server.terminal, "openid phone notes.read notes.write"),  # bo cannot write
    ):
        tokens = ok(app.redeem(app.code("bo", scope=scope), scope=scope))
        assert ok(app.refresh(tokens, scope=scope))["scope"] == tokens["scope"]

    app = register(server)
    more = app.refresh(app.tokens(scope="read", resource=TOOLS), scope=" ".join(advertised))
    assert server.refusal(more) == ("invalid_scope", "scope_not_granted")


def test_a_claims_request_may_spell_out_its_nulls(server):
    wish = {"essential": None, "value": None, "values": None}
    claims = json.dumps({"id_token": {"email": wish, "acr": wish, "sub": wish}, "userinfo": None})
    assert claims_of(server.web.tokens(claims=claims)["id_token"])["email"] == "ada@example.com"


def test_a_json_body_may_begin_with_a_byte_order_mark(make_server):
    server = open_server(make_server)
    for path, body in (
        ("/oauth/register", METADATA),
        ("/api/v1/auth/login", {"username": "ada", "password": PASSWORDS["ada"]}),
    ):
        response = server.http.post(
            server.url(path),
            content=BOM_UTF8 + json.dumps(body).encode(),
            headers={"Content-Type": "application/json;charset=UTF-8"},
        )
        assert response.is_success, response.text


def test_a_registration_may_spell_out_what_it_does_not_use(make_server):
    unused = {"jwks": {"keys": []}, "post_logout_redirect_uris": [], "contacts": None}
    unused |= {"jwks_uri": "", "response_types": [], "require_signed_request_object": None}
    server = open_server(make_server)
    for fields in (unused, {"jwks": {}}):
        assert register(server, **fields).tokens(scope="read")["scope"] == "read"


def test_a_token_from_a_file_may_end_with_its_newline(server):
    """Or a revocation would answer 200, as for any unknown token, and revoke nothing."""
    for kind in ("access_token", "refresh_token"):
        token = server.web.tokens()[kind]
        assert server.web.introspect(token + "\n")["active"]
        ok(server.web.revoke(token + "\r\n"))
        assert not server.web.introspect(token)["active"]
    app = declare_strict(server, grant_types=["client_credentials"])
    ok(app.own_token(client_assertion=app.assertion() + "\n"))


def test_every_grant_takes_its_credentials_with_a_newline(server):
    grants = ["authorization_code", "refresh_token", DEVICE_CODE, EXCHANGE]
    app = server.declare(grant_types=grants, resources=[NOTES])
    app.secret += "\n"  # as from `echo id:secret | base64`
    tokens = ok(app.redeem(app.code() + "\n"))
    ok(app.refresh({"refresh_token": tokens["refresh_token"] + "\r\n"}))
    ok(exchange(app, tokens["access_token"] + "\n"))
    polled = app.token(DEVICE_CODE, device_code=ok(app.post("/oauth/device"))["device_code"] + "\n")
    assert polled.json()["error"] == "authorization_pending"
    app.secret = "\n"
    assert server.refusal(app.refresh(tokens)) == ("invalid_client", "secret_wrong")


def test_the_cookies_of_a_neighbouring_application_sign_nobody_out(server):
    ours = "; ".join(f"{each.name}={each.value}" for each in signed_in(server).http.cookies.jar)
    raw = Client(server.app, use_cookies=False)
    for before, after in (('a="x', 'b=y"'), ("name=Zo\xeb", 'c={"a": 1}')):
        environ = {"HTTP_COOKIE": f"{before}; {ours}; {after}"}
        for path in ("/account", "/api/v1/auth/me", "/api/v1/auth/verify"):
            assert raw.get(path, environ_overrides=environ).status_code == 200


def test_an_empty_answer_does_not_say_that_it_is_json(server):
    ada = signed_in(server)
    ada.new_key()
    (key,) = ada.account.items("/api-keys")
    response = ada.account.send("DELETE", f"/api-keys/{key['id']}")
    assert (response.status_code, response.headers.get("content-type")) == (204, None)


@pytest.mark.parametrize("issuer", ["https://id.example.com/", "https://example.com/auth/"])
def test_discovery_answers_a_client_that_keeps_the_issuers_final_slash(make_server, issuer):
    server = make_server(issuer=issuer)
    for name in ("openid-configuration", "oauth-authorization-server"):
        assert ok(server.http.get(f"{issuer}/.well-known/{name}"))["issuer"] == issuer
    assert server.http.get(f"{issuer}/health").status_code == 404


def test_parameters_that_mean_nothing_here_are_passed_over(server):
    grants = ["authorization_code", "refresh_token", "client_credentials", DEVICE_CODE]
    app = server.declare(grant_types=grants, resources=[NOTES])
    extra = {"x_colour": "blue", "token_type_hint": "no_such_type", "client_info": "1"}
    tokens = ok(app.redeem(app.code(**extra), state="the-state", **extra))
    ok(app.refresh(tokens, redirect_uri=app.redirect_uri, **extra))
    ok(app.own_token(scope="", **extra))
    ok(app.post("/oauth/device", response_type="device_code", **extra))
    assert app.post("/oauth/par", **app.request(**extra)).status_code == 201
    assert ok(app.post("/oauth/introspect", token=tokens["access_token"], **extra))["active"]
    ok(app.revoke(tokens["access_token"], **extra))
    assert not app.introspect(tokens["access_token"])["active"]


def schemes_in(response):
    """By the grammar of RFC 9110 §11.6.1, with the characters that RFC 6750 §3 allows."""
    parameter = r'[a-z_]+="[ !#-\[\]-~]*"'
    challenge = rf"(\w+) {parameter}(?:, {parameter})*"
    header = response.headers["www-authenticate"]
    assert re.fullmatch(rf"{challenge}(, {challenge})*", header), header
    return re.findall(challenge, header)


def test_a_challenge_names_the_schemes_that_the_route_takes(make_server):
    server = open_server(make_server, metrics__token="m" * 32)
    for path in ("/oauth/userinfo", "/api/v1/account/profile", "/api/v1/auth/verify"):
        for headers, schemes in (
            ({}, ["Bearer", "DPoP"]),
            ({"Authorization": "Bearer nonsense"}, ["Bearer", "DPoP"]),
            ({"Authorization": "DPoP nonsense"}, ["DPoP"]),
        ):
            response = server.get(path, headers=headers)
            assert (response.status_code, schemes_in(response)) == (401, schemes), path
            # RFC 6750 §3.1: no error code for a request that had no token.
            assert ("error=" in response.headers["www-authenticate"]) == bool(headers), path
    for path in ("/metrics", "/oauth/register/nobody"):
        for headers in ({}, {"Authorization": "DPoP nonsense"}):
            assert schemes_in(server.get(path, headers=headers)) == ["Bearer"]


def test_no_answer_to_a_client_has_a_null_or_may_be_cached(make_server):
    server = open_server(make_server)
    grants = ["authorization_code", "refresh_token", "client_credentials", DEVICE_CODE]
    app = declare_strict(server, grant_types=grants, dpop=Key())
    tokens = app.tokens("bo", scope="openid profile email")
    for response in (
        app.refresh(tokens),
        app.own_token(),
        app.push(),
        app.post("/oauth/device"),
        app.post("/oauth/introspect", token=tokens["access_token"]),
        app.get("/oauth/userinfo", tokens),
        server.http.post(server.url("/oauth/register"), json=METADATA),
    ):
        assert response.is_success, response.text
        assert None not in response.json().values()
        assert response.headers["content-type"] == "application/json"
        assert response.headers["cache-control"] == "no-store"
