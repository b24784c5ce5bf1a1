"""Sign-up, invites, and proving an address."""

import json

import pytest

from tests.accounts.support import refusal
from tests.support.api import as_admin, new_admin
from tests.support.application import ok
from tests.support.front_end import (
    NEW_PASSWORD,
    FrontEnd,
    link_in,
    secret_in,
    signed_in,
)
from tests.support.programs import on_sqlite


def set_sign_up(server, mode):
    assert server.data("settings", "update", "--sign-up", mode) == {"sign_up": mode}


def register(server, email="pat@example.com", front_end=None, **fields):
    body = {"email": email, "password": NEW_PASSWORD, **fields}
    return (front_end or FrontEnd(server)).auth.send("POST", "/register", body)


def invite(server, *flags):
    return secret_in(server.data("invites", "create", *flags)["link"])


@on_sqlite
def test_sign_up_is_closed_until_an_admin_opens_it(server):
    assert refusal(server, register(server)) == (403, "sign_up_closed")
    assert server.visitor().open("/signup").status == 403
    assert "Create an account" not in server.visitor().open("/login").links
    assert as_admin(server).refused("PATCH", "/settings", {"sign_up": "open"})[0] == 403

    keeper = new_admin(server, "keeper", "keeper")
    assert keeper("PATCH", "/settings", {"sign_up": "open"}) == {"sign_up": "open"}
    assert register(server).status_code == 201
    (event,) = server.events(event="settings.changed")
    assert event["details"]["fields"] == {"sign_up": {"from": "closed", "to": "open"}}


def test_a_new_user_gets_the_default_roles_whatever_the_request_says(server):
    server.apply('[settings]\nsign_up = "open"\n[[roles]]\nname = "viewer"\ndefault = true')
    pat = FrontEnd(server)
    wishes = {
        "role": "author",
        "roles": ["author"],
        "email_verified": True,
        "kind": "admin",
        "id": "x",
    }
    assert register(server, front_end=pat, name="Pat", **wishes).json()["status"] == "signed_in"
    me = pat.me
    assert (me["roles"], me["email_verified"], me["username"]) == (
        ["viewer"],
        False,
        "pat@example.com",
    )
    assert me["user_id"] != "x"
    assert 'sign_up = "open"' in server.run("export")
    assert server.apply(server.run("export")).strip() == "No changes."


@pytest.mark.parametrize(
    "taken", [{"email": " ADA@Example.COM "}, {"username": "ÉMILE"}, {"username": "Ada"}]
)
def test_names_and_addresses_match_regardless_of_case_and_space(server, taken):
    set_sign_up(server, "open")
    assert register(server, "émile@example.com", username="e\u0301mile").status_code == 201
    assert refusal(server, register(server, **taken)) == (409, "conflict")
    body = {"email": "  ÉMILE@EXAMPLE.com", "password": NEW_PASSWORD}
    assert FrontEnd(server).auth("POST", "/login", body)["status"] == "signed_in"


@on_sqlite
def test_what_cannot_be_registered_is_refused_by_name(server):
    set_sign_up(server, "open")
    for fields, cause in [
        ({"password": "short"}, "password: must be at least 15"),
        ({"username": "boss@example.com"}, "must not hold an @"),
        ({"email": "a,b@example.com"}, "email: must be an address that mail can be sent to"),
    ]:
        response = register(server, **fields)
        assert (response.status_code, cause in response.json()["error"]["message"]) == (400, True)
    assert len(server.data("users", "list")) == 2


def test_a_link_admits_as_many_as_it_says_and_gives_its_roles(server):
    assert "sign-up is closed" in server.attempt("invites", "create").output
    set_sign_up(server, "invite")
    token = invite(server, "--uses", 2, "--roles", "author")
    assert refusal(server, register(server)) == (403, "invite_required")
    assert (
        register(server, "ada@example.com", invite=token).status_code == 409
    )  # and spends nothing
    for name in ("pat", "sam"):
        user = register(server, f"{name}@example.com", invite=token).json()["user"]
        assert (user["roles"], user["email_verified"]) == (["author", "reader"], False)
    assert refusal(server, register(server, "kim@example.com", invite=token)) == (
        403,
        "invite_invalid",
    )
    assert server.data("invites", "list") == []


@on_sqlite
def test_an_invite_ends_by_time_by_revocation_and_with_sign_up(server):
    set_sign_up(server, "invite")
    brief, revoked, lasting = (invite(server, "--expires-in", each) for each in ("1h", "2d", "3d"))
    server.run(
        "invites",
        "revoke",
        sorted(server.data("invites", "list"), key=lambda each: each["expires_at"])[1]["id"],
    )
    server.clock.advance(hours=1)
    for token in (brief, revoked):
        assert refusal(server, register(server, invite=token)) == (403, "invite_invalid")
    set_sign_up(server, "closed")
    assert refusal(server, register(server, invite=lasting)) == (403, "sign_up_closed")


@on_sqlite
def test_an_invite_is_no_way_to_grant_more_than_one_may(server):
    set_sign_up(server, "invite")
    editor = new_admin(server, "editor", "editor")
    assert editor("POST", "/invites")["roles"] == []
    assert editor.refused("POST", "/invites", {"roles": ["author"]})[1].endswith("grants:create")
    assert as_admin(server).refused("POST", "/invites", {"roles": ["admin"]})[0] == 404
    assert "needs mail.host" in editor.refused("POST", "/invites", {"email": "pat@example.com"})[1]


def test_an_invite_to_an_address_needs_the_link_that_was_mailed_there(mailing):
    set_sign_up(mailing, "invite")
    created = as_admin(mailing)(
        "POST", "/invites", {"email": "Pat@example.com", "roles": ["reader"]}
    )
    assert created["link"] is None
    (first,) = mailing.mail()
    assert refusal(mailing, register(mailing)) == (403, "invite_required")
    elsewhere = register(mailing, "eve@example.com", invite=secret_in(link_in(first)))
    assert refusal(mailing, elsewhere) == (403, "invite_for_another_address")

    visitor = mailing.visitor()
    answers = {
        visitor.submit(visitor.open("/signup"), email=f"{name}@example.com").text
        for name in ("pat", "eve")
    }
    (again,) = mailing.mail()
    assert (len(answers), again["To"]) == (1, "Pat@example.com")
    form = visitor.open(link_in(again))
    assert form.fields["email"] == "Pat@example.com"
    assert visitor.submit(form, password=NEW_PASSWORD).path == "/account"
    me = signed_in(mailing, "pat@example.com", NEW_PASSWORD).me
    assert (me["roles"], me["email_verified"], mailing.mail()) == (["reader"], True, [])


@on_sqlite
def test_nobody_takes_an_invited_address_without_its_link(mailing):
    set_sign_up(mailing, "open")
    mailing.run("invites", "create", "--email", "pat@example.com", "--roles", "reader")
    token = secret_in(link_in(*mailing.mail()))
    for fields in ({}, {"invite": invite(mailing)}):
        assert refusal(mailing, register(mailing, **fields)) == (403, "address_is_invited")
    FrontEnd(mailing).auth("POST", "/request-invite", {"email": "pat@example.com"})
    assert len(mailing.mail()) == 1
    assert register(mailing, invite=token, username="", name="").json()["user"]["roles"] == [
        "reader"
    ]


@on_sqlite
def test_signing_up_again_and_again_floods_no_mailbox(mailing):
    set_sign_up(mailing, "open")
    for _ in range(7):
        pat = FrontEnd(mailing)
        register(mailing, front_end=pat)
        pat.account("POST", "/deletion", {"username": "pat@example.com"})
    assert len(mailing.mail()) == 5


@on_sqlite
def test_an_address_that_only_matches_as_a_name_is_a_strangers(mailing):
    set_sign_up(mailing, "open")
    pat = FrontEnd(mailing)
    register(mailing, "pat@straße.example", pat, username="pat")
    pat.auth("POST", "/verify-email", {"token": secret_in(link_in(*mailing.mail()))})
    entry = '[[users]]\nusername = "pat"\nemail = "pat@{}.example"\nroles = {}'
    refused = mailing.attempt("apply", mailing.manifest(entry.format("strasse", '["grader"]')))
    assert "someone signed up under this name" in refused.output
    (mailing.folder / "users.csv").write_text("username,email\npat,pat@example.com\n")
    assert (
        "someone signed up under this name"
        in mailing.attempt("users", "import", "users.csv").output
    )
    for roles in (["grader"], []):
        mailing.apply(entry.format("straße", json.dumps(roles)))
        me = signed_in(mailing, "pat", NEW_PASSWORD).me
        assert (me["roles"], me["email_verified"]) == (roles, True)


@on_sqlite
def test_a_manifest_leaves_what_the_owner_has_chosen(mailing):
    manifest = '[[users]]\nusername = "lee@example.com"\nemail = "lee@example.com"\n'
    manifest += f'password = "{NEW_PASSWORD}"'
    mailing.apply(manifest)
    lee = signed_in(mailing, "lee@example.com", NEW_PASSWORD)
    lee.account("PATCH", "/profile", {"name": "Lee"})
    lee.account("POST", "/email", {"email": "lee@example.org"})
    lee.auth("POST", "/verify-email", {"token": secret_in(link_in(*mailing.mail()))})
    assert mailing.apply(manifest).strip() == "No changes."
    mailing.run("users", "update", "lee@example.org", "--name", "Lee Example")
    mailing.apply(manifest)
    assert (lee.me["email"], lee.me["name"]) == ("lee@example.org", None)


@on_sqlite
def test_signing_up_on_the_way_to_an_application_leads_back_to_it(server):
    set_sign_up(server, "open")
    visitor = server.visitor()
    form = visitor.open(visitor.open(server.web.url(prompt="login")).links["Create an account"])
    again = visitor.submit(form, email="pat@example.com", name="<b>Pat</b>", password="short")
    assert (again.fields["name"], again.fields["password"]) == ("<b>Pat</b>", "")
    ok(server.web.redeem(visitor.submit(again, password=NEW_PASSWORD).answer["code"]))


def test_a_manifest_gives_nothing_to_a_stranger_who_took_its_name(server):
    set_sign_up(server, "open")
    register(server, "eve@example.com", username="boss")
    manifest = (
        '[[users]]\nusername = "boss"\nemail = "boss@example.com"\nroles = ["author"]\n'
        '[[users]]\nusername = "new"'
    )
    result = server.attempt("apply", server.manifest(manifest))
    assert (result.exit_code, "someone signed up under this name" in result.output) == (1, True)
    assert signed_in(server, "boss", NEW_PASSWORD).me["roles"] == []
    server.run("users", "update", "boss", "--email", "boss@example.com", "--email-verified")
    server.apply(manifest)
    assert "author" in signed_in(server, "boss", NEW_PASSWORD).me["roles"]


def test_c36_opening_a_verification_link_spends_nothing(mailing):
    bo = signed_in(mailing, "bo")
    bo.account("POST", "/email/verification")
    link, scanner = link_in(*mailing.mail()), mailing.visitor()
    assert scanner.http.head(link).status_code == 303
    assert scanner.open(link).asks_for_password
    form = bo.visitor.open(link)
    assert bo.me["email_verified"] is False
    assert "is confirmed" in bo.visitor.submit(form).text
    assert bo.me["email_verified"] is True
    assert refusal(mailing, bo.visitor.submit(form).response) == (400, "link_invalid")


def test_an_address_changes_once_the_new_one_is_proved_and_the_old_one_is_told(mailing):
    ada = signed_in(mailing)
    tokens = mailing.web.tokens(scope="openid email")
    for address in ("typo@example.org", "ada@example.org"):
        ada.account("POST", "/email", {"email": address})
    superseded, letter = sorted(mailing.mail(), key=lambda each: each["To"], reverse=True)
    assert (letter["To"], ada.me["email"]) == ("ada@example.org", "ada@example.com")
    assert (
        ada.auth.refused("POST", "/verify-email", {"token": secret_in(link_in(superseded))})[0]
        == 400
    )

    ada.auth("POST", "/verify-email", {"token": secret_in(link_in(letter))})
    (notice,) = mailing.mail()
    assert (notice["To"], "address was changed" in notice["Subject"]) == ("ada@example.com", True)
    assert (ada.me["email"], ada.me["email_verified"]) == ("ada@example.org", True)
    assert ok(mailing.userinfo(ok(mailing.web.refresh(tokens))))["email"] == "ada@example.org"


@on_sqlite
def test_asking_for_a_taken_address_shows_nothing_and_takes_nothing(mailing):
    ada = signed_in(mailing)
    ada.account("POST", "/email", {"email": "bo@example.com"})
    token = secret_in(link_in(*mailing.mail()))
    assert ada.auth.refused("POST", "/verify-email", {"token": token})[0] == 409
    assert ada.me["email"] == "ada@example.com"


@on_sqlite
def test_without_a_mail_server_an_address_cannot_be_changed(server):
    assert (
        "sends no mail"
        in signed_in(server).account.refused("POST", "/email", {"email": "a@example.org"})[1]
    )


@on_sqlite
def test_c28_c36_mailed_links_follow_the_issuer_and_their_pages_send_nothing_unasked(mailing):
    behind_proxy = mailing.new_http()
    behind_proxy.headers["Host"] = "backend:8000"
    asking = "http://backend:8000/api/v1/auth/request-password-reset"
    assert behind_proxy.post(asking, json={"email": "ada@example.com"}).is_success
    signed_in(mailing, "bo").account("POST", "/email/verification")
    set_sign_up(mailing, "invite")
    as_admin(mailing)("POST", "/invites", {"email": "cy@example.com"})
    links = [link_in(message) for message in mailing.mail()]
    assert [link.startswith(mailing.url("/")) for link in links] == [True] * 3
    for link in links:
        scanner = mailing.visitor()
        assert scanner.http.head(link, follow_redirects=True).status_code == 200
        for _ in range(2):
            page = scanner.open(link + "&utm_source=mail&utm_source=scanner")
            assert (page.status, bool(page.action)) == (200, True)
            assert "data-send-at-once" not in page.response.text
