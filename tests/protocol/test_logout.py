"""Logout at an application's request, and telling the other applications."""

from urllib.parse import parse_qs

import pytest

from tests.agents.support import open_server, register
from tests.support.application import claims_of, ok
from tests.support.front_end import NEW_PASSWORD, signed_in
from tests.support.programs import on_sqlite
from tests.support.visitor import PASSWORDS

HOME = "https://notes.example.com/"


@pytest.fixture
def server(make_server, remote_site):
    return make_server(outbound__ca_certificates=remote_site.authority.pem)


@pytest.fixture
def wiki(server, remote_site):
    return server.declare("wiki", backchannel_logout_uri=remote_site.serve("/out", status=204))


def tokens_of(app, visitor, **asked):
    return ok(app.redeem(app.code(visitor=visitor, **asked)))


def is_signed_in(server, visitor):
    return "code" in visitor.open(server.web.url(prompt="none")).answer


def delivered(server, site):
    """The claims of the logout tokens that arrive now."""
    site.received.clear()
    server.services.housekeeping.run_once()
    return [claims_of(parse_qs(each.body)["logout_token"][0]) for each in site.received]


@on_sqlite
@pytest.mark.parametrize("method", ["GET", "POST"])
def test_c32_an_expired_hint_ends_the_session_and_all_but_offline_tokens(server, method):
    visitor = server.visitor()
    hint = tokens_of(server.web, visitor)["id_token"]
    server.clock.advance(hours=1)
    online, offline = (
        tokens_of(server.terminal, visitor, scope=scope)
        for scope in ("openid", "openid offline_access")
    )
    asked = {"id_token_hint": hint, "post_logout_redirect_uri": HOME, "state": "s 1"}
    if method == "POST":  # from another site, and so without the cookie
        sent = server.http.post(server.url("/oauth/logout"), data=asked, headers={"Origin": HOME})
        assert "set-cookie" not in sent.headers
        page = visitor.open(sent.headers["location"])
    else:
        page = visitor.open("/oauth/logout", params=asked)
    assert (page.location, is_signed_in(server, visitor)) == (f"{HOME}?state=s%201", False)
    assert server.refusal(server.userinfo(online)) == ("invalid_token", "token_revoked")
    assert server.refusal(server.terminal.refresh(online))[1] == "authorization_ended"
    assert ok(server.userinfo(offline))
    assert ok(server.terminal.refresh(offline))


@pytest.mark.parametrize(
    ("subject_type", "is_swept", "signs_in_again"),
    [("public", False, False), ("pairwise", True, False), ("public", True, True)],
)
def test_a_hint_ends_the_tokens_of_a_session_that_ran_out(
    server, subject_type, is_swept, signs_in_again
):
    app, visitor = server.declare(subject_type=subject_type), server.visitor()
    own, anothers = tokens_of(app, visitor), tokens_of(server.web, visitor)
    offline = tokens_of(server.terminal, visitor, scope="openid offline_access")
    of_another_session = app.tokens()
    server.clock.advance(days=2)
    if is_swept:
        server.services.housekeeping.run_once()
    anothers = ok(server.web.refresh(anothers))
    if signs_in_again:
        tokens_of(server.web, visitor)
    page = visitor.open("/oauth/logout", params={"id_token_hint": own["id_token"]})
    assert "You are signed out" in (visitor.submit(page) if signs_in_again else page).text
    assert server.refusal(app.refresh(own))[1] == "authorization_ended"
    assert server.refusal(server.web.refresh(anothers))[1] == "authorization_ended"
    assert server.refusal(server.userinfo(anothers))[1] == "token_revoked"
    assert ok(server.terminal.refresh(offline))
    assert ok(app.refresh(of_another_session))


@on_sqlite
@pytest.mark.parametrize("is_stranger", [False, True])
def test_a_strangers_hint_or_one_of_a_live_session_ends_only_its_own(make_server, is_stranger):
    server = open_server(make_server)
    app, visitor = register(server) if is_stranger else server.terminal, server.visitor()
    own, anothers = tokens_of(app, visitor), tokens_of(server.web, visitor)
    server.clock.advance(days=2 * is_stranger)
    server.visitor().open("/oauth/logout", params={"id_token_hint": own["id_token"]})
    assert server.refusal(app.refresh(own))[1] == "authorization_ended"
    assert ok(server.web.refresh(anothers))
    assert is_signed_in(server, visitor) != is_stranger


@on_sqlite
def test_without_a_token_of_this_session_the_person_is_asked(server):
    visitor = server.visitor()
    tokens_of(server.web, visitor)
    for asked in (
        {"id_token_hint": server.web.tokens("bo")["id_token"]},
        {"id_token_hint": server.web.tokens("ada")["id_token"]},
        {"client_id": "notes-web"},
    ):
        page = visitor.open("/oauth/logout", params=asked | {"post_logout_redirect_uri": HOME})
        assert ("Sign out?" in page.text, is_signed_in(server, visitor)) == (True, True)
    forged = visitor.submit(page, headers={"Sec-Fetch-Site": "cross-site"})
    assert server.reason(forged.response) == "form_from_another_site"
    assert (visitor.submit(page).location, is_signed_in(server, visitor)) == (HOME, False)


@on_sqlite
def test_with_strict_cookies_another_site_can_still_sign_out(make_server):
    server = make_server(cookies__same_site="strict")
    visitor = server.visitor()
    asked = {"id_token_hint": tokens_of(server.web, visitor)["id_token"]}
    without_cookies = {"params": asked, "headers": {"Sec-Fetch-Site": "cross-site"}}
    page = server.visitor().open("/oauth/logout", **without_cookies)
    visitor.open(page.response.headers["refresh"].removeprefix("0; url="))
    assert not is_signed_in(server, visitor)


@on_sqlite
def test_an_admins_client_signs_out_the_admin_alone(server):
    console, visitor = server.declare(account_kind="admin"), server.visitor()
    tokens_of(server.web, visitor)
    hint = tokens_of(console, visitor, username="root")["id_token"]
    mismatch = visitor.open("/oauth/logout", params={"id_token_hint": hint, "client_id": "indexer"})
    assert server.reason(mismatch.response) == "id_token_hint_invalid"
    visitor.open("/oauth/logout", params={"id_token_hint": hint})
    assert (visitor.open("/admin").asks_for_password, is_signed_in(server, visitor)) == (True, True)


@on_sqlite
def test_c32_an_unregistered_target_gets_no_redirect(server):
    visitor = server.visitor()
    hint = tokens_of(server.web, visitor)["id_token"]
    asked = {"id_token_hint": hint, "post_logout_redirect_uri": HOME + "other"}
    for page in (
        visitor.open("/oauth/logout", params=asked),
        visitor.post("/oauth/logout", data=asked),
    ):
        assert server.reason(page.response) == "post_logout_redirect_uri_unregistered"
        assert (page.status, page.location) == (400, None)
    assert (visitor.submit(page).location, is_signed_in(server, visitor)) == (None, False)


@on_sqlite
def test_c33_the_logout_token_is_a_form_with_sub_and_sid_and_no_nonce(server, wiki, remote_site):
    visitor = server.visitor()
    hint = tokens_of(wiki, visitor, nonce="n1")["id_token"]
    visitor.open("/oauth/logout", params={"id_token_hint": hint})
    (claims,), identity = delivered(server, remote_site), claims_of(hint)
    assert remote_site.received[0].headers["Content-Type"] == "application/x-www-form-urlencoded"
    assert claims.pop("exp") > claims.pop("iat") == server.clock.now()
    assert claims.pop("jti")
    assert claims == {name: identity[name] for name in ("iss", "aud", "sub", "sid")} | {
        "events": {"http://schemas.openid.net/event/backchannel-logout": {}}
    }


def test_a_logout_is_retried_until_the_application_takes_it(server, wiki, remote_site):
    ada = signed_in(server)
    identity = claims_of(tokens_of(wiki, ada.visitor)["id_token"])
    tokens_of(wiki, ada.visitor)
    wiki.tokens()  # in another browser, which stays signed in
    assert delivered(server, remote_site) == []
    ada.auth("POST", "/logout")
    remote_site.serve("/out", status=503)
    attempts = []
    for wait in (0, 4, 1, 5, 5, 5):
        server.clock.advance(wait)
        attempts.append(len(delivered(server, remote_site)))
    assert attempts == [1, 0, 1, 1, 0, 1]

    remote_site.serve("/out")
    server.clock.advance(hours=1)
    (claims,) = delivered(server, remote_site)
    assert (claims["sub"], claims["sid"]) == (identity["sub"], identity["sid"])
    assert claims["iat"] == server.clock.now()
    server.clock.advance(days=2)  # the other session runs out, which is no logout
    assert delivered(server, remote_site) == []
    assert [each["outcome"] for each in server.events(event="logout.sent")] == ["success"]


@on_sqlite
@pytest.mark.parametrize(("status", "attempts"), [(400, 1), (500, 2)])
def test_it_gives_up_on_a_refusal_or_after_a_day(server, wiki, remote_site, status, attempts):
    wiki.tokens()
    server.run("users", "disable", "ada")
    remote_site.serve("/out", status=status)
    sent = []
    for _ in range(3):
        sent += delivered(server, remote_site)
        server.clock.advance(days=1)
    assert len(sent) == attempts
    assert [each["reason"] for each in server.events(event="logout.sent")] == ["refused"]


def test_every_way_of_ending_a_session_is_told_long_after_the_tokens(server, remote_site):
    fields = {"grant_types": ["authorization_code"], "subject_type": "pairwise"}
    wiki = server.declare(backchannel_logout_uri=remote_site.serve("/out"), **fields)
    here, there = signed_in(server), signed_in(server)
    identities = [claims_of(tokens_of(wiki, each.visitor)["id_token"]) for each in (here, there)]
    server.clock.advance(hours=3)
    assert delivered(server, remote_site) == []
    here.login()
    here.auth("POST", "/reset", {"current_password": PASSWORDS["ada"], "password": NEW_PASSWORD})
    assert [each["sid"] for each in delivered(server, remote_site)] == [identities[1]["sid"]]
    server.run("users", "delete", "ada", "--yes")
    (claims,) = delivered(server, remote_site)
    assert (claims["sub"], claims["sid"]) == (identities[0]["sub"], identities[0]["sid"])


@on_sqlite
def test_a_strangers_uris_are_guarded(make_server, remote_site):
    server = open_server(make_server, outbound__ca_certificates=remote_site.authority.pem)
    away = "https://agent.example.org/bye"
    app = register(
        server, backchannel_logout_uri=remote_site.serve("/out"), post_logout_redirect_uris=[away]
    )
    asked = {"client_id": app.client_id, "post_logout_redirect_uri": away}
    assert server.visitor().open("/oauth/logout", params=asked).location is None
    app.tokens()
    server.run("users", "disable", "ada")
    server.clock.advance(days=1)
    assert delivered(server, remote_site) == []
    assert [each["reason"] for each in server.events(event="logout.sent")] == ["not_public"]


def test_a_strangers_backlog_goes_before_nobody_else(make_server, remote_site):
    server = open_server(make_server, **remote_site.settings)
    flooding, other = (
        register(server, backchannel_logout_uri=remote_site.serve(path)) for path in ("/a", "/b")
    )
    declared = server.declare(backchannel_logout_uri=remote_site.serve("/declared"))
    for _ in range(9):
        flooding.code("bo")
    server.run("users", "disable", "bo")
    server.clock.advance(1)
    other.code()
    declared.code()
    server.run("users", "disable", "ada")
    server.services.housekeeping.run_once()
    paths = [each.path for each in remote_site.received]
    assert (paths[0], sorted(paths[1:3]), paths[3:]) == ("/declared", ["/a", "/b"], ["/a"] * 8)


@on_sqlite
def test_a_strangers_own_id_token_leads_nobody_else_to_its_site(make_server):
    server, away = open_server(make_server), "https://agent.example.org/bye"
    app = register(server, post_logout_redirect_uris=[away])
    ada, bo = server.visitor(), server.visitor()
    hint = tokens_of(app, bo, username="bo")["id_token"]
    link = {"id_token_hint": hint, "post_logout_redirect_uri": away}
    assert "You are signed out" in ada.open("/oauth/logout", params=link).text
    tokens_of(server.web, ada)
    assert "You are signed out" in ada.submit(ada.open("/oauth/logout", params=link)).text
    assert bo.open("/oauth/logout", params=link).location == away
