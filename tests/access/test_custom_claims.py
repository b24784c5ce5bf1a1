"""Claims from attributes and from a webhook, and roles in ID tokens."""

import json
import threading
from http.server import BaseHTTPRequestHandler

import jwt
import pytest

from tests.support.application import NOTES, access_claims, claims_of, ok
from tests.support.listeners import serving
from tests.support.programs import on_sqlite

SHOP = "https://shop.example.com"


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
        status, body = self.server.answer()
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def hook():
    with serving(Hook) as server:
        server.requests, server.test_over = [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/claims"
        server.answer = lambda: (200, b'{"tier": "gold"}')
        yield server
        server.test_over.set()


def shop(server, extra):
    server.apply(f'[[resources]]\naudience = "{SHOP}"\n{extra}')
    return server.declare(resources=[SHOP], first_party=True)


def with_hook(server, hook, on_failure, timeout=10):
    fields = f'url = "{hook.url}", on_failure = "{on_failure}", timeout = {timeout}'
    return shop(server, f"claims_hook = {{ {fields} }}")


def test_a_resource_maps_attributes_to_claims_of_its_own_tokens(server):
    app = shop(server, 'claims = { subscription_plan = "plan", tags = "tags" }')
    server.apply('[[users]]\nusername = "ada"\nattributes = { plan = "pro", private = 1 }')
    tokens = app.tokens()
    assert access_claims(tokens)["subscription_plan"] == "pro"
    assert access_claims(tokens).keys().isdisjoint({"tags", "private"})
    assert "subscription_plan" not in access_claims(server.web.tokens())

    server.run("users", "set-attributes", "ada", '{"plan": null, "tags": ["a", "b"]}')
    claims = access_claims(ok(app.refresh(tokens)))
    assert (claims["tags"], "subscription_plan" in claims) == (["a", "b"], False)


def test_a_default_stands_in_for_an_attribute_that_is_missing(server):
    paid, plan = ({"attribute": "paid", "default": False}, {"attribute": "plan", "default": "free"})
    app = shop(server, 'claims.paid = { attribute = "paid", default = false }')
    assert access_claims(app.tokens())["paid"] is False

    claims = {"paid": paid, "plan": plan, "tags": "tags"}
    changed = server.data("resources", "update", SHOP, "--claims", json.dumps(claims))
    assert changed["claims"] == claims
    assert server.apply(server.run("export")) == "No changes.\n"
    tokens = app.tokens()
    assert access_claims(tokens)["plan"] == "free"
    server.run("users", "set-attributes", "ada", '{"tags": ["new"]}')
    ok(server.userinfo(tokens))
    server.run("users", "set-attributes", "ada", '{"paid": true, "plan": ""}')
    assert server.refusal(server.userinfo(tokens)) == ("invalid_token", "token_revoked")
    assert {"paid": True, "plan": ""}.items() <= access_claims(app.tokens()).items()


@on_sqlite
def test_a_faulty_source_is_refused_with_its_one_cause(server):
    for source, cause in {
        "7": "claims.plan: must be text",
        '"a b"': "claims.plan: must be up to 64 letters",
        '{ attribute = "plan" }': "claims.plan.default: is required",
        '{ attribute = "plan", default = 1.5 }': "claims.plan.default: must be true, false,",
    }.items():
        manifest = server.manifest(f'[[resources]]\naudience = "{SHOP}"\nclaims.plan = {source}')
        (error,) = server.attempt("apply", manifest).stderr.splitlines()
        assert cause in error


@pytest.mark.parametrize("claim", ["sub", "abilities", "superuser", "cnf"])
@on_sqlite
def test_a_mapping_cannot_take_a_reserved_claim(server, claim):
    manifest = server.manifest(f'[[resources]]\naudience = "{SHOP}"\nclaims.{claim} = "plan"')
    assert f"claims.{claim}: is a reserved claim" in server.attempt("apply", manifest).stderr


@on_sqlite
def test_a_signed_webhook_adds_claims_but_no_reserved_one(server, hook):
    hook.answer = lambda: (200, b'{"tier": "gold", "sub": "x", "superuser": true, "scope": "x"}')
    claims = access_claims(with_hook(server, hook, "deny").tokens(scope=None))
    assert claims["tier"] == "gold"
    assert claims.keys().isdisjoint({"superuser", "scope"})

    (request,) = hook.requests
    keys = jwt.PyJWKSet.from_dict(ok(server.get("/.well-known/jwks.json")))
    key = keys[jwt.get_unverified_header(request)["kid"]]
    asked = jwt.decode(request, key, ["RS256"], audience=hook.url, issuer=server.issuer)
    assert (asked["sub"], asked["client_id"], asked["resource"]) == (claims["sub"], "app", SHOP)
    assert server.refusal(server.userinfo({"access_token": request})) == (
        "invalid_token",
        "token_invalid",
    )


@pytest.mark.parametrize(
    "answer",
    [
        (500, b"{}"),
        (302, b"{}"),
        (200, b"[]"),
        (200, b'{"a": NaN}'),
        (200, b" " * 20000 + b"{}"),
        None,
    ],
    ids=["error", "redirect", "list", "nan", "huge", "silent"],
)
@on_sqlite
def test_a_failing_webhook_denies_or_is_omitted_as_stated_and_spends_nothing(server, hook, answer):
    hook.answer = lambda: answer or (hook.test_over.wait() and (200, b"{}"))
    app = with_hook(server, hook, "deny", timeout=1)
    code = app.code()
    denied = app.redeem(code)
    assert (denied.status_code, denied.json()["error"]) == (503, "temporarily_unavailable")
    with_hook(server, hook, "omit", timeout=1)
    assert access_claims(ok(app.redeem(code)))["aud"] == SHOP
    assert len(hook.requests) <= 2  # no redirect was followed


def test_no_lock_is_held_while_the_webhook_works(server, hook):
    app, other = with_hook(server, hook, "deny"), server.web.tokens()
    hook.answer = lambda: (200, b'{"meanwhile": %d}' % server.web.refresh(other).status_code)
    assert access_claims(ok(app.refresh(app.tokens())))["meanwhile"] == 200


@on_sqlite
@pytest.mark.parametrize(
    ("fields", "scope", "expected"),
    [
        ({}, "openid", {}),
        ({}, "openid roles", {"roles": ["author", "reader"]}),
        ({}, "openid groups", {"groups": ["author", "reader"]}),
        (
            {"roles_claim": "teams", "roles_claim_filter": ["r*"]},
            "openid roles",
            {"teams": ["reader"]},
        ),
    ],
)
def test_c24_roles_reach_the_id_token_and_userinfo_only_on_request(server, fields, scope, expected):
    tokens = server.declare(**fields).tokens(scope=scope)
    for claims in (claims_of(tokens["id_token"]), ok(server.userinfo(tokens))):
        assert {
            name: claims[name] for name in claims.keys() & {"roles", "groups", "teams"}
        } == expected


@on_sqlite
def test_seeing_roles_needs_consent(server):
    app, visitor = server.declare(), server.visitor()
    app.code(visitor=visitor)
    assert "See your roles" in visitor.open(app.url(scope="openid groups")).text


@on_sqlite
@pytest.mark.parametrize(("width", "fit"), [(13, True), (60, False)])
def test_c24_three_hundred_groups_are_never_cut_and_every_endpoint_takes_the_tokens(
    server, width, fit
):
    groups = [f"group-{number:03}".ljust(width, "x") for number in range(300)]
    roles = "".join(f'[[roles]]\nname = "{name}"\n' for name in groups)
    server.apply(f'{roles}[[users]]\nusername = "bo"\nroles = {[*groups, "reader"]}')
    server.run("roles", "grant", "author", "--user", "bo", "--on", "room:1")
    app, visitor = server.declare(first_party=True, resources=[NOTES]), server.visitor()
    assert len(app.tokens("bo", visitor=visitor)["id_token"]) < 1500

    tokens = app.tokens("bo", visitor=visitor, scope="openid groups")
    identity, access = claims_of(tokens["id_token"]), access_claims(tokens)
    assert ok(server.userinfo(tokens))["groups"] == [*groups, "reader"]
    assert identity.get("groups") == ([*groups, "reader"] if fit else None)
    assert identity.get("roles_overage") == (None if fit else True)
    assert (access["roles_overage"], access.keys() & {"roles", "overage"}) == (True, set())
    assert (access["abilities"], [*access["object_abilities"]]) == (["notes:read"], ["room:1"])
    assert app.introspect(tokens["access_token"])["active"]
    hint = {"id_token_hint": tokens["id_token"]}
    assert "code" in visitor.open(app.url(prompt="none", state="s" * 1000, **hint)).answer
    assert "You are signed out" in visitor.post("/oauth/logout", data=hint).text
