"""The life of an account in Chromium, with its virtual authenticator and a real mail server."""

import time

import pyotp
from playwright.sync_api import expect

from tests.processes.browsing import answer, expect_page, follow, press, sign_in
from tests.support.application import NOTES, access_claims, ok
from tests.support.front_end import (
    NEW_PASSWORD,
    ONE_FACTOR,
    PHISHING_RESISTANT,
    TWO_FACTOR,
    link_in,
)
from tests.support.programs import on_sqlite, wait_until
from tests.support.visitor import PASSWORDS

pytestmark = on_sqlite

ADDRESS, PASSWORD = "pat@example.com", "juniper anvil harbour 27"
NOTE_CEREMONIES = """
    const get = navigator.credentials?.get.bind(navigator.credentials);
    if (get) navigator.credentials.get = async (request) => {
        const mediation = request.mediation ?? "button";
        document.documentElement.dataset.asking = mediation;
        const credential = await get(request);
        sessionStorage.answered = mediation;
        return credential;
    };
"""
FETCH = """async ([url, body]) => {
    const post = {method: "POST", headers: {"Content-Type": "application/json"}};
    const options = body ? {...post, body: JSON.stringify(body)} : {};
    try {
        return await (await fetch(url, {credentials: "include", ...options})).json();
    } catch (error) {
        return error.name;
    }
}"""


class Person:
    """In one tab, on a device that has a fingerprint reader."""

    def __init__(self, server, mailbox, app, tab):
        self.server, self.mailbox, self.app, self.tab = server, mailbox, app, tab
        self.complaints = []
        tab.on("pageerror", lambda error: self.complaints.append(error.message))
        tab.on("console", self._note)
        tab.add_init_script(NOTE_CEREMONIES)
        self._devtools = tab.context.new_cdp_session(tab)
        self._devtools.send("WebAuthn.enable")
        traits = dict.fromkeys(("hasResidentKey", "hasUserVerification", "isUserVerified"), True)
        options = {"protocol": "ctap2", "transport": "internal", **traits}
        self._reader = self._devtools.send("WebAuthn.addVirtualAuthenticator", {"options": options})
        self._touch(False)

    def _note(self, message):
        if message.type in ("error", "warning"):
            self.complaints.append(message.text)

    def _touch(self, enabled):
        """While it is touched, the reader answers at once, also to autofill."""
        presence = self._reader | {"enabled": enabled}
        self._devtools.send("WebAuthn.setAutomaticPresenceSimulation", presence)

    def with_a_finger(self, act, then_sees):
        self._touch(True)
        act()
        expect(self.tab.get_by_text(then_sees, exact=True)).to_be_visible()
        self._touch(False)

    def open(self, path):
        self.tab.goto(self.server.url(path))

    def mailed_link(self, path):
        def found():
            return [each for each in self.mailbox.messages if f"{path}?" in each.get_content()]

        (message,) = wait_until(found, f"a link to {path}")
        assert message["To"] == ADDRESS
        return link_in(message)

    def sign_out(self):
        self.open("/account")
        press(self.tab, "Sign out")
        expect_page(self.tab, "Sign in")

    def enter_code(self, code):
        self.tab.get_by_label("code from your authenticator app").fill(code)
        press(self.tab, "Continue")

    def claims(self):
        """Of the sign-in with which the browser has just come back to the application."""
        return access_claims(ok(self.app.redeem(answer(self.tab)["code"])))

    def passkey_came_from(self):
        self.open("/account")
        return self.tab.evaluate("sessionStorage.answered")


def sign_up(pat):
    pat.tab.goto(pat.app.url())
    follow(pat.tab, "Create an account")
    pat.tab.get_by_label("E-mail", exact=True).fill(ADDRESS)
    pat.tab.get_by_label("Password").fill(PASSWORD)
    press(pat.tab, "Create account")
    assert pat.claims()["amr"] == ["pwd"]


def verify_after_a_scanner(pat, scanner):
    link = pat.mailed_link("/verify-email")
    scanner.goto(link)
    expect_page(scanner, "Sign in")
    pat.open("/account")
    expect(pat.tab.get_by_text("Not confirmed", exact=True)).to_be_visible()
    pat.tab.goto(link)
    press(pat.tab, "Confirm")
    follow(pat.tab, "Continue")
    expect(pat.tab.get_by_text("Confirmed", exact=True)).to_be_visible()
    assert "This link no longer works" in pat.tab.request.get(link).text()


def add_an_app(pat):
    follow(pat.tab, "Password and security")
    follow(pat.tab, "Add an app")
    pat.totp = pyotp.TOTP(pat.tab.locator("#secret").inner_text().replace(" ", ""))
    pat.tab.get_by_label("Code", exact=True).fill(pat.totp.now())
    press(pat.tab, "Add the app")
    expect_page(pat.tab, "Save your recovery codes")
    pat.recovery_codes = pat.tab.get_by_role("listitem").all_inner_texts()
    assert len(set(pat.recovery_codes)) == 10
    follow(pat.tab, "I have saved them")


def add_a_passkey(pat):
    follow(pat.tab, "Add a passkey")
    pat.tab.get_by_label("Name it").fill("<b>Laptop</b>")
    pat.with_a_finger(lambda: press(pat.tab, "Create a passkey"), "<b>Laptop</b>")


def sign_in_by_autofill(pat):
    pat.sign_out()
    pat.with_a_finger(lambda: pat.tab.goto(pat.app.url(), wait_until="commit"), "the application")
    claims = pat.claims()
    assert (claims["acr"], set(claims["amr"])) == (PHISHING_RESISTANT, {"hwk", "user", "mfa"})
    assert pat.passkey_came_from() == "conditional"


def sign_in_by_the_button(pat):
    pat.sign_out()
    pat.tab.goto(pat.app.url())
    expect(pat.tab.locator("html")).to_have_attribute("data-asking", "conditional")
    pat.with_a_finger(lambda: press(pat.tab, "Use a passkey"), "the application")
    assert pat.claims()["acr"] == PHISHING_RESISTANT
    assert pat.passkey_came_from() == "button"


def sign_in_with_the_passkey_second(pat):
    pat.sign_out()
    pat.tab.goto(pat.app.url())
    sign_in(pat.tab, ADDRESS, PASSWORD)
    expect_page(pat.tab, "One more step")
    pat.tab.get_by_label("Trust this device").check()
    pat.with_a_finger(lambda: press(pat.tab, "Use your passkey"), "the application")
    claims = pat.claims()
    assert (claims["acr"], {"pwd", "hwk"} - set(claims["amr"])) == (PHISHING_RESISTANT, set())


def step_up_from_the_trusted_device(pat):
    pat.sign_out()
    pat.tab.goto(pat.app.url())
    sign_in(pat.tab, ADDRESS, PASSWORD)
    first = pat.claims()
    assert first["acr"] == ONE_FACTOR

    pat.tab.goto(pat.app.url(acr_values=TWO_FACTOR))
    pat.enter_code(pat.totp.at(time.time() + 30))  # enrolling spent the present one
    second = pat.claims()
    assert second["acr"] == TWO_FACTOR

    pat.tab.goto(pat.app.url(acr_values=PHISHING_RESISTANT))
    expect(pat.tab.get_by_role("textbox")).to_have_count(0)
    press(pat.tab, "Cancel")
    assert answer(pat.tab)["error"] == "unmet_authentication_requirements"

    pat.tab.goto(pat.app.url(acr_values=PHISHING_RESISTANT))
    pat.with_a_finger(lambda: press(pat.tab, "Use your passkey"), "the application")
    third = pat.claims()
    assert (third["acr"], third["auth_time"]) == (PHISHING_RESISTANT, first["auth_time"])
    assert first["trust"] < second["trust"] < third["trust"]


def reset_the_password(pat, scanner):
    pat.sign_out()
    follow(pat.tab, "Forgot your password?")
    pat.tab.get_by_label("E-mail", exact=True).fill(ADDRESS)
    press(pat.tab, "Mail me a link")
    expect_page(pat.tab, "Check your mail")
    link = pat.mailed_link("/reset-password")
    scanner.goto(link)
    expect_page(scanner, "Choose a new password")
    pat.tab.goto(link)
    pat.tab.get_by_label("New password").fill(NEW_PASSWORD)
    press(pat.tab, "Change password")
    follow(pat.tab, "Continue")

    # The device was trusted, and the reset has ended that.
    sign_in(pat.tab, ADDRESS, NEW_PASSWORD)
    expect_page(pat.tab, "One more step")
    assert pat.tab.request.get(pat.server.url("/api/v1/auth/me")).status == 401
    pat.enter_code(pat.recovery_codes[0])
    follow(pat.tab, "Password and security")
    expect(pat.tab.get_by_text("You have 9 codes left.")).to_be_visible()


def test_from_sign_up_through_second_factors_to_a_reset(
    database, start_server, mailbox, site, new_tab
):
    server = start_server(database | mailbox.variables)
    server.run("settings", "update", "--sign-up", "open")
    app = server.declare(redirect_uris=[f"{site}/cb"], first_party=True)
    pat, scanner = Person(server.ready(), mailbox, app, new_tab()), new_tab(user_agent="Scanner")
    sign_up(pat)
    verify_after_a_scanner(pat, scanner)
    add_an_app(pat)
    add_a_passkey(pat)
    sign_in_by_autofill(pat)
    sign_in_by_the_button(pat)
    sign_in_with_the_passkey_second(pat)
    step_up_from_the_trusted_device(pat)
    reset_the_password(pat, scanner)
    assert pat.complaints == []


def test_a_listed_front_end_signs_in_by_fetch_and_another_cannot(
    database, start_server, new_site, new_tab
):
    # Another port of localhost is the same site, so the browser attaches the cookie for both.
    listed, unlisted = new_site("localhost"), new_site("localhost")
    server = start_server(database | {"AUTHSERVER_CORS__ORIGINS": listed})
    server.declare(
        "spa", client_secret=None, first_party=True, resources=[NOTES], allowed_origins=[listed]
    )
    front_end, stranger = new_tab(), new_tab()
    front_end.goto(listed)
    stranger.goto(unlisted)
    server.ready()

    def call(tab, path, body=None):
        return tab.evaluate(FETCH, [server.url(f"/api/v1/auth/{path}"), body])

    login = {"username": "ada", "password": PASSWORDS["ada"]}
    assert call(stranger, "login", login) == "TypeError"
    assert call(front_end, "me")["error"]["code"] == "UNAUTHORIZED"

    assert call(front_end, "login", login)["status"] == "signed_in"
    assert front_end.evaluate("document.cookie") == ""
    claims = access_claims(call(front_end, "token", {"client_id": "spa"}))
    assert (claims["aud"], claims["roles"]) == (NOTES, ["author"])

    assert call(stranger, "me") == call(stranger, "token", {"client_id": "spa"}) == "TypeError"
    unasked = "url => fetch(url, {method: 'POST', mode: 'no-cors', credentials: 'include'})"
    stranger.evaluate(unasked, server.url("/api/v1/auth/logout"))
    assert server.events(outcome="refused")[-1]["reason"] == "form_from_another_site"
    assert call(front_end, "me")["user_id"] == claims["sub"]

    call(front_end, "logout", {})
    assert call(front_end, "me")["error"]["code"] == "UNAUTHORIZED"
