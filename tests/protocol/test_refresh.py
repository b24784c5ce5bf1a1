"""Refresh tokens: rotation, reuse, and reading the account again."""

from tests.support.application import NOTES, access_claims, ok
from tests.support.programs import on_sqlite


def test_each_refresh_replaces_the_token(server):
    first = server.terminal.tokens(scope="notes.read")
    second = ok(server.terminal.refresh(first))
    third = ok(server.terminal.refresh(second))
    assert len({tokens["refresh_token"] for tokens in (first, second, third)}) == 3
    assert third["scope"] == "notes.read"


def test_c19_within_the_grace_window_every_caller_joins_one_chain(server):
    first = server.web.tokens()
    second = ok(server.web.refresh(first))
    server.clock.advance(seconds=10)
    assert ok(server.web.refresh(first))["refresh_token"] == second["refresh_token"]

    third = ok(server.web.refresh(second))
    straggler = ok(server.web.refresh(first))
    assert straggler["refresh_token"] == third["refresh_token"]
    server.clock.advance(hours=1)
    ok(server.web.refresh(straggler))


def test_retrying_does_not_stretch_the_grace_window(server):
    first = server.web.tokens()
    ok(server.web.refresh(first))
    server.clock.advance(seconds=6)
    ok(server.web.refresh(first))
    server.clock.advance(seconds=5)
    assert server.refusal(server.web.refresh(first)) == ("invalid_grant", "refresh_token_reused")


def test_c19_later_reuse_ends_that_family_and_no_other(server):
    visitor = server.visitor()
    first, unrelated = server.web.tokens(visitor=visitor), server.web.tokens(visitor=visitor)
    second = ok(server.web.refresh(first))
    server.clock.advance(seconds=11)
    assert server.refusal(server.web.refresh(first)) == ("invalid_grant", "refresh_token_reused")
    assert server.refusal(server.web.refresh(second)) == ("invalid_grant", "authorization_ended")
    assert server.refusal(server.userinfo(second)) == ("invalid_token", "token_revoked")
    ok(server.web.refresh(unrelated))


def test_the_grace_window_can_be_closed(make_server):
    server = make_server(lifetimes__refresh_grace="0")
    first = server.web.tokens()
    ok(server.web.refresh(first))
    assert server.refusal(server.web.refresh(first)) == ("invalid_grant", "refresh_token_reused")


def test_the_grace_window_does_not_outlast_a_revocation(server):
    first = server.web.tokens()
    server.web.revoke(ok(server.web.refresh(first))["refresh_token"])
    assert server.refusal(server.web.refresh(first)) == ("invalid_grant", "authorization_ended")


def test_a_token_expires_after_thirty_idle_days(server):
    tokens = server.web.tokens()
    server.clock.advance(days=30)
    assert server.refusal(server.web.refresh(tokens)) == ("invalid_grant", "refresh_token_expired")


def test_a_family_in_use_ends_after_ninety_days(server):
    tokens = server.web.tokens()
    for _ in range(3):
        server.clock.advance(days=29, hours=23)
        tokens = ok(server.web.refresh(tokens))
    server.clock.advance(hours=3)
    assert server.refusal(server.web.refresh(tokens)) == ("invalid_grant", "refresh_token_expired")


def test_a_refused_refresh_spends_nothing(server):
    tokens = server.web.tokens(scope="notes.read")
    wider = server.web.refresh(tokens, scope="notes.read notes.write")
    assert server.refusal(wider) == ("invalid_scope", "scope_not_granted")
    theft = server.terminal.refresh(tokens)
    assert server.refusal(theft) == ("invalid_grant", "refresh_token_of_another_client")
    mistyped = server.web.refresh({"refresh_token": tokens["refresh_token"][:-1]})
    assert server.refusal(mistyped) == ("invalid_grant", "refresh_token_unknown")
    server.clock.advance(minutes=1)
    ok(server.web.refresh(tokens))


def test_a_refresh_reads_the_roles_again(server):
    tokens = server.web.tokens()
    server.run("roles", "revoke", "author", "--user", "ada")
    assert server.refusal(server.userinfo(tokens)) == ("invalid_token", "token_revoked")
    tokens = ok(server.web.refresh(tokens))
    assert access_claims(tokens)["abilities"] == []
    ok(server.userinfo(tokens))  # made in the same second as the revocation, from the new state

    server.run("roles", "grant", "reader", "--user", "ada@example.com")
    assert access_claims(ok(server.web.refresh(tokens)))["abilities"] == ["notes:read"]


def test_a_disabled_account_is_refused_and_enabling_revives_no_token(server):
    tokens, others = server.web.tokens(), server.web.tokens("bo")
    server.run("users", "disable", "ada")
    assert server.refusal(server.web.refresh(tokens)) == ("invalid_grant", "account_disabled")
    assert server.refusal(server.userinfo(tokens)) == ("invalid_token", "token_revoked")
    assert server.web.introspect(tokens["refresh_token"]) == {"active": False}
    ok(server.web.refresh(others))

    server.run("users", "enable", "ada")
    assert server.refusal(server.web.refresh(tokens)) == ("invalid_grant", "access_was_ended")
    ok(server.userinfo(server.web.tokens()))


def test_a_deleted_account_is_refused(server):
    tokens = server.terminal.tokens()
    server.run("users", "delete", "ada", "--yes")
    response = server.terminal.refresh(tokens)
    assert server.refusal(response) == ("invalid_grant", "refresh_token_unknown")
    assert server.refusal(server.userinfo(tokens)) == ("invalid_token", "token_revoked")


def test_a_refresh_follows_what_the_client_has_lost(server):
    app = server.declare(resources=[NOTES])
    tokens = app.tokens(scope="notes.read notes.write")
    server.declare(resources=[NOTES], scope="notes.read")
    tokens = ok(app.refresh(tokens))
    assert (tokens["scope"], access_claims(tokens)["abilities"]) == ("notes.read", ["notes:read"])

    server.declare(resources=[NOTES], account_kind="admin")
    assert server.refusal(app.refresh(tokens)) == ("invalid_grant", "client_changed")
    server.declare()
    assert server.refusal(app.refresh(tokens)) == ("invalid_grant", "resource_withdrawn")
    server.declare(grant_types=["authorization_code"])
    assert server.refusal(app.refresh(tokens)) == ("unauthorized_client", "grant_type_not_allowed")


@on_sqlite
def test_c25_both_spellings_of_the_path_are_served(server):
    form = {"grant_type": "refresh_token", "refresh_token": server.web.tokens()["refresh_token"]}
    ok(server.web.post("/oauth/token/", **form))
    for name, url in ok(server.get("/.well-known/openid-configuration/")).items():
        if name.endswith(("_endpoint", "_uri")):
            plain, slashed = (server.http.post(each, data={}) for each in (url, url + "/"))
            assert slashed.status_code == plain.status_code not in (301, 302, 404), name
