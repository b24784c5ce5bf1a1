"""Linking and unlinking under /account, and the tokens that are kept."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text

from tests.federation.stand_in import SECRET
from tests.federation.support import callback_for, profile, round_trip, through, turned_away
from tests.support.api import Api
from tests.support.front_end import NEW_PASSWORD, signed_in
from tests.support.programs import on_sqlite, wait_until
from tests.support.servers import get_on_loopback


def press_link(browser):
    return browser.visitor.press(browser.visitor.open("/account/security"), "Link Corp")


def link_path(browser):
    return f"/providers/{browser.account.items('/providers')[0]['id']}"


def test_a_user_links_and_unlinks(server, corp):
    corp.declare(server)
    ada, bo = signed_in(server), signed_in(server, "bo")
    page = round_trip(ada.visitor, page=press_link(ada))
    assert "The provider is linked." in page.text
    assert "Corp pat@example.org" in page.text
    assert profile(through(server))["username"] == "ada"
    taken = round_trip(bo.visitor, page=press_link(bo))
    assert (server.reason(taken.response), profile(bo)["username"]) == ("identity_taken", "bo")
    ada.visitor.confirm(page, "Unlink")
    assert turned_away(server) == (403, "no_account")


@on_sqlite
def test_linking_needs_a_recent_sign_in_and_that_same_session(server, corp):
    corp.declare(server)
    browser = signed_in(server)
    callback = callback_for(browser.visitor, page=press_link(browser))
    browser.login("bo")
    assert server.reason(browser.visitor.open(callback).response) == "session_ended"
    server.clock.advance(minutes=10)
    refused = browser.account.send("POST", "/providers", {"provider": "corp"})
    assert server.reason(refused) == "recent_sign_in_required"
    assert not server.events(event="provider.linked")


@on_sqlite
def test_unlinking_signs_out_whoever_came_that_way(server, corp):
    corp.declare(server)
    ada = signed_in(server)
    round_trip(ada.visitor, page=press_link(ada))
    thief = through(server)
    ada.account("DELETE", link_path(ada))
    assert (thief.me, ada.me["username"]) == (None, "ada")


@on_sqlite
def test_the_last_way_in_stays(server, corp):
    corp.declare(server, create_accounts=True)
    corp.declare(server, id="gone")
    pat = through(server)
    corp.person["sub"] = "second"
    url = pat.account("POST", "/providers", {"provider": "gone"})["url"]
    pat.visitor.open(get_on_loopback(url).headers["location"])
    server.run("providers", "delete", "gone")
    assert len(pat.account.items("/providers")) == 2
    assert "last way to sign in" in pat.account.refused("DELETE", link_path(pat))[1]

    server.clock.advance(hours=1)  # with no password, they confirm through the provider
    corp.person["sub"] = "u-1"
    form = pat.visitor.open(pat.visitor.open("/account/security").links["confirm that it is you"])
    assert round_trip(pat.visitor, form.links["Continue with"]).path == "/account/security"
    assert corp.asked[-1]["prompt"] == "login"
    pat.auth("POST", "/reset", {"password": NEW_PASSWORD})
    pat.account("DELETE", link_path(pat))


@pytest.fixture
def pat(server, corp):
    server.apply('[[roles]]\nname = "everyone"\nabilities = ["account:use_providers"]')
    corp.declare(server, create_accounts=True, keep_tokens=True)
    browser = through(server)
    browser.token_path = link_path(browser) + "/token"
    return browser


def test_kept_tokens_are_sealed_and_refreshed_unseen(server, corp, pat, make_server):
    first = pat.account("POST", pat.token_path)
    assert (first["expires_at"], corp.refreshes) == (server.clock.moment(3600), [])
    server.clock.advance(minutes=59)
    second = pat.account("POST", pat.token_path)
    assert (second["access_token"] != first["access_token"], len(corp.refreshes)) == (True, 1)
    assert set(second) == {"access_token", "scope", "expires_at"}
    with server.services.database.read() as session:
        tables = ("linked_identities", "providers", "audit_events", "upstream_trips")
        stored = str([session.execute(text(f"SELECT * FROM {each}")).all() for each in tables])
    assert ("upstream-" in stored, SECRET in stored) == (False, False)

    old, new = server.variables["AUTHSERVER_SECRET_KEYS"], "n" * 32
    both = make_server(clock=server.clock, secret_keys=f"{new},{old}")
    both.run("keys", "rotate", "--now")
    server.clock.advance(hours=1)
    both.services.housekeeping.run_once()
    after = Api(make_server(clock=server.clock, secret_keys=new), "/api/v1/account")
    after.http.cookies = pat.http.cookies
    assert after("POST", pat.token_path)["access_token"] != second["access_token"]


@on_sqlite
def test_a_failed_refresh_signs_nobody_out(server, corp, pat):
    server.clock.advance(hours=1)
    corp.faults = {"/token": ("", 500)}
    assert pat.account.send("POST", pat.token_path).status_code == 503
    corp.faults = {}
    assert pat.account("POST", pat.token_path)
    server.clock.advance(hours=1)
    corp.forget_refresh_tokens()
    for _ in range(2):
        assert server.reason(pat.account.send("POST", pat.token_path)) == "no_upstream_tokens"
    assert (len(corp.refreshes), bool(pat.me)) == (2, True)
    round_trip(pat.visitor)
    assert pat.account("POST", pat.token_path)


def test_callers_at_the_same_time_share_one_refresh(server, corp, pat):
    server.clock.advance(hours=1)
    arrived, go_on = [], threading.Event()
    corp.faults = {"/token": lambda: arrived.append(1) or (go_on.wait(60) and None)}
    with ThreadPoolExecutor() as threads:
        calls = [threads.submit(pat.account, "POST", pat.token_path) for _ in range(3)]
        wait_until(lambda: arrived, "the refresh")
        assert server.web.tokens()  # no lock is held meanwhile
        go_on.set()
    assert len({each.result()["access_token"] for each in calls}) == len(corp.refreshes) == 1


@on_sqlite
def test_tokens_are_only_for_their_owner_with_the_ability(server, corp, pat):
    assert signed_in(server).account.refused("POST", pat.token_path)[0] == 404
    corp.declare(server, create_accounts=True)
    corp.declare(server, create_accounts=True, keep_tokens=True)
    assert server.reason(pat.account.send("POST", pat.token_path)) == "no_upstream_tokens"
    server.apply('[[roles]]\nname = "everyone"')
    assert pat.account.refused("POST", pat.token_path)[1].endswith("account:use_providers")


@on_sqlite
def test_a_refresh_that_names_no_scope_keeps_it(server, corp, pat):
    issue = corp.token
    corp.faults = {"/token": lambda: issue() | {"scope": "calendar"}}
    round_trip(pat.visitor)
    corp.faults = {}
    server.clock.advance(hours=1)
    scopes = [pat.account("POST", pat.token_path)["scope"] for _ in range(2)]
    assert (scopes, len(corp.refreshes)) == (["calendar"] * 2, 1)


@on_sqlite
def test_a_refresh_token_is_not_passed_to_another_provider_of_its_issuer(server, corp, pat):
    corp.declare(server, id="sibling", keep_tokens=True)
    corp.faults = {"/token": lambda: corp.token() | {"refresh_token": None}}
    round_trip(pat.visitor, "/login/sibling")
    corp.faults = {}
    server.clock.advance(hours=1)
    assert server.reason(pat.account.send("POST", pat.token_path)) == "no_upstream_tokens"
    assert corp.refreshes == []
