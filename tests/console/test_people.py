"""Users, admins and invites."""

import pytest

from tests.console.operator import Operator
from tests.support.api import PASSWORD
from tests.support.application import access_claims
from tests.support.front_end import NEW_PASSWORD, FrontEnd, signed_in


@pytest.fixture(params=["user", "admin"])
def kind(request):
    return request.param


@pytest.fixture
def cy(server, kind):
    server.run(f"{kind}s", "create", "cy", stdin=PASSWORD)
    return signed_in(server, "cy", PASSWORD, kind)


@pytest.fixture
def profile(root, kind, cy):
    return root.follow(root.open(f"/{kind}s"), "cy")


def test_users_are_searched_and_paged(server, root):
    server.apply("".join(f'[[users]]\nusername = "pupil-{n:02}"\n' for n in range(60)))

    first = root.press(root.open("/users"), "Search", starts_with="PUPIL")
    second = root.follow(first, "Next page")

    assert [name for name in first.links if "pupil" in name] == [f"pupil-{n:02}" for n in range(50)]
    assert "pupil-59" in second.links
    assert not {"ada", "pupil-49", "Next page"} & {*second.links}
    assert "Nobody matches." in root.press(first, "Search", starts_with="%").text


def test_a_grant_reaches_the_token_and_its_revocation_stays_on_record(server, root):
    roles = root.follow(root.open("/users"), "bo", "Roles")
    on_one = {"on": "notebook:7", "expires_at": "2099-01-31T09:00", "reason": "Covers for Ada"}

    page = root.do(roles, "Grant a role", "Grant", role="author", **on_one)

    assert "31 Jan 2099, 09:00 UTC" in page.text
    assert (
        "notes:update" in access_claims(server.web.tokens("bo"))["object_abilities"]["notebook:7"]
    )
    page = root.do(page, "Revoke author", "Revoke", reason="Ada is back")
    assert "object_abilities" not in access_claims(server.web.tokens("bo"))
    assert "Ada is back" not in page.text
    assert "Ada is back" in root.follow(page, "Show grants that have ended").text


def test_attributes_keep_their_type(root):
    page = root.open("/user", account="ada")
    for name, value in {"plan": "gold", "seats": "3", "zip": '"01234"', "beta": "true"}.items():
        page = root.do(page, "Add an attribute", "Save", name=name, value=value)

    page = root.do(page, "Edit zip", "Save")
    root.do(page, "Remove plan", "Remove")

    assert root.api("GET", "/users/ada")["attributes"] == {"seats": 3, "zip": "01234", "beta": True}


def test_a_session_an_application_and_a_key_are_each_ended(server, root, kind, cy, profile):
    tool = server.declare("tool", account_kind=kind, first_party=True)
    tokens = tool.tokens(visitor=cy.visitor)
    cy.new_key("Laptop")
    page = root.follow(profile, "Sessions and keys")

    assert "With a password" in page.text
    page = root.do(page, "End tool", "End access")
    assert server.refusal(tool.refresh(tokens)) == ("invalid_grant", "authorization_ended")
    page = root.do(page, "Revoke Laptop", "Revoke")
    assert cy.account.items("/api-keys") == []
    page = root.do(page, "End Unknown browser", "End session")
    assert cy.me is None
    assert "None. One appears here when they sign in." in page.text


def test_disabling_shows_in_the_history_and_is_undone(server, root, kind, cy, profile):
    page = root.do(profile, "Disable", "Disable")
    assert server.reason(cy.try_login("cy", PASSWORD)) == "account_disabled"

    history = root.follow(page, "History").text
    root.do(page, "Enable", "Enable")

    assert "account.disabled" in history
    assert "account_disabled" in history
    assert signed_in(server, "cy", PASSWORD, kind).me


def test_a_profile_is_edited_and_the_account_deleted(server, root, kind, profile):
    page = root.do(profile, "Edit", "Save", username="cyd", name="Cyd", email="cyd@example.com")

    account = root.api("GET", f"/{kind}s/cyd")
    assert (account["name"], account["email"]) == ("Cyd", "cyd@example.com")
    assert account["email_verified"] is False
    assert "cyd" not in root.do(page, "Delete", "Delete").links
    assert server.reason(FrontEnd(server, kind).try_login("cyd", PASSWORD)) == "unknown_account"


def test_a_new_password_ends_the_sessions_of_the_old(server, root, kind, cy, profile):
    root.do(profile, "Set a password", "Set password", password=NEW_PASSWORD)

    assert cy.me is None
    assert server.reason(cy.try_login("cy", PASSWORD)) == "wrong_password"
    assert signed_in(server, "cy", NEW_PASSWORD, kind).me


def test_after_a_reset_of_second_factors_the_password_is_enough(server, root, kind, cy, profile):
    assert "Reset second factors" not in profile.links
    cy.add_app()
    cy.add_passkey()
    assert signed_in(server, "cy", PASSWORD, kind).me is None

    page = root.do(root.open(profile.url), "Reset second factors", "Reset")

    assert cy.me is None
    assert signed_in(server, "cy", PASSWORD, kind).me
    assert "Reset second factors" not in page.links


def test_an_admin_is_made_and_given_a_role(server, root):
    page = root.do(
        root.open("/admins"), "New admin", "Create admin", username="cy", password=PASSWORD
    )
    roles = root.open("/admin/roles", account="cy")

    roles = root.do(roles, "Grant a role", "Grant", role="viewer")

    assert "The admin is created." in page.text
    cy = Operator(server, "cy", PASSWORD)
    users = cy.open("/users")
    assert "ada" in users.links
    assert "New user" not in users.links
    root.do(roles, "Revoke viewer", "Revoke")
    assert server.reason(cy.open("/users").response) == "ability_missing"


def test_an_admin_cannot_give_more_than_they_hold(root):
    page = root.press(root.open("/admin/grant", account="root"), "Grant", role="keeper")

    assert "keeper" not in [grant["role"] for grant in root.api.items("/grants", admin="root")]
    assert "keeper" in page.main
    assert page.typed["role"] == "keeper"


def test_an_invite_gives_a_link_once_and_can_be_revoked(server, root):
    assert "Sign-up is closed" in root.open("/invites").text
    server.run("roles", "grant", "keeper", "--admin", "root")
    root.do(root.open("/settings"), "Change", "Save", sign_up="invite")

    made = root.do(root.open("/invites"), "Invite someone", "Invite", roles=["reader"])

    (link,) = [word for word in made.text.split() if word.startswith("https://")]
    assert "username" in server.visitor().open(link).fields
    listed = root.follow(made, "Done")
    assert link not in listed.text
    assert "No invite is open." in root.do(listed, "Revoke the link", "Revoke").text
