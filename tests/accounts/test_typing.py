"""Names and codes, as they are pasted, or typed on other keyboards."""

from tests.support.api import PASSWORD
from tests.support.front_end import FrontEnd, signed_in
from tests.support.programs import on_sqlite
from tests.support.visitor import PASSWORDS

pytestmark = on_sqlite

ARABIC = {ord("0") + digit: 0x660 + digit for digit in range(10)}
WIDE = {code: code + 0xFEE0 for code in range(ord("!"), ord("~"))}


def test_what_cannot_be_seen_is_no_part_of_a_name(server):
    assert (
        signed_in(server, "\u202aada@example.com\u202c", PASSWORDS["ada"]).me["username"] == "ada"
    )
    server.run("users", "create", "cy\u200b", "--email", "\u200ecy@example.com", stdin=PASSWORD)
    cy = signed_in(server, "cy", PASSWORD).me
    assert (cy["username"], cy["email"]) == ("cy", "cy@example.com")
    for name, cause in (
        ("a\u200bda", "belongs to another"),
        ("\u200b", "username: must not be empty"),
    ):
        assert cause in server.attempt("users", "create", name, stdin=PASSWORD).stderr


def test_a_second_factors_code_may_come_from_any_keyboard(server):
    app = signed_in(server).add_app()
    for code in (
        f"\u200e{app.code_at().translate(ARABIC)}\u200e",
        app.recovery_codes[0].translate(WIDE),
    ):
        browser = FrontEnd(server)
        browser.login()
        assert browser.code(code)["status"] == "signed_in"
