"""The device flow (RFC 8628)."""

import re

import pytest

from tests.support.application import NOTES, access_claims, claims_of, ok
from tests.support.programs import on_sqlite

DEVICE_CODE = "urn:ietf:params:oauth:grant-type:device_code"
WRONG = "That code is wrong or has expired."


def declare_device(server, client_id="tv", **fields):
    fields = {"client_secret": None, "client_name": "Living room", "redirect_uris": None} | fields
    grants = [DEVICE_CODE, "refresh_token"]
    return server.declare(client_id, grant_types=grants, resources=[NOTES], **fields)


@pytest.fixture
def tv(server):
    return declare_device(server, first_party=True)


def start(app, scope="openid notes.read"):
    return ok(app.post("/oauth/device", scope=scope))


def poll(app, started):
    return app.token(DEVICE_CODE, device_code=started["device_code"])


def type_in(visitor, code):
    return visitor.submit(visitor.open("/device"), user_code=code)


def test_c34_a_device_polls_while_its_owner_types_the_code(server, tv):
    started = start(tv)
    assert re.fullmatch(r"[B-Z]{4}-[B-Z]{4}", started["user_code"])
    assert (started["verification_uri"], started["expires_in"]) == (server.url("/device"), 600)
    errors = []
    for wait in (0, 5, 1, 4, 5):
        server.clock.advance(wait)
        errors.append(poll(tv, started).json()["error"])
    assert errors == [*["authorization_pending"] * 2, "slow_down", *["authorization_pending"] * 2]
    assert not server.events(outcome="refused")

    visitor = server.visitor()
    consent = visitor.sign_in(
        type_in(visitor, " " + started["user_code"].lower().replace("-", " "))
    )
    for expected in ("Living room asks for access", started["user_code"], "Read your notes"):
        assert expected in consent.text  # although it is first-party
    assert "The device is connected" in visitor.submit(consent, decision="allow").text
    tokens = ok(poll(tv, started))
    assert access_claims(tokens)["abilities"] == ["notes:read"]
    assert claims_of(tokens["id_token"])["aud"] == "tv"
    assert server.refusal(poll(tv, started)) == ("invalid_grant", "device_code_spent")
    assert ok(tv.refresh(tokens))
    assert WRONG in type_in(visitor, started["user_code"]).text


def test_a_link_approves_nothing_and_a_no_stays_a_no(server, tv):
    started, visitor = start(tv), server.visitor()
    consent = visitor.sign_in(visitor.open(started["verification_uri_complete"]))
    assert visitor.open(started["verification_uri_complete"]).asks_for_consent
    assert poll(tv, started).json()["error"] == "authorization_pending"
    assert "Living room got no access" in visitor.submit(consent, decision="deny").text
    assert "Start again on the device" in visitor.submit(consent, decision="allow").text
    assert server.refusal(poll(tv, started)) == ("access_denied", "declined")
    assert not server.events(event="authorize", outcome="success")


def test_a_code_expires_and_is_swept(server, tv):
    started, visitor = start(tv), server.visitor()
    consent = visitor.sign_in(visitor.open(started["verification_uri_complete"]))
    server.clock.advance(minutes=10)
    assert server.reason(visitor.submit(consent, decision="allow").response) == "user_code_ended"
    assert server.refusal(poll(tv, started)) == ("expired_token", "device_code_expired")
    server.clock.advance(hours=2)
    server.services.housekeeping.run_once()
    assert server.refusal(poll(tv, started)) == ("invalid_grant", "device_code_unknown")


@on_sqlite
def test_c34_polling_on_time_meets_no_limit(server, tv):
    started, errors = start(tv), set()
    for _ in range(119):
        server.clock.advance(5)
        response = poll(tv, started)
        errors.add((response.status_code, response.json()["error"]))
    assert errors == {(400, "authorization_pending")}
    server.clock.advance(5)
    assert server.refusal(poll(tv, started)) == ("expired_token", "device_code_expired")


@on_sqlite
def test_guesses_are_limited_and_then_even_the_right_code_waits(server, tv):
    started, visitor = start(tv), server.visitor()
    for guess in ["BBBB-BBBB"] * 8 + ['"><script>', "é" * 500]:
        page = type_in(visitor, guess)
        assert (WRONG in page.text, page.fields["user_code"]) == (True, guess[:100])
    for code in ("BBBB-BBBB", started["user_code"]):
        assert visitor.open(f"/device?user_code={code}").status == 429
    server.clock.advance(minutes=1)
    assert type_in(visitor, started["user_code"]).asks_for_password


@on_sqlite
def test_the_usual_demands_hold(make_server):
    server = make_server(limits__anonymous="4")
    tv, picky = declare_device(server), declare_device(server, "picky", required_roles=["grader"])
    for response, expected in [
        (server.web.post("/oauth/device"), ("unauthorized_client", "grant_type_not_allowed")),
        (tv.post("/oauth/device", scope="other"), ("invalid_scope", "scope_not_allowed")),
        (poll(picky, start(tv)), ("invalid_grant", "device_code_of_another_client")),
    ]:
        assert server.refusal(response) == expected
    assert server.visitor().go_through(start(picky)["verification_uri_complete"]).status == 403
    strong = ok(tv.post("/oauth/device", acr_values="urn:authserver:acr:two-factor"))
    assert server.visitor().go_through(strong["verification_uri_complete"]).path == "/enrol"
    assert tv.post("/oauth/device").status_code == 429


@pytest.mark.parametrize("path", ["/oauth/device", "/oauth/par"])
def test_a_client_that_is_deleted_meanwhile_is_told_to_try_again(server, monkeypatch, path):
    app = server.declare(grant_types=[DEVICE_CODE, "authorization_code"])
    database = server.services.database
    write = database.write

    def write_after_the_deletion(origin):
        if origin.request_id:
            monkeypatch.undo()
            server.run("clients", "delete", app.client_id)
        return write(origin)

    monkeypatch.setattr(database, "write", write_after_the_deletion)
    overtaken = app.post(path, **app.request())
    assert (overtaken.status_code, overtaken.json()["error"]) == (503, "temporarily_unavailable")
    assert server.refusal(app.post(path, **app.request())) == ("invalid_client", "client_unknown")
