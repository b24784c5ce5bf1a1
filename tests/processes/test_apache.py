"""Apache's mod_auth_openidc as the client, in front of an application that only echoes."""

from urllib.parse import urlencode

import pytest

from tests.processes.apache import apache_with
from tests.processes.shared_servers import example_server
from tests.support.application import ok
from tests.support.programs import free_port, wait_until

CLIENT_SETTINGS = """
OIDCProviderMetadataURL {issuer}/.well-known/openid-configuration
OIDCClientID wiki
OIDCClientSecret app-secret
OIDCRedirectURI {site}/callback
OIDCScope "openid profile email"
OIDCPKCEMethod S256
"""


@pytest.fixture(scope="module")
def server(sqlite_template, tmp_path_factory):
    with example_server(sqlite_template, tmp_path_factory.mktemp("apache")) as server:
        yield server.ready()


@pytest.fixture(scope="module")
def wiki(server, echoing):
    port = free_port()
    site = f"http://127.0.0.1:{port}"
    server.declare(
        "wiki",
        redirect_uris=[f"{site}/callback"],
        post_logout_redirect_uris=[f"{site}/goodbye"],
        backchannel_logout_uri=f"{site}/callback?logout=backchannel",
    )
    settings = CLIENT_SETTINGS.format(issuer=server.issuer, site=site)
    with apache_with(settings, server.folder, port, echoing):
        yield site


def new_browser(server):
    browser = server.visitor()
    browser.http.headers["Accept"] = "text/html"
    return browser


def sign_in(browser, url):
    """What the application then receives."""
    answer = browser.go_through(url).location
    assert browser.open(answer).location == url
    return browser.open(url).response.json()


def logouts(server, sid):
    return server.events(event="logout.sent", target="client:wiki", details={"sid": sid})


def test_it_signs_in_and_is_logged_out_by_back_channel(server, wiki):
    browser, elsewhere, page = new_browser(server), new_browser(server), f"{wiki}/page?x=1"
    arrived = sign_in(browser, page)
    assert (arrived["path"], arrived["Claim-email"]) == ("/page?x=1", "ada@example.com")
    assert sign_in(elsewhere, page)["Claim-sub"] == arrived["Claim-sub"]

    assert "You are signed out" in browser.press(browser.open("/oauth/logout"), "Sign out").text
    (sent,) = wait_until(lambda: logouts(server, arrived["Claim-sid"]), "the logout to be sent")
    assert sent["outcome"] == "success"
    assert browser.open(page).asks_for_password
    assert ok(elsewhere.open(page).response)["Claim-sub"] == arrived["Claim-sub"]


def test_its_own_logout_ends_the_servers_session(server, wiki):
    browser, goodbye = new_browser(server), f"{wiki}/goodbye"
    sign_in(browser, f"{wiki}/page")
    leaving = browser.open(f"{wiki}/callback?{urlencode({'logout': goodbye})}")
    assert (leaving.path, leaving.location) == ("/oauth/logout", goodbye)
    assert browser.open(f"{wiki}/page").asks_for_password
