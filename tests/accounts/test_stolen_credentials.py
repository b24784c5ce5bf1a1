"""What a phished code, a leaked key or an application's token cannot be turned into."""

import json

import pytest

from tests.accounts.support import refusal, with_key
from tests.support.api import Api
from tests.support.authenticator import Authenticator
from tests.support.front_end import PHISHING_RESISTANT, FrontEnd, signed_in
from tests.support.programs import on_sqlite

pytestmark = on_sqlite


@pytest.fixture
def ada(server):
    """With an app and a passkey."""
    ada = signed_in(server)
    ada.app, ada.passkey = ada.add_app(), ada.add_passkey()
    ada.passkey_path = f"/passkeys/{ada.account('GET', '/second-factors')['passkeys'][0]['id']}"
    return ada


def with_code(server, code):
    browser = signed_in(server)
    browser.code(code)
    return browser


def test_a_phished_code_cannot_get_round_a_passkey(server, ada):
    thief = with_code(server, ada.app.next_code())
    credential = Authenticator(server.issuer).create(
        ada.account("POST", "/passkeys/options")["options"]
    )
    for method, path, body in [
        ("POST", "/passkeys/options", None),
        ("POST", "/passkeys", {"credential": credential}),
        ("DELETE", ada.passkey_path, None),
        ("POST", "/recovery-codes", None),
    ]:
        response = thief.account.send(method, path, body)
        assert refusal(server, response) == (403, "second_factor_required"), path
        assert response.json()["error"]["required"] == PHISHING_RESISTANT


def test_a_phished_code_gets_no_recovery_codes_by_replacing_the_app(server, ada):
    for code in ada.app.recovery_codes:
        ada.code(code)
    assert with_code(server, ada.app.next_code()).add_app().recovery_codes == []


@pytest.mark.parametrize("as_step_up", [False, True])
def test_a_recovery_code_replaces_a_lost_passkey(server, ada, as_step_up):
    code = ada.app.recovery_codes[0]
    owner = with_code(server, ada.app.next_code() if as_step_up else code)
    if as_step_up:
        owner.code(code)
    owner.account("DELETE", ada.passkey_path)
    assert FrontEnd(server).try_passkey(owner.add_passkey()).json()["status"] == "signed_in"


def test_the_pages_ask_for_the_passkey_and_say_what_to_do_without_it(server, ada):
    visitor = with_code(server, ada.app.next_code()).visitor
    page = visitor.open(visitor.open("/account/security").links["Add a passkey"])
    assert (page.path, "with a recovery code" in page.text) == ("/second-factor", True)
    (form,) = page.forms
    credential = json.dumps(ada.passkey.get(form.passkey))
    assert visitor.post(form.action, data=form.fields | {"credential": credential}).status == 200
    assert visitor.open(visitor.open("/account/security").links["Add a passkey"]).path == "/enrol"


def test_a_leaked_key_cannot_keep_its_owner_from_revoking_it(server):
    ada = signed_in(server)
    thief = with_key(server, ada.new_key())
    (session,), (key,) = thief.items("/sessions"), thief.items("/api-keys")
    for path in ("/sessions", f"/sessions/{session['id']}"):
        assert refusal(server, thief.send("DELETE", path)) == (403, "api_key_not_accepted")
    statuses = [thief.send("PATCH", "/profile", {"name": "X"}).status_code for _ in range(61)]
    assert statuses[-1] == 429
    ada.account("DELETE", f"/api-keys/{key['id']}")


def test_an_applications_token_cannot_use_up_its_users_allowance(make_server):
    server = make_server(limits__user="3")
    application = Api(server, "/api/v1/auth", token=server.terminal.tokens()["access_token"])
    assert [application.send("GET", "/me").status_code for _ in range(4)] == [401, 401, 401, 429]
    assert signed_in(server).me["username"] == "ada"


def test_an_admins_key_cannot_take_a_clients_secret_away(server):
    key = signed_in(server, "root", kind="admin").new_key()
    change = {"token_endpoint_auth_method": "none", "require_pkce": True}
    response = with_key(server, key, "/api/v1/admin").send("PATCH", "/clients/notes-web", change)
    assert refusal(server, response) == (403, "api_key_not_accepted")
