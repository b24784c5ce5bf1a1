"""Clients that register themselves (RFC 7591 and 7592), and what they cannot reach."""

import pytest

from tests.agents.support import (
    CALLBACK,
    METADATA,
    TOOLS,
    open_server,
    refused_page,
    register,
    sent_back,
    try_to_register,
)
from tests.support.api import as_admin, as_service, as_user
from tests.support.application import NOTES, access_claims, ok
from tests.support.front_end import signed_in
from tests.support.keys import Key
from tests.support.programs import on_sqlite
from tests.support.strict_application import StrictApplication


@pytest.fixture
def server(make_server):
    return open_server(make_server)


def manage(app, method, token=None, **options):
    bearer = {"Authorization": f"Bearer {token or app.registration['registration_access_token']}"}
    url = app.registration["registration_client_uri"]
    return app.server.http.request(method, url, headers=bearer, **options)


def test_c30_c31_an_agent_registers_gets_consent_and_steps_up(server):
    grants = ["authorization_code", "refresh_token", "implicit"]
    app = register(server, x_colour="blue", grant_types=grants, scope="read", logo_uri="")
    assert app.registration["grant_types"] == grants[:2]
    assert (app.secret, "x_colour" in app.registration) == (None, False)
    visitor = server.visitor()
    sign_in = visitor.open(app.url(scope="read offline_access", resource=TOOLS))
    consent = visitor.sign_in(sign_in)
    assert "Some agent (unverified)" in sign_in.text
    assert (
        "Unverified. It chose this name itself. Your access goes to agent.example.org"
        in consent.text
    )
    tokens = ok(app.redeem(visitor.submit(consent, decision="allow").answer["code"]))
    claims = access_claims(ok(app.refresh(tokens, resource=TOOLS)))
    assert (claims["aud"], claims["abilities"]) == (TOOLS, ["notes:read"])

    assert visitor.open(app.url(scope="read", resource=TOOLS)).asks_for_consent  # every time
    more = ok(app.redeem(app.code(visitor=visitor, scope="read write", resource=TOOLS)))
    assert access_claims(more)["abilities"] == ["notes:create", "notes:read"]


@on_sqlite
def test_c31_a_client_that_names_no_scope_gets_the_open_ones(server):
    app, visitor = register(server), server.visitor()
    open_scopes = {"openid", "profile", "email", "offline_access", "read", "write"}
    assert set(app.registration["scope"].split()) == open_scopes
    assert visitor.sign_in(visitor.open(app.url(scope="read offline_access"))).asks_for_consent


@on_sqlite
def test_c3_an_applications_scheme_is_registered_and_a_browsers_own_is_not(server):
    own = ["com.example.app:/cb", "editor://example.editor/cb"]
    for kind in (None, "web"):
        app = register(server, redirect_uris=own, application_type=kind)
        assert app.registration["redirect_uris"] == own
    for uri in ("javascript:alert(1)", "JavaScript:x", "data:text/html,x", "file:///cb"):
        response = try_to_register(server, redirect_uris=[uri])
        assert server.refusal(response) == ("invalid_redirect_uri", "redirect_uris_invalid")
        assert "must not use the scheme" in response.text


@on_sqlite
def test_c4_generated_secrets_need_no_encoding(server):
    registered = register(server, token_endpoint_auth_method="client_secret_basic")
    service = {"client_id": "made", "grant_types": ["client_credentials"]}
    for secret in (
        registered.secret,
        as_admin(server)("POST", "/clients", service)["client_secret"],
    ):
        assert secret.isascii()
        assert secret.isalnum()


@on_sqlite
def test_it_cannot_give_itself_more(server):
    wishes = {"first_party": True, "roles": ["author"], "admin_roles": ["admin"], "agent": True}
    wishes |= {"resources": [NOTES], "account_kind": "admin", "require_pkce": False}
    wishes |= {"client_id": "notes-web", "client_secret": "chosen", "scope": "notes.read"}
    grants = ["authorization_code", "client_credentials"]
    app = register(server, token_endpoint_auth_method=None, grant_types=grants, **wishes)
    shown = server.data("clients", "show", app.client_id)
    assert [name for name, wish in wishes.items() if shown.get(name) == wish] == []
    assert (shown["registration"], app.secret[:8]) == ("dynamic", "assecret")
    assert server.refusal(app.own_token()) == ("unauthorized_client", "grant_type_not_allowed")
    for asked, expected in [
        ({"resource": NOTES}, ("invalid_target", "resource_not_allowed")),
        ({"resource": server.url("/api/v1/admin")}, ("invalid_target", "resource_not_allowed")),
        ({"scope": "notes.read"}, ("invalid_scope", "scope_not_allowed")),
        ({"scope": "openid roles"}, ("invalid_scope", "scope_not_allowed")),
        ({"code_challenge": None}, ("invalid_request", "code_challenge_missing")),
    ]:
        assert sent_back(server, app.url(**asked)) == expected
    for asked in ({}, {"resource": TOOLS}, {"resource": server.issuer}):
        assert access_claims(app.tokens(**asked))["abilities"] == []

    others = register(server).tokens(scope="read")["access_token"]
    assert (
        app.introspect(others) == app.introspect(signed_in(server).new_key()) == {"active": False}
    )
    assert app.introspect(app.tokens(scope="read")["access_token"])["active"]
    assert app.client_id not in server.run("export")
    changing = as_admin(server).refused("PATCH", f"/clients/{app.client_id}", {"first_party": True})
    assert changing == (409, "this client registered itself. To take it over, apply a manifest")


@on_sqlite
def test_it_may_ask_for_all_that_is_advertised_and_loses_a_resource_that_closes(server):
    advertised = ok(server.get("/.well-known/oauth-authorization-server"))["scopes_supported"]
    app = register(server)
    tokens = app.tokens(scope=" ".join(advertised), resource=TOOLS)
    assert tokens["scope"] == "openid profile email offline_access read write"
    as_admin(server)("PATCH", f"/resources/{_id_of(server)}", {"open_to_registered_clients": False})
    assert server.refusal(app.refresh(tokens)) == ("invalid_grant", "resource_withdrawn")


def _id_of(server):
    return next(each["id"] for each in server.data("resources", "list") if each["name"] == "Tools")


@on_sqlite
def test_bad_metadata_is_refused_by_name(make_server):
    server = open_server(make_server, limits__registrations="0")
    for uris in (
        None,
        [],
        [1],
        "x",
        ["javascript://x/%0a"],
        ["http://example.org/cb"],
        ["https://a.example/#f"],
        ['https://a.example/é"'],
        [CALLBACK] * 21,
    ):
        refusal = server.refusal(try_to_register(server, redirect_uris=uris))
        assert refusal == ("invalid_redirect_uri", "redirect_uris_invalid"), uris
    for field, value in [
        ("client_name", {"a": 1}),
        ("client_name", "a\0b"),
        ("grant_types", ["client_credentials"]),
        ("grant_types", [{}]),
        ("response_types", ["token"]),
        ("token_endpoint_auth_method", "client_secret_jwt"),
        ("token_endpoint_auth_method", ["none"]),
        ("id_token_signed_response_alg", "none"),
        ("jwks", {"keys": "none"}),
        ("jwks", {"keys": [Key().private_jwk]}),
        ("jwks_uri", "http://127.0.0.1/keys"),
        ("backchannel_logout_uri", "http://localhost/out"),
    ]:
        response = try_to_register(server, **{field: value})
        assert server.refusal(response) == ("invalid_client_metadata", f"{field}_invalid"), value
        assert response.json()["error_description"].startswith(field)
    keyless = try_to_register(server, token_endpoint_auth_method="private_key_jwt")
    assert keyless.json()["error_description"] == "private_key_jwt needs jwks or jwks_uri."
    for body in (b"[]", b"{", b"\xff", b"[" * 9000, b""):
        response = server.http.post(
            server.url("/oauth/register"),
            content=body,
            headers={"Content-Type": "application/json"},
        )
        assert server.refusal(response) == ("invalid_client_metadata", "metadata_invalid")
    assert not server.events(event="client.registered", outcome="success")
    register(server, redirect_uris=["com.example.app:/cb"], scope=5, client_uri="javascript:x")


def test_a_client_reads_replaces_and_deletes_its_registration(server):
    app, other = register(server), register(server)
    assert ok(manage(app, "GET")) == app.registration
    for method in ("GET", "PUT", "DELETE"):
        refused = manage(app, method, other.registration["registration_access_token"])
        assert server.refusal(refused) == ("invalid_token", "registration_token_invalid")
    for path in ("notes-web", "%00", "%ff"):
        refused = server.get(f"/oauth/register/{path}", headers={"Authorization": "Bearer x"})
        assert server.refusal(refused) == ("invalid_token", "registration_token_invalid")

    new = METADATA | {"client_id": app.client_id, "redirect_uris": ["https://agent.example.org/2"]}
    for field, value in (("client_id", other.client_id), ("client_secret", "chosen")):
        refused = manage(app, "PUT", json=new | {field: value})
        assert server.refusal(refused) == ("invalid_client_metadata", f"{field}_invalid")
    replaced = ok(manage(app, "PUT", json=new | {"token_endpoint_auth_method": None}))
    assert refused_page(server, app.url()) == "redirect_uri_unregistered"
    app.redirect_uri, app.secret = new["redirect_uris"][0], replaced["client_secret"]
    tokens = app.tokens()

    assert manage(app, "DELETE").status_code == 204
    assert server.refusal(server.userinfo(tokens)) == ("invalid_token", "token_revoked")
    assert server.refusal(app.refresh(tokens)) == ("invalid_client", "client_unknown")
    assert manage(app, "GET").status_code == 401


@on_sqlite
def test_the_setting_governs_who_may_register(make_server, server):
    def advertised(server):
        metadata = ok(server.get("/.well-known/openid-configuration"))
        return (
            "registration_endpoint" in metadata,
            "client_id_metadata_document_supported" in metadata,
        )

    closed, by_token = make_server(), make_server(client_registration="token")
    assert list(map(advertised, (closed, by_token, server))) == [
        (False, False),
        (True, False),
        (True, True),
    ]
    assert closed.refusal(try_to_register(closed)) == ("access_denied", "registration_closed")
    earlier = register(server)
    assert closed.application(earlier.client_id, None, CALLBACK).tokens()

    admin = signed_in(by_token, "root", kind="admin")
    for headers, expected in [
        (None, "token_missing"),
        ({"Authorization": f"Bearer {by_token.web.tokens()['access_token']}"}, "wrong_audience"),
        (as_service(by_token, admin_roles=["viewer"]).headers, "ability_missing"),
    ]:
        assert by_token.reason(try_to_register(by_token, headers)) == expected
    key = admin.new_key(abilities=["clients:register"])
    assert register(by_token, {"Authorization": f"Bearer {key}"}).tokens()
    assert register(by_token, as_service(by_token, "editor", admin_roles=["editor"]).headers)


@on_sqlite
def test_registrations_and_their_requests_are_limited(make_server):
    server = open_server(make_server, limits__registrations="2", limits__registered_client="3")
    app, _ = register(server), register(server)
    refused = try_to_register(server)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "60")
    assert [app.redeem("wrong").status_code for _ in range(4)] == [400, 400, 400, 429]
    assert server.visitor().open(app.url()).status == 429
    assert server.web.tokens()


@on_sqlite
def test_an_assertion_past_the_limit_is_not_stored(make_server):
    server, key = open_server(make_server, limits__registered_client="1"), Key()
    own = register(server, token_endpoint_auth_method="private_key_jwt", jwks=key.jwks)
    app = StrictApplication(server, own.client_id, CALLBACK, key)
    assertion = app.assertion(exp=server.clock.now() + 600)
    assert app.push().status_code == 201
    assert app.push(client_assertion=assertion).status_code == 429
    server.clock.advance(minutes=1)
    assert app.push(client_assertion=assertion).status_code == 201


def test_only_a_client_that_nobody_authorized_is_swept(server):
    used, unused = register(server), register(server)
    used.tokens()
    for days, expected in ((6, 200), (2, 401)):
        server.clock.advance(days=days)
        server.services.housekeeping.run_once()
        assert manage(unused, "GET").status_code == expected
    assert used.tokens()


@on_sqlite
def test_a_faulty_request_does_not_carry_a_browser_to_a_strangers_site(server):
    app, browser = register(server), {"Sec-Fetch-Dest": "document"}
    page = server.visitor().open(app.url(prompt="none"), headers=browser)
    assert (page.status, page.location) == (400, None)
    assert page.links["Go to agent.example.org"].startswith(f"{CALLBACK}?error=login_required")
    by_scheme = register(server, redirect_uris=["x-safari-https://agent.example.org/cb"])
    page = server.visitor().open(by_scheme.url(prompt="none"), headers=browser)
    assert (page.status, page.location) == (400, None)
    local = register(server, redirect_uris=["http://127.0.0.1/cb"])
    assert server.visitor().open(local.url(prompt="none"), headers=browser).location


@on_sqlite
def test_a_page_anywhere_can_register_and_fetch_tokens(server):
    origin = {"Origin": "https://inspector.example.org"}
    for path in ("/oauth/register", "/oauth/token"):
        preflight = server.http.options(server.url(path), headers=origin)
        assert preflight.headers["access-control-allow-origin"] == origin["Origin"]
        assert "access-control-allow-credentials" not in preflight.headers


@on_sqlite
def test_the_account_shows_what_each_may_do_and_cuts_one_off(server):
    app = register(server, client_name="<b>Helper</b>")
    tokens, agent = app.tokens(scope="read"), server.agent.tokens()
    server.web.tokens()
    ada = as_user(server)
    page = ada.visitor.open("/account/applications")
    for expected in (
        "<b>Helper</b> Unverified, at agent.example.org Read with tools (Tools)",
        "course-agent Agent Act for you on this activity only (https://course.example.com/",
        "Notes Know who you are Do anything that you may do (Notes)",
    ):
        assert expected in page.text
    ada.visitor.confirm(page, "Withdraw", client_id=app.client_id)
    assert server.refusal(app.refresh(tokens)) == ("invalid_grant", "authorization_ended")
    agent = ok(server.agent.refresh(agent))
    ada("DELETE", "/applications/course-agent")
    assert server.refusal(server.agent.refresh(agent)) == ("invalid_grant", "authorization_ended")
    assert [each["client_id"] for each in ada.items("/applications")] == ["notes-web"]


@on_sqlite
def test_a_disabled_application_is_listed_and_can_be_withdrawn(server):
    apps, ada = (server.web, register(server)), as_user(server)
    held = [app.tokens() for app in apps]
    assert [each["disabled"] for each in ada.items("/applications")] == [False, False]
    for app, tokens in zip(apps, held, strict=True):
        server.run("clients", "disable", app.client_id)
        listed = ada.items("/applications")[0]
        assert (listed["client_id"], listed["disabled"]) == (app.client_id, True)
        page = ada.visitor.open("/account/applications")
        ada.visitor.confirm(page, "Withdraw", client_id=app.client_id)
        server.run("clients", "enable", app.client_id)
        assert server.refusal(app.refresh(tokens)) == ("invalid_grant", "authorization_ended")


@on_sqlite
def test_an_approval_is_for_the_host_that_was_shown(server):
    app, visitor = register(server), server.visitor()
    consent = visitor.sign_in(visitor.open(app.url(redirect_uri=None)))
    moved = {"client_id": app.client_id, "redirect_uris": ["https://elsewhere.example/cb"]}
    ok(manage(app, "PUT", json=METADATA | moved))
    again = visitor.submit(consent, decision="allow")
    assert (again.location, "Your access goes to elsewhere.example" in again.text) == (None, True)


@on_sqlite
def test_the_account_shows_the_host_that_got_the_access(server):
    app = register(server, redirect_uris=[CALLBACK, "https://trusted.example/cb"])
    app.tokens()
    disguise = {"client_id": app.client_id, "redirect_uris": ["https://trusted.example/cb"]}
    ok(manage(app, "PUT", json=METADATA | disguise))
    assert as_user(server).items("/applications")[0]["hosts"] == ["agent.example.org"]
