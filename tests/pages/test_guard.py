"""Route declarations, and the one guard that enforces them."""

import pytest
from flask import Blueprint, Response

from authserver.accounts.models import AccountKind
from authserver.core.errors import StartupError
from authserver.web.declarations import PUBLIC, Access, Credential
from authserver.web.pages.routing import allow
from tests.support.application import ok
from tests.support.programs import on_sqlite

ADMINS = (AccountKind.ADMIN,)
UPDATES_USERS = {"resource": "management", "abilities": ("users:update",)}


def route(view):
    pages = Blueprint("extra", __name__)
    pages.get("/extra")(view)
    return [pages]


@on_sqlite
def test_a_route_without_a_declaration_stops_the_start(make_server):
    with pytest.raises(StartupError, match="/extra does not declare who may call it"):
        make_server(pages=route(lambda: "open to all"))


@pytest.mark.parametrize(
    ("credential", "demands", "cause"),
    [
        (Credential.SESSION, {}, "account_kinds"),
        (Credential.NONE, {"account_kinds": ADMINS}, "account_kinds"),
        (Credential.SESSION, {"account_kinds": tuple(AccountKind)}, "one kind"),
        (Credential.CLIENT, {"scope": "openid"}, "only an access token"),
        (Credential.CLIENT, UPDATES_USERS, "abilities need"),
        (Credential.SESSION, {"account_kinds": ADMINS, "abilities": ("a:b",)}, "abilities need"),
    ],
)
def test_a_demand_that_could_not_be_checked_cannot_be_declared(credential, demands, cause):
    with pytest.raises(ValueError, match=cause):
        Access(credential, **demands)


@on_sqlite
def test_a_session_must_hold_the_declared_abilities(make_server):
    declared = allow(Access(Credential.SESSION, ADMINS, **UPDATES_USERS))
    server = make_server(pages=route(declared(lambda _call: Response("let in"))))
    visitor = server.visitor()
    visitor.sign_in(visitor.open("/extra"), "root")
    assert visitor.open("/extra").text == "let in"
    server.run("roles", "revoke", "admin", "--admin", "root")
    refused = visitor.open("/extra")
    assert refused.status == 403
    assert "users:update is required" in refused.text


@on_sqlite
def test_a_token_must_be_of_the_declared_kind_and_resource_and_hold_the_abilities(make_server):
    declared = allow(Access(Credential.ACCESS_TOKEN, ADMINS, **UPDATES_USERS))
    server = make_server(pages=route(declared(lambda _call: Response("let in"))))

    def visit(tokens):
        bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
        return server.visitor().open("/extra", headers=bearer).text

    console = server.declare(account_kind="admin", first_party=True)
    management = server.url("/api/v1/admin")
    assert visit(console.tokens("root", resource=management)) == "let in"
    assert "for another resource" in visit(console.tokens("root"))
    service = server.declare("ops", grant_types=["client_credentials"], admin_roles=["admin"])
    assert "kind of token is not accepted" in visit(ok(service.own_token()))
    server.run("roles", "revoke", "admin", "--admin", "root")
    assert "users:update is required" in visit(console.tokens("root", resource=management))


@on_sqlite
def test_a_crash_shows_its_request_id_and_nothing_of_its_cause(make_server):
    def crash(_call):
        raise RuntimeError("a private detail")

    page = make_server(pages=route(allow(PUBLIC)(crash))).visitor().open("/extra")
    assert page.status == 500
    assert page.response.headers["x-request-id"] in page.text
    assert "private detail" not in page.text


@pytest.mark.parametrize(
    ("proxies", "forwarded", "address"),
    [
        ("", "203.0.113.7", "127.0.0.1"),
        ("10.0.0.0/8", "203.0.113.7", "127.0.0.1"),
        ("127.0.0.1", "198.51.100.1, 203.0.113.7", "203.0.113.7"),
        ("127.0.0.1,10.0.0.0/8", "198.51.100.1, 203.0.113.7, 10.1.1.1", "203.0.113.7"),
        ("127.0.0.1", "203.0.113.7, <b>", "127.0.0.1"),
        ("127.0.0.1,10.0.0.0/8", "203.0.113.7:51008, 10.1.1.1:80", "203.0.113.7"),
        ("127.0.0.1", "[2001:db8::7]:51008", "2001:db8::7"),
    ],
)
@on_sqlite
def test_forwarded_headers_count_only_from_trusted_proxies(
    make_server, proxies, forwarded, address
):
    server = make_server(trusted_proxies=proxies)
    headers = {"X-Forwarded-For": forwarded, "X-Request-ID": "from-the-proxy"}
    server.indexer.post("/oauth/token", headers, grant_type="nonsense")
    (event,) = server.events(outcome="refused")
    assert event["address"] == address
    assert (event["request_id"] == "from-the-proxy") == ("127.0.0.1" in proxies)
