"""Data that was stored with a release opens, whole, in every later one."""

import json
from importlib.metadata import version

import jwt
import pytest
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from tests.agents.test_device_flow import poll, type_in
from tests.promises import stored
from tests.promises.filling import NAME, SETTINGS
from tests.protocol.test_proxy_check import Proxied
from tests.support.api import PASSWORD, Api
from tests.support.application import access_claims, ok
from tests.support.authenticator import Authenticator
from tests.support.clock import FakeClock
from tests.support.front_end import NEW_PASSWORD, App, FrontEnd, delivered, signed_in
from tests.support.servers import InProcessServer
from tests.support.strict_application import ASSERTION_TYPE

each_release = pytest.mark.parametrize(
    "release", sorted(path.name for path in stored.RELEASES.glob("*"))
)


@pytest.fixture
def opened(empty_database, backend, tmp_path, stopping, mailbox):
    """A server on that installation, at the moment when it was saved, and what its users held."""

    def open_it(release, name):
        held = stored.restore(stored.RELEASES / release / f"{name}-{backend}", empty_database)
        settings = SETTINGS | {"secret_keys": held["secret_keys"]}
        variables = {f"AUTHSERVER_{key.upper()}": value for key, value in settings.items()}
        variables = empty_database | mailbox.variables | variables
        server = stopping(InProcessServer(variables, tmp_path, clock=FakeClock(held["now"])))
        ok(server.get("/health/ready"))
        assert held["rows"].items() <= stored.row_counts(server.services.database.engine).items()
        return server, held

    return open_it


def browser_with(server, cookies, kind="user"):
    browser = FrontEnd(server, kind)
    browser.http.cookies.update(cookies)
    return browser


@each_release
def test_an_installation_in_use_goes_on(opened, release, mailbox):
    server, held = opened(release, "in-use")
    for check in (keys_and_tokens, sessions, credentials, requests_under_way):
        check(server, held)

    assert "dee@example.com" in [message["To"] for message in delivered(server, mailbox)]
    (server.folder / "checkpoint").write_text(held["checkpoint"])
    assert server.data("audit", "verify", "--checkpoint", "checkpoint")["intact"]


def keys_and_tokens(server, held):
    published = jwt.PyJWKSet.from_dict(ok(server.get("/.well-known/jwks.json")))
    for name in ("tokens_of_an_old_key", "successor", "agent_tokens", "service_tokens"):
        token = held[name]["access_token"]
        assert jwt.PyJWS().decode(token, published[jwt.get_unverified_header(token)["kid"]])
    assert ok(server.get("/lti/jwks.json")) == held["tool_keys"]
    assert server.indexer.introspect(held["service_tokens"]["access_token"])["active"]
    assert server.reason(server.userinfo(held["revoked"])) == "token_revoked"
    assert server.refusal(server.web.refresh(held["revoked"]))[1] == "authorization_ended"
    retried = ok(server.terminal.refresh(held["spent"]))
    assert retried["refresh_token"] == held["successor"]["refresh_token"]
    for app, name in ((server.web, "tokens_of_an_old_key"), (server.agent, "agent_tokens")):
        before, after = access_claims(held[name]), access_claims(ok(app.refresh(held[name])))
        assert (after["sub"], after.get("abilities")) == (before["sub"], before.get("abilities"))
    apart = server.application("apart", "app-secret").tokens()
    assert access_claims(apart)["sub"] == access_claims(held["pairwise_tokens"])["sub"]
    registration = held["registration"]
    bearer = {"Authorization": f"Bearer {registration['registration_access_token']}"}
    assert ok(server.http.get(registration["registration_client_uri"], headers=bearer))


def sessions(server, held):
    ada = browser_with(server, held["user_cookies"])
    assert "code" in ada.visitor.open(server.terminal.url(scope="openid notes.read")).answer
    (link,) = browser_with(server, held["linked_cookies"]).account.items("/providers")
    assert link["provider"] == "corp"
    root = Api(server, "/api/v1/admin", browser_with(server, held["admin_cookies"], "admin").http)
    cy = root("GET", "/users/cy")
    assert (cy["name"], cy["attributes"]) == (NAME, {"plan": "gold", "seats": 3})
    proxied = Proxied(server)
    proxied.cookies = held["proxy_cookies"]
    assert proxied.open().headers["x-auth-user"] == "ada"


def credentials(server, held):
    by_key = Api(server, "/api/v1/account", token=held["api_key"])
    assert by_key("GET", "/profile")["username"] == "ada"
    for code in (App(server.clock, held["totp_secret"]).code_at(30), held["recovery_code"]):
        cy = signed_in(server, "cy", PASSWORD)
        assert cy.me is None
        cy.code(code)
        assert cy.me["username"] == "cy"
    passkey, saved = Authenticator(server.issuer), held["passkey"]
    passkey.id, passkey.user_handle = bytes.fromhex(saved["id"]), saved["user"]
    passkey.key = load_pem_private_key(saved["key"].encode(), None)
    ok(FrontEnd(server).try_passkey(passkey))


def requests_under_way(server, held):
    ok(server.web.redeem(held["code"]))
    visitor = signed_in(server).visitor
    assert "code" in visitor.open(held["pushed_url"]).answer
    visitor.submit(type_in(visitor, held["device"]["user_code"]), decision="allow")
    ok(poll(server.application("tv"), held["device"]))
    replay = {"client_assertion": held["spent_assertion"], "client_assertion_type": ASSERTION_TYPE}
    assert (
        server.refusal(server.application("bank").post("/oauth/par", **replay))[1]
        == "client_assertion_replayed"
    )
    signed_in(server, "bo").account("POST", f"/offers/{held['offer']}/accept")
    visitor = server.visitor()
    visitor.submit(
        visitor.open(held["invite"]), username="eve", email="eve@example.com", password=PASSWORD
    )
    assert access_claims(server.web.tokens("eve", password=PASSWORD))["roles"] == ["reader"]
    visitor = server.visitor()
    visitor.submit(visitor.open(held["reset_link"]), password=NEW_PASSWORD)
    assert signed_in(server, "bo", NEW_PASSWORD).me


@each_release
def test_an_installation_without_an_admin_keeps_its_set_up_link(opened, release):
    server, held = opened(release, "new")
    visitor = server.visitor()

    visitor.submit(visitor.open(f"/setup?token={held['token']}"), username="al", password=PASSWORD)

    assert signed_in(server, "al", PASSWORD, "admin").me


@each_release
def test_a_release_has_rows_in_every_table_and_its_migrations_are_untouched(release, backend):
    new, in_use = (
        json.loads((stored.RELEASES / release / f"{name}-{backend}.json").read_text())
        for name in ("new", "in-use")
    )

    assert [name for name, rows in in_use["rows"].items() if not rows + new["rows"][name]] == []
    assert in_use["migrations"].items() <= stored.migration_digests().items()


def test_this_version_has_its_data_recorded():
    path = stored.RELEASES / version("authserver") / "in-use-sqlite.json"
    assert path.exists(), "run: make release-data"
