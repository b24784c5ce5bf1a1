"""Forms keep what was typed, say what is wrong where it is wrong, and ask before they destroy."""

import re
from html import unescape

from tests.support.front_end import NEW_PASSWORD, signed_in
from tests.support.programs import on_sqlite

pytestmark = on_sqlite


def faults(page):
    """By the id of each invalid field, what a screen reader says of it first."""
    html = page.response.text
    invalid = re.findall(
        r'<input id="([^"]+)"[^>]* aria-invalid="true" aria-describedby="([\w-]+)', html
    )
    return {
        field: unescape(re.search(rf'id="{note}"[^>]*>([^<]*)', html)[1]) for field, note in invalid
    }


def test_sign_up_keeps_all_but_the_password_and_marks_each_field(server):
    server.run("settings", "update", "--sign-up", "open")
    visitor = server.visitor()
    typed = {"email": "pat", "name": 'Pat "P" <b>', "username": "p at"}
    page = visitor.submit(visitor.open("/signup"), password=NEW_PASSWORD, **typed)
    assert (typed.items() <= page.fields.items(), NEW_PASSWORD in page.response.text) == (
        True,
        False,
    )
    assert faults(page) == {
        "email": "Email must be an e-mail address.",
        "username": "Username must be a name without spaces.",
    }
    page = visitor.submit(page, email="pat@example.com", username="ada", password="short")
    assert faults(page) == {"password": "Password must be at least 15 characters."}
    page = visitor.submit(page, password=NEW_PASSWORD)
    assert faults(page) == {"username": '"ada" already belongs to another user.'}


def test_an_error_marks_the_form_that_was_sent_and_no_other(server):
    ada = signed_in(server)
    visitor, (persona,) = ada.visitor, ada.account.items("/personas")
    page = visitor.open("/account/personas")
    assert list(faults(visitor.press(page, "Create", username="bo", display_name="B"))) == [
        "username"
    ]
    renamed = visitor.press(page, "Save", username="bo")
    assert list(faults(renamed)) == [f"username-{persona['id']}"]

    change = {"current_password": "not this one", "password": NEW_PASSWORD}
    page = visitor.press(visitor.open("/account/security"), "Change password", **change)
    assert faults(page) == {"current_password": "The current password is not right."}
    assert not any(secret in page.response.text for secret in change.values())


def test_a_keys_chosen_expiry_is_kept(server):
    visitor = signed_in(server).visitor
    page = visitor.open("/account/api-keys")
    in_90_days = re.search(r'value="([^"]+)">In 90 days', page.response.text)[1]
    server.clock.advance(minutes=2)
    for chosen, label in ((in_90_days, "In 90 days"), ("", "Never")):
        again = visitor.press(page, "Create key", name="n", abilities="x:y", expires_at=chosen)
        assert re.findall(r" selected>([^<]+)", again.response.text) == [label]


def test_what_cannot_be_undone_waits_for_a_yes(server):
    ada, elsewhere = signed_in(server), signed_in(server)
    server.terminal.code(visitor=ada.visitor)
    ada.new_key("<b>nightly")
    ada.account("POST", "/personas", {"username": "alias", "display_name": "Alias"})

    def asks_first(section, button, about=""):
        before = server.events()
        page = ada.visitor.open(f"/account/{section}")
        asked = ada.visitor.press(page, button)
        assert (about in asked.text, asked.links["Cancel"]) == (True, page.url)
        assert server.events() == before
        ada.visitor.confirm(page, button)
        assert server.events() != before

    asks_first("api-keys", "Revoke", "<b>nightly")
    asks_first("applications", "Withdraw", "Notes for the terminal")
    asks_first("sessions", "End all the others", "All but this one")
    assert elsewhere.me is None
    ada.add_app()
    ada.add_passkey()
    asks_first("security", "Replace them")
    asks_first("security", "Remove", "Remove this passkey?")
    asks_first("security", "Remove", "Remove your authenticator app?")
    asks_first("personas", "Delete it, with its roles", "Delete this persona?")


def test_a_password_manager_finds_where_to_change_the_password(server):
    page = signed_in(server).visitor.open("/.well-known/change-password")
    assert {"account", "current_password", "password"} <= page.form("Change password").fields.keys()


def autofill_hints(page):
    """By each field's name, what a password manager is told to put there."""
    inputs = re.findall(r"<input [^>]*>", page.response.text)
    attributes = [dict(re.findall(r'(\w+)="([^"]*)"', each)) for each in inputs]
    return {each["name"]: each["autocomplete"] for each in attributes if "autocomplete" in each}


def test_a_password_manager_is_told_whose_password_it_is_and_whether_it_is_new(server):
    server.run("settings", "update", "--sign-up", "open")
    signing_in = autofill_hints(server.visitor().open("/login"))
    signing_up = autofill_hints(server.visitor().open("/signup"))
    changing = autofill_hints(signed_in(server).visitor.open("/account/security"))

    assert signing_in == {"username": "username webauthn", "password": "current-password"}
    assert (signing_up["email"], signing_up["password"]) == ("username", "new-password")
    assert (changing["account"], changing["password"]) == ("username", "new-password")
    assert changing["current_password"] == "current-password"
