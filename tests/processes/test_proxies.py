"""The manual's settings in nginx, Caddy and Traefik, in front of an application that echoes."""

import re

import httpx2
import pytest

from tests.processes.forward_auth import caddy_asking_the_server, traefik_asking_the_server
from tests.processes.nginx import nginx_asking_the_server
from tests.processes.shared_servers import example_server
from tests.protocol.test_proxy_check import list_origins
from tests.support.application import NOTES, ok
from tests.support.certificates import Certificate
from tests.support.front_end import signed_in
from tests.support.keys import Key
from tests.support.programs import free_port
from tests.support.strict_application import declare_strict
from tests.support.visitor import Page, Visitor, roaming_browser

PROXIES = {
    "nginx": nginx_asking_the_server,
    "caddy": caddy_asking_the_server,
    "traefik": traefik_asking_the_server,
}
CERTIFICATE = Certificate("CN=reporter")


@pytest.fixture(scope="module", params=PROXIES)
def server(request, echoing, sqlite_template, tmp_path_factory):
    """`wiki` is the proxy, on another host than the server's, which is localhost."""
    folder, port = tmp_path_factory.mktemp(request.param), free_port()
    settings = {"trusted_proxies": "127.0.0.1", "mtls__header": "X-Client-Cert"}
    with example_server(sqlite_template, folder, **settings) as server:
        server.proxy, server.wiki = request.param, f"http://127.0.0.1:{port}"
        list_origins(server, server.wiki)
        server.prover = declare_strict(server, dpop=Key(), resources=[NOTES])
        server.reporter = server.declare(
            "reporter",
            resources=[NOTES],
            grant_types=["client_credentials"],
            roles=["reader"],
            tls_client_certificate_bound_access_tokens=True,
        )
        with PROXIES[request.param](folder, port, server.ready().port, echoing):
            yield server


def visit(server, bearer, headers=()):
    headers = dict(headers) | ({"Authorization": f"Bearer {bearer}"} if bearer else {})
    return server.http.get(server.wiki, headers=headers)


def last_refusal(server):
    return server.events(outcome="refused")[-1]


def spellings(name):
    """WSGI reads the first two as one name, and PHP all three."""
    return [name.replace("-", mark) for mark in "-_."]


def test_a_person_signs_in_loses_a_role_and_signs_out(server):
    wiki = server.wiki
    browser = roaming_browser()
    form = Page(browser.get(f"{wiki}/page?x=%C3%A9&y"))

    arrived = Visitor(browser, server.url("")).sign_in(form, "bo").response.json()

    assert (arrived["path"], arrived["X-Auth-User"], arrived["X-Auth-Roles"]) == (
        "/page?x=%C3%A9&y",
        "bo",
        "reader",
    )
    assert ("as_app_" in arrived["Cookie"], "as_session_" in arrived["Cookie"]) == (True, False)
    forging = {"X-Auth-User": "ada", "X-Auth-Email": "ada@example.com"}
    posted = browser.post(f"{wiki}/save", content="text", headers=forging).json()
    assert (posted["body"], posted["X-Auth-User"]) == ("text", "bo")
    # The server sends it empty. nginx drops an empty header, and the others may pass it on.
    assert posted.get("X-Auth-Email") in ([None] if server.proxy == "nginx" else [None, ""])
    server.run("roles", "revoke", "reader", "--user", "bo")
    assert browser.get(wiki).status_code == 403
    browser.post(server.url("/api/v1/auth/logout"))
    assert Page(browser.get(wiki)).asks_for_password


def test_a_script_passes_with_a_token_or_a_key(server):
    assert ok(visit(server, server.web.tokens()["access_token"]))["X-Auth-Roles"] == "author"
    assert ok(visit(server, signed_in(server).new_key()))["X-Auth-User"] == "ada"
    refused = visit(server, "garbage")
    assert (visit(server, None).status_code, refused.status_code) == (401, 401)
    assert 'error="invalid_token"' in refused.headers["www-authenticate"]


def test_a_token_that_is_bound_to_a_key_passes_only_with_a_proof(server):
    page, key = f"{server.wiki}/pages/caf%C3%A9", server.prover.dpop
    token = server.prover.tokens(scope="notes.read")["access_token"]

    def post(proof=None, scheme="DPoP"):
        headers = {"Authorization": f"{scheme} {token}"} | ({"DPoP": proof} if proof else {})
        return server.http.post(f"{page}?draft=1", content="text", headers=headers)

    def prove(method="POST", by=key):
        return by.proof(server.clock.now(), method, page, token)

    def reason(response):
        assert response.status_code == 401
        assert "DPoP" in response.headers["www-authenticate"]
        return last_refusal(server)["reason"]

    proof = prove()
    arrived = ok(post(proof))
    assert (arrived["body"], arrived["X-Auth-Abilities"]) == ("text", "notes:read")
    assert reason(post(proof)) == "dpop_proof_replayed"
    assert reason(post()) == "dpop_proof_count"
    assert reason(post(scheme="Bearer")) == "token_bound"
    assert reason(post(prove("GET"))) == "dpop_proof_htm"
    assert reason(post(prove(by=Key()))) == "token_of_another_key"


def test_a_visitor_cannot_tell_the_application_who_it_is(server):
    token = server.web.tokens(scope="openid profile")["access_token"]  # so it gives no address
    made_up = dict.fromkeys([*spellings("X-Auth-User"), *spellings("X-Auth-Email")], "mallory")

    arrived = ok(visit(server, token, made_up))

    told = {name: value for name, value in arrived.items() if re.match("(?i)x.auth.[ue]", name)}
    assert {name: value for name, value in told.items() if value} == {"X-Auth-User": "ada"}


@pytest.mark.parametrize("name", spellings("X-Client-Cert"))
def test_a_visitor_cannot_tell_the_server_its_certificate(server, name):
    asked = server.http.post(
        server.url("/oauth/token"),
        data={"grant_type": "client_credentials"},
        auth=("reporter", server.reporter.secret),
        headers={"X-Client-Cert": CERTIFICATE.escaped},
    )

    refused = visit(server, ok(asked)["access_token"], {name: CERTIFICATE.escaped})

    assert refused.status_code == 401
    assert last_refusal(server)["reason"] == "token_of_another_certificate"


@pytest.mark.parametrize("name", spellings("X-Forwarded-For"))
def test_a_visitor_cannot_tell_the_server_its_address(server, name):
    elsewhere = httpx2.Client(transport=httpx2.HTTPTransport(local_address="127.0.0.2"))
    headers = {"Authorization": "Bearer garbage", name: "203.0.113.7"}

    assert elsewhere.get(server.wiki, headers=headers).status_code == 401

    assert last_refusal(server)["address"] == "127.0.0.2"
