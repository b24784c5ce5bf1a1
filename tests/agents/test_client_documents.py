"""Clients whose id is the URL of their metadata."""

from urllib.parse import quote

import pytest

from tests.agents.support import CALLBACK, METADATA, TOOLS, open_server, refused_page
from tests.support.api import as_user
from tests.support.application import access_claims, given, ok
from tests.support.keys import Key
from tests.support.programs import on_sqlite
from tests.support.strict_application import StrictApplication


@pytest.fixture
def server(make_server, remote_site):
    return open_server(make_server, **remote_site.settings)


def publish(server, site, path="/client.json", headers=(), **fields):
    url = site.url + path
    site.serve(path, given({"client_id": url} | METADATA | fields), headers=headers)
    return server.application(url, None, CALLBACK)


def test_an_agent_needs_no_registration_and_its_document_is_cached(server, remote_site):
    app = publish(server, remote_site, headers={"Cache-Control": "max-age=3600"}, first_party=True)
    visitor = server.visitor()
    consent = visitor.sign_in(visitor.open(app.url(scope="read", resource=TOOLS)))
    host = remote_site.url.removeprefix("https://")
    assert f"It chose this name itself, at {host}. Your access goes to agent." in consent.text
    tokens = ok(app.redeem(visitor.submit(consent, decision="allow").answer["code"]))
    assert access_claims(tokens)["client_id"] == app.client_id

    publish(server, remote_site, redirect_uris=["http://localhost/cb"])
    server.clock.advance(minutes=59)
    assert app.tokens()
    assert len(remote_site.received) == 1
    server.clock.advance(minutes=1)
    assert refused_page(server, app.url()) == "redirect_uri_unregistered"
    consent = visitor.open(app.url(redirect_uri="http://localhost:4000/cb"))
    assert "localhost:4000, which can be any program on this device" in consent.text

    remote_site.serve("/client.json", status=500)
    server.clock.advance(minutes=5)
    assert refused_page(server, app.url()) == "document_refused"
    tokens = ok(app.refresh(tokens))  # its site's outage signs nobody out
    as_user(server)("DELETE", f"/applications/{quote(app.client_id, safe='')}")
    assert server.refusal(app.refresh(tokens)) == ("invalid_grant", "authorization_ended")


@on_sqlite
def test_it_can_have_keys_and_push_its_first_request(server, remote_site):
    key = Key()
    keys = {"jwks_uri": remote_site.serve("/keys", key.jwks)}
    url = publish(
        server, remote_site, token_endpoint_auth_method="private_key_jwt", **keys
    ).client_id
    app = StrictApplication(server, url, CALLBACK, key, pushes=True)
    assert app.tokens(scope="read")["scope"] == "read"
    app.key = None
    assert server.refusal(app.push()) == ("invalid_client", "auth_method_not_allowed")


@on_sqlite
def test_a_key_that_leaves_the_document_stops_working_at_every_endpoint(server, remote_site):
    def publish_key(key):
        method = "private_key_jwt"
        return publish(server, remote_site, token_endpoint_auth_method=method, jwks=key.jwks)

    old, new = Key(), Key()
    app = StrictApplication(server, publish_key(old).client_id, CALLBACK, old, pushes=True)
    tokens = app.tokens()
    publish_key(new)
    server.clock.advance(minutes=5)
    assert server.refusal(app.refresh(tokens)) == ("invalid_client", "client_assertion_signature")
    app.key = new
    assert app.push().status_code == 201
    remote_site.serve("/client.json", status=500)
    server.clock.advance(minutes=5)
    assert ok(app.refresh(tokens))


@on_sqlite
def test_a_push_meets_the_demands_of_the_document_that_it_fetches(server, remote_site):
    app = StrictApplication(server, publish(server, remote_site).client_id, CALLBACK)
    assert app.push().status_code == 201
    publish(server, remote_site, require_signed_request_object=True, jwks=Key().jwks)
    server.clock.advance(minutes=5)
    assert server.refusal(app.push()) == ("invalid_request", "request_object_required")


@on_sqlite
def test_a_faulty_document_is_refused_and_never_kept(server, remote_site):
    for fields, reason in [
        ({"client_id": remote_site.url + "/other.json"}, "client_id_invalid"),
        ({"client_name": None}, "client_name_invalid"),
        ({"redirect_uris": None}, "redirect_uris_invalid"),
        ({"client_secret": "open to all"}, "secret_invalid"),
        ({"token_endpoint_auth_method": "client_secret_post"}, "secret_invalid"),
    ]:
        app = publish(server, remote_site, **fields)
        assert refused_page(server, app.url()) == f"document_{reason}"
    for body, reason in ((b"<html>", "unusable"), ([], "client_id_invalid")):
        remote_site.serve("/client.json", body)
        assert refused_page(server, app.url()) == f"document_{reason}"
    fetches = len(remote_site.received)
    for rest in ("", "/", "/a/../client.json", "/%2e/a", "/a#b", "/a b", "/" + "a" * 255):
        assert (
            refused_page(server, app.url(client_id=remote_site.url + rest)) == "document_id_invalid"
        )
    assert len(remote_site.received) == fetches
    assert publish(server, remote_site, token_endpoint_auth_method=None, grant_types=None).tokens()


@on_sqlite
def test_an_operator_can_shut_one_out_or_vouch_for_it(server, make_server, remote_site):
    app = publish(server, remote_site)
    app.tokens()
    for mode in ("closed", "token"):
        other = make_server(client_registration=mode, **remote_site.settings)
        assert refused_page(other, app.url()) == "client_unknown"
    server.run("clients", "disable", app.client_id)
    server.clock.advance(days=30)
    server.services.housekeeping.run_once()
    assert refused_page(server, app.url()) == "client_disabled"
    server.run("clients", "enable", app.client_id)
    server.declare(app.client_id, client_secret=None, redirect_uris=[CALLBACK], first_party=True)
    visitor = server.visitor()
    assert "code" in visitor.sign_in(visitor.open(app.url())).answer
    assert len(remote_site.received) == 1


@on_sqlite
def test_fetches_are_limited(make_server, remote_site):
    server = open_server(make_server, limits__registrations="2", **remote_site.settings)
    url = server.application(remote_site.url + "/missing").url()
    assert [server.visitor().open(url).status for _ in range(3)] == [400, 400, 429]
    assert len(remote_site.received) == 2


@on_sqlite
def test_c30_a_document_may_hold_what_is_unknown_or_unsupported(server, remote_site):
    grants = ["implicit", "authorization_code"]
    app = publish(server, remote_site, x_colour="blue", grant_types=grants)
    assert app.tokens(scope="read")["scope"] == "read"
    assert server.data("clients", "show", app.client_id)["grant_types"] == grants[1:]
