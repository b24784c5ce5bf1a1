"""Which account an upstream identity becomes."""

import json

import pytest

from tests.federation.stand_in import PAT, StandIn
from tests.federation.support import callback_for, grants, profile, round_trip, through, turned_away
from tests.support.application import access_claims, ok
from tests.support.front_end import NEW_PASSWORD, FrontEnd, delivered, link_in, secret_in, signed_in
from tests.support.programs import on_sqlite

ADA = PAT | {"email": "ADA@example.com"}


def set_sign_up(server, value):
    server.apply(f'[settings]\nsign_up = "{value}"')


def test_a_person_is_found_by_issuer_and_subject_alone(server, corp, stopping):
    server.apply('[[roles]]\nname = "member"\ndefault = true')
    corp.declare(server, create_accounts=True)
    corp.person["preferred_username"] = "ada"
    pat = through(server)
    first = profile(pat)
    assert (first["name"], first["email"], first["email_verified"]) == (
        "Pat Upstream",
        PAT["email"],
        False,
    )
    assert (first["username"][:4], grants(pat)) == ("ada-", {("member", None)})
    corp.person["email"] = "bo@example.com"
    assert profile(through(server)) == first

    other = stopping(StandIn(server.clock))
    other.person = {"sub": PAT["sub"]}
    other.declare(server, create_accounts=True)  # under the same id
    assert profile(through(server))["id"] != first["id"]
    corp.declare(server, id="renamed")
    assert profile(through(server, "/login/renamed")) == first
    server.run("users", "disable", first["id"])
    assert turned_away(server, "/login/renamed") == (403, "account_disabled")


@on_sqlite
def test_whatever_the_provider_says_of_a_person_stays_text(server, corp):
    corp.declare(server, create_accounts=True, trust_email=True)
    for number, noise in enumerate(
        ["a\0b", "x" * 5000, {"a": 1}, ["b"], 5, "<b>@</b>", " ", "root@example.com"]
    ):
        corp.person = {"sub": str(number), "email_verified": True}
        corp.person |= dict.fromkeys(("email", "name", "preferred_username"), noise)
        browser = through(server)
        assert "@" not in profile(browser)["username"]
        assert "<b>" not in browser.visitor.open("/account/security").response.text
    assert browser.visitor.open("/admin").asks_for_password  # although it has an admin's address


@on_sqlite
@pytest.mark.parametrize(
    ("trusted", "person"),
    [
        (False, ADA),
        (True, ADA | {"email_verified": False}),
        (True, ADA | {"email_verified": "false"}),
        (True, ADA | {"email": "bo@example.com"}),  # who has not verified it
        (True, ADA | {"email": "\N{FULLWIDTH LATIN SMALL LETTER A}da@example.com"}),
    ],
)
def test_an_address_links_only_when_both_sides_have_proved_it(server, corp, trusted, person):
    corp.declare(server, create_accounts=True, trust_email=trusted)
    corp.person, browser = person, FrontEnd(server)
    page = round_trip(browser.visitor)
    assert (page.asks_for_password, "Sign in to it first" in page.text, browser.me) == (
        True,
        True,
        None,
    )
    assert server.events(outcome="refused")[0]["reason"] == "account_exists"
    assert len(server.data("users", "list")) == 2


@on_sqlite
def test_a_verified_flag_counts_only_for_the_address_that_it_came_with(server, corp):
    for where, in_id_token, in_userinfo in [
        ("email", {"email": "ada@example.com"}, PAT),
        ("email", {"email_verified": True}, ADA | {"email_verified": False}),
        ("own.mail", {"own": {"mail": "ada@example.com"}}, PAT | {"own": {"mail": PAT["email"]}}),
    ]:
        corp.declare(server, trust_email=True, claim_names={"email": where})
        corp.in_id_token, corp.person = in_id_token, in_userinfo
        assert round_trip(server.visitor()).asks_for_password, in_id_token


def test_a_trusted_provider_links_and_the_owner_is_told(make_server, mailbox, stopping):
    server = make_server(**mailbox.settings)
    corp = stopping(StandIn(server.clock))
    corp.declare(server, trust_email=True)
    corp.person = ADA
    assert profile(through(server))["username"] == "ada"
    (mail,) = delivered(server, mailbox)
    assert "Another way to sign in was linked" in mail["Subject"]


@pytest.mark.parametrize("decision", ["link", "skip"])
def test_after_signing_in_the_owner_decides_and_goes_on_to_the_application(server, corp, decision):
    corp.declare(server)
    corp.person, visitor = ADA, server.visitor()
    question = visitor.sign_in(round_trip(visitor, server.web.url(provider="corp", prompt="login")))
    assert "Link Corp to this account?" in question.text
    assert (
        server.reason(signed_in(server, "bo").visitor.open(question.url).response)
        == "state_of_another_browser"
    )
    answer = visitor.submit(question, decision=decision).answer
    assert access_claims(ok(server.web.redeem(answer["code"])))["amr"] == ["pwd"]
    assert server.reason(visitor.submit(question, decision="link").response) == "state_unknown"
    assert round_trip(server.visitor()).asks_for_password == (decision == "skip")


@on_sqlite
def test_a_waiting_identity_cannot_skip_the_sign_in(server, corp):
    corp.declare(server)
    corp.person, browser = ADA, FrontEnd(server)
    state = round_trip(browser.visitor).url.rpartition("/")[2]
    assert browser.visitor.open(f"/login/corp/callback?state={state}").asks_for_password
    assert browser.me is None


@on_sqlite
def test_a_waiting_identity_never_becomes_a_sign_in_and_its_time_runs_out(server, corp):
    corp.declare(server)
    corp.person, browser = ADA, FrontEnd(server)
    state = round_trip(browser.visitor).url.rpartition("/")[2]
    corp.declare(server, trust_email=True)
    server.clock.advance(minutes=29)
    form = browser.visitor.open(f"/login/corp/callback?state={state}")
    assert (form.asks_for_password, browser.me) == (True, None)
    server.clock.advance(minutes=1)
    late = browser.visitor.submit(browser.visitor.sign_in(form), decision="link")
    assert server.reason(late.response) == "state_expired"


def test_trips_end_when_the_provider_becomes_another(server, corp):
    corp.declare(server)
    visitor = server.visitor()
    callback = callback_for(visitor)
    server.add_provider(id="corp", type="atproto")
    assert server.reason(visitor.open(callback).response) == "state_unknown"


def test_a_provider_that_is_deleted_during_a_sign_in_admits_nobody(server, corp):
    corp.declare(server, create_accounts=True, rules=[{"roles": ["author"]}])

    def delete():
        server.run("providers", "delete", "corp")

    corp.faults = {"/userinfo": delete}
    assert turned_away(server) == (502, "provider_changed")
    assert len(server.data("users", "list")) == 2


@on_sqlite
def test_an_account_is_created_only_where_something_allows_it(server, corp):
    corp.declare(server)
    assert turned_away(server) == (403, "no_account")
    corp.declare(server, create_accounts=True, domains=["Example.org"])
    for changes in ({"email": "pat@example.org.evil.example"}, {"email_verified": False}):
        corp.person = PAT | changes
        assert turned_away(server) == (403, "no_account")
    corp.person = PAT
    assert through(server)
    corp.person = {"sub": "u-2"}
    set_sign_up(server, "open")
    assert profile(through(server))["email"] is None


def test_an_invite_admits_by_its_link_or_by_a_proved_address(make_server, mailbox, stopping):
    server = make_server(**mailbox.settings)
    corp = stopping(StandIn(server.clock))
    corp.declare(server)
    set_sign_up(server, "invite")
    for address in (PAT["email"], "sam@example.org"):
        server.run("invites", "create", "--email", address, "--roles", "author")
    assert turned_away(server) == (403, "address_is_invited")
    corp.declare(server, trust_email=True)
    assert grants(through(server)) == {("author", None)}

    corp.person = {"sub": "u-2", "email": "sam@example.org"}  # which it does not vouch for
    form = server.visitor().open(link_in(delivered(server, mailbox)[1]))
    sam = profile(through(server, form.links["Continue with"]))
    assert (sam["email"], sam["email_verified"]) == ("sam@example.org", True)
    corp.person = {"sub": "u-3"}
    assert turned_away(server, form.links["Continue with"]) == (403, "invite_invalid")
    link = server.data("invites", "create")["link"]
    assert through(server, f"/login/corp?invite={secret_in(link)}")


@on_sqlite
def test_a_reset_by_mail_shuts_out_whoever_only_claimed_the_address(make_server, mailbox, stopping):
    server = make_server(**mailbox.settings)
    corp = stopping(StandIn(server.clock))
    corp.declare(server, create_accounts=True)
    squatter, owner = through(server), FrontEnd(server)
    owner.auth("POST", "/request-password-reset", {"email": PAT["email"]})
    token = secret_in(link_in(delivered(server, mailbox)[0]))
    owner.auth("POST", "/confirm-password-reset", {"token": token, "password": NEW_PASSWORD})
    assert squatter.me is None
    assert round_trip(squatter.visitor).asks_for_password


def test_an_imported_identity_signs_in_through_the_provider_of_that_id(server, corp):
    link = {"identityProvider": "corp", "userId": PAT["sub"], "userName": "pat"}
    user = {"username": "imported", "enabled": True, "federatedIdentities": [link]}
    (server.folder / "realm.json").write_text(json.dumps({"realm": "old", "users": [user]}))
    server.run("users", "import", "realm.json")
    corp.declare(server, id="other")
    assert turned_away(server, "/login/other") == (403, "no_account")
    corp.declare(server)
    assert profile(through(server))["username"] == "imported"
