"""Someone makes an account with another person's address, or leads them into one."""

import pytest

from tests.accounts.support import refusal
from tests.federation.stand_in import PAT, StandIn
from tests.federation.support import round_trip, through
from tests.support.front_end import NEW_PASSWORD, FrontEnd, link_in, secret_in, signed_in
from tests.support.programs import on_sqlite

pytestmark = on_sqlite

ADDRESS, OWNERS_PASSWORD = PAT["email"], "quartz pelican ladder 27"


@pytest.fixture
def corp(mailing, stopping):
    """Pat signs in there, and it is trusted for addresses."""
    corp = stopping(StandIn(mailing.clock))
    corp.declare(mailing, trust_email=True)
    mailing.apply('[settings]\nsign_up = "open"')
    return corp


def squat(server):
    squatter = FrontEnd(server)
    squatter.auth("POST", "/register", {"email": ADDRESS, "password": NEW_PASSWORD})
    return squatter


def reset_link(server, address=ADDRESS):
    server.mail()
    FrontEnd(server).auth("POST", "/request-password-reset", {"email": address})
    return link_in(*server.mail())


def reset(server, link):
    body = {"token": secret_in(link), "password": OWNERS_PASSWORD}
    return FrontEnd(server).auth.send("POST", "/confirm-password-reset", body)


@pytest.mark.parametrize("by", ["signing up", "changing an address"])
def test_the_owner_of_a_mailbox_cannot_confirm_it_for_a_strangers_account(mailing, corp, by):
    squatter = squat(mailing) if by == "signing up" else signed_in(mailing, "bo")
    if by == "changing an address":
        squatter.account("POST", "/email", {"email": ADDRESS})
    body = {"token": secret_in(link_in(*mailing.mail()))}
    for owner, answer in [
        (FrontEnd(mailing), (401, "not_signed_in")),
        (signed_in(mailing), (403, "link_of_another_account")),
    ]:
        assert refusal(mailing, owner.auth.send("POST", "/verify-email", body)) == answer
    pat = FrontEnd(mailing)
    round_trip(pat.visitor)
    assert (pat.me or {}).get("email") == (None if by == "signing up" else ADDRESS)
    assert (pat.me or {}).get("user_id") != squatter.me["user_id"]


@pytest.mark.parametrize(("name", "kind"), [("bo", "user"), ("root", "admin")])
def test_a_verification_link_works_in_another_browser_after_signing_in(mailing, name, kind):
    at_home = signed_in(mailing, name, kind=kind)
    at_home.account("POST", "/email/verification")
    phone = mailing.visitor()
    page = phone.open(link_in(*mailing.mail()))
    assert "to confirm your e-mail address" in page.text
    form = phone.sign_in(page, name)
    assert at_home.me["email_verified"] is False
    assert "is confirmed" in phone.submit(form).text
    assert at_home.me["email_verified"] is True


def test_a_reset_leaves_a_squatter_nothing(mailing, corp):
    squatter = squat(mailing)
    key, tokens = squatter.new_key(), mailing.web.redeem(mailing.web.code(visitor=squatter.visitor))
    assert reset(mailing, reset_link(mailing)).status_code == 200
    assert squatter.me is None
    assert mailing.web.introspect(key) == {"active": False}
    assert mailing.refusal(mailing.web.refresh(tokens.json()))[1] == "access_was_ended"
    assert signed_in(mailing, ADDRESS, OWNERS_PASSWORD).me


def test_no_reset_hands_over_an_account_that_a_squatters_passkey_still_opens(mailing, corp):
    holder = squat(mailing)
    holder.add_passkey()
    assert refusal(mailing, reset(mailing, reset_link(mailing))) == (403, "address_unverified")

    holder.account("POST", "/email/verification")  # whoever has both gets there
    holder.auth("POST", "/verify-email", {"token": secret_in(link_in(*mailing.mail()))})
    assert reset(mailing, reset_link(mailing)).status_code == 200


def test_a_reset_shuts_out_a_squatter_who_came_with_an_import(mailing, corp):
    (mailing.folder / "realm.json").write_text(
        '{"realm": "old", "users": [{"username": "eve", "email": "kim@example.org", '
        '"enabled": true, "federatedIdentities": [{"identityProvider": "corp", "userId": "u-1"}]}]}'
    )
    mailing.run("users", "import", "realm.json")
    assert through(mailing).me["username"] == "eve"
    assert reset(mailing, reset_link(mailing, "kim@example.org")).status_code == 200
    assert through(mailing).me["username"] != "eve"


@pytest.mark.parametrize("own", [ADDRESS, None])
def test_an_invite_gives_nobody_else_the_address_that_it_went_to(mailing, corp, own):
    """Eve could then reset the password of the account that Pat goes on using."""
    mailing.run("invites", "create", "--email", "eve@example.com")
    corp.person["email"] = own
    pat = through(mailing, f"/login/corp?invite={secret_in(link_in(*mailing.mail()))}")
    assert pat.me["email"] == own


def test_a_mistyped_address_does_not_give_the_account_to_its_reader(mailing):
    ada = signed_in(mailing)
    ada.account("POST", "/email", {"email": "typo@example.com"})
    link, reader = link_in(*mailing.mail()), signed_in(mailing, "bo").visitor
    page = reader.submit(reader.open(link))
    assert mailing.reason(page.response) == "link_of_another_account"
    assert ada.me["email"] == "ada@example.com"
    form = reader.sign_in(reader.open(page.links["Use another account"]))
    assert "is confirmed" in reader.submit(form).text
