"""Metadata, the issuer's spelling, and CORS."""

import re

import pytest
from authlib.oidc.discovery import OpenIDProviderMetadata

from tests.support.application import access_claims, claims_of, ok
from tests.support.programs import on_sqlite
from tests.support.visitor import Page

DOCUMENTS = (
    "/.well-known/openid-configuration",
    "/.well-known/oauth-authorization-server",
    "/.well-known/jwks.json",
)


@on_sqlite
def test_the_metadata_is_valid_and_everything_it_lists_exists(server):
    metadata = ok(server.get(DOCUMENTS[0]))
    assert ok(server.get(DOCUMENTS[1])) == metadata
    OpenIDProviderMetadata(metadata).validate()
    urls = [url for name, url in metadata.items() if name.endswith(("_endpoint", "_uri"))]
    assert len(urls) == 10
    assert all(server.http.get(url).status_code != 404 for url in urls)
    assert metadata["grant_types_supported"] == [
        "authorization_code",
        "refresh_token",
        "client_credentials",
        "urn:ietf:params:oauth:grant-type:device_code",
        "urn:ietf:params:oauth:grant-type:token-exchange",
        "urn:ietf:params:oauth:grant-type:jwt-bearer",
    ]
    assert not [name for name in metadata if re.search("tls|registration|document", name)]
    assert not [name for name in metadata["token_endpoint_auth_methods_supported"] if "tls" in name]
    assert metadata["code_challenge_methods_supported"] == ["S256"]
    assert metadata["authorization_response_iss_parameter_supported"] is True
    assert "notes.read" in metadata["scopes_supported"]


@pytest.mark.parametrize("path", DOCUMENTS)
@on_sqlite
def test_documents_can_be_cached_and_read_from_any_page(server, path):
    response = server.get(path, headers={"Origin": "https://anyone.example"})
    assert response.headers["cache-control"] == "public, max-age=300"
    assert response.headers["access-control-allow-origin"] == "*"
    again = server.get(path, headers={"If-None-Match": response.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")


def test_the_key_set_holds_nothing_private(server):
    keys = ok(server.get(DOCUMENTS[2]))["keys"]
    assert len({key["kid"] for key in keys}) == 4
    assert set().union(*keys) == {"kty", "kid", "use", "alg", "n", "e", "crv", "x", "y"}


@pytest.mark.parametrize(
    "issuer",
    [
        "https://id.example.com",
        "https://id.example.com/",
        "https://example.com/auth",
        "https://example.com/a/b/",
    ],
)
@on_sqlite
def test_c26_c27_the_issuer_keeps_its_spelling_and_its_path(make_server, issuer):
    server = make_server(issuer=issuer)
    metadata = ok(server.get(DOCUMENTS[0]))
    assert metadata["issuer"] == issuer
    assert metadata["token_endpoint"] == issuer.rstrip("/") + "/oauth/token"
    urls = [url for name, url in metadata.items() if name.endswith(("_endpoint", "_uri"))]
    assert [url for url in urls if url.count("//") != 1 or not url.startswith(issuer)] == []
    host, _, path = issuer.removeprefix("https://").rstrip("/").partition("/")
    assert ok(server.http.get(f"https://{host}{DOCUMENTS[1]}/{path}")) == metadata

    visitor = server.visitor()
    page = visitor.open(server.terminal.url())
    stylesheet = page.response.text.split('rel="stylesheet" href="')[1].split('"')[0]
    assert f"https://{host}{stylesheet}" == server.url("/static/style.css")
    assert server.get("/static/style.css").status_code == 200
    back = visitor.submit(visitor.sign_in(page), decision="allow")
    tokens = ok(server.terminal.redeem(back.answer["code"]))
    assert back.answer["iss"] == access_claims(tokens)["iss"] == issuer
    assert claims_of(tokens["id_token"])["iss"] == issuer


@on_sqlite
def test_outside_the_issuers_path_only_the_probes_answer(make_server):
    server = make_server(issuer="https://example.com/auth")
    for path in ("/login", "/authx/login", "/oauth/token", "/"):
        assert server.http.get(f"https://example.com{path}").status_code == 404
    ok(server.http.get("https://example.com/health/ready"))


@pytest.mark.parametrize("host", ["backend:8000", "evil.example", "a b/\\"])
@on_sqlite
def test_c28_no_url_comes_from_the_request(server, host):
    headers = {"Host": host, "X-Forwarded-Host": "evil.example", "X-Forwarded-Proto": "http"}
    behind_proxy = server.web.url().replace(server.issuer, "http://backend:8000")
    location = server.http.get(behind_proxy, headers=headers).headers["location"]
    assert location.startswith(server.url("/login?"))
    page = server.http.get("http://backend:8000/login", headers=headers)
    assert "; Secure" in page.headers["set-cookie"]
    metadata = server.http.get(f"http://backend:8000{DOCUMENTS[0]}", headers=headers)
    assert ok(metadata) == ok(server.get(DOCUMENTS[0]))
    refused = server.http.get(behind_proxy + "&prompt=none", headers=headers)
    assert Page(refused).answer["iss"] == server.issuer


def preflight(server, path, origin):
    asking = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization",
    }
    return server.http.options(server.url(path), headers={"Origin": origin, **asking})


@pytest.mark.parametrize("path", ["/oauth/token", "/oauth/userinfo", "/oauth/revoke"])
@on_sqlite
def test_c18_the_pages_of_public_clients_and_agents_may_call(server, path):
    server.declare("spa", client_secret=None, redirect_uris=["https://Spa.example.com:443/cb"])
    server.declare("named", allowed_origins=["https://named.example.com/"])
    allowed = ("https://course.example.com", "https://spa.example.com", "https://named.example.com")
    for origin in (*allowed, "http://127.0.0.1:5173"):
        response = preflight(server, path, origin)
        assert response.status_code == 204
        assert response.headers["access-control-allow-origin"] == origin
        assert response.headers["access-control-allow-headers"] == "authorization"
        assert "access-control-allow-credentials" not in response.headers
    for origin in ("https://notes.example.com", "https://course.example.com:8443", "null"):
        assert "access-control-allow-origin" not in preflight(server, path, origin).headers


@on_sqlite
def test_c18_errors_carry_cors_headers_and_authorize_never_does(server):
    origin = {"Origin": "https://course.example.com"}
    token = server.web.tokens()["access_token"]
    server.clock.advance(hours=1)
    response = server.get("/oauth/userinfo", headers=origin | {"Authorization": f"Bearer {token}"})
    assert response.status_code == 401
    assert response.headers["access-control-allow-origin"] == origin["Origin"]
    assert "WWW-Authenticate" in response.headers["access-control-expose-headers"]
    assert response.headers["vary"] == "Origin"

    assert (
        "access-control-allow-origin"
        not in server.http.get(server.agent.url(), headers=origin).headers
    )
    for path in ("/oauth/authorize", "/oauth/introspect"):
        assert (
            "access-control-allow-origin" not in preflight(server, path, origin["Origin"]).headers
        )


@on_sqlite
def test_c18_every_endpoint_for_pages_answers_a_preflight_and_shows_its_errors(server):
    origin = "https://course.example.com"
    for path in (*DOCUMENTS, "/.well-known/jwks.json", "/oauth/par", "/oauth/device"):
        response = preflight(server, path, origin)
        assert response.status_code == 204
        assert response.headers["access-control-allow-origin"] in (origin, "*")
    for path in ("/oauth/token", "/oauth/revoke", "/oauth/par", "/oauth/device"):
        response = server.http.post(server.url(path), headers={"Origin": origin})
        assert server.refusal(response) == ("invalid_client", "client_missing")
        assert response.headers["access-control-allow-origin"] == origin
