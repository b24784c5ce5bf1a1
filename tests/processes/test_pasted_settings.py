"""The settings that the console offers for a client, pasted into the programs that they are for."""

import json
import secrets
import subprocess

import flask
import pytest
from authlib.integrations.flask_client import OAuth
from playwright.sync_api import expect

from tests.console.operator import Operator
from tests.node import FOLDER, find_node
from tests.processes.apache import apache_with
from tests.processes.browsing import allow, sign_in
from tests.processes.shared_servers import example_server, listening, running
from tests.support.application import NOTES, access_claims
from tests.support.listeners import Listener
from tests.support.programs import free_port, require
from tests.support.visitor import Visitor, roaming_browser

either_method = pytest.mark.parametrize("method", ["", "client_secret_post"])


@pytest.fixture(scope="module")
def server(sqlite_template, tmp_path_factory):
    with example_server(sqlite_template, tmp_path_factory.mktemp("pasted")) as server:
        yield server.ready()


@pytest.fixture(scope="module")
def new_client(server):
    """The page that shows its secret. Its id needs quoting in every one of these programs."""
    root = Operator(server)

    def create(kind, method="", **typed):
        client_id = f"""it's"a\\b"#;{secrets.token_hex(4)}"""
        form = root.open(f"/clients/new/{kind}")
        page = root.press(form, "Create client", client_id=client_id, **typed)
        if method:
            client = root.open("/client", client_id=client_id)
            client = root.do(client, "Edit", "Save", token_endpoint_auth_method=method)
            page = root.do(client, "Rotate", "Make a new secret")
        return page

    return create


def after_signing_in(server, url):
    browser = roaming_browser()
    page = Visitor(browser, server.url("")).go_through(url)
    assert page.status == 200, page.text
    return page.response.json()


@either_method
def test_curl_gets_a_token(new_client, method):
    require("curl", "curl")
    command = new_client("service", method, resources=[NOTES]).settings_for("curl")

    answer = subprocess.check_output(["sh", "-c", f"{command} --silent --noproxy '*'"], timeout=60)

    assert access_claims(json.loads(answer))["aud"] == NOTES


@either_method
def test_oauth2_proxy_signs_in(server, new_client, echoing, tmp_path, method):
    program, port = require("oauth2-proxy", "oauth2-proxy, from conda-forge"), free_port()
    site = f"http://127.0.0.1:{port}"
    page = new_client("web", method, redirect_uris=f"{site}/oauth2/callback")
    (tmp_path / "proxy.cfg").write_text(page.settings_for("oauth2-proxy"))
    added = [f"--upstream={echoing}", f"--cookie-secret={secrets.token_hex(16)}"]

    with listening(
        [program, "--config=proxy.cfg", f"--http-address={site}", *added], tmp_path, port
    ):
        arrived = after_signing_in(server, f"{site}/oauth2/start?rd=/page")

    assert (arrived["path"], arrived["X-Forwarded-Email"]) == ("/page", "ada@example.com")


@either_method
def test_apache_signs_in(server, new_client, echoing, tmp_path, method):
    port = free_port()
    page = new_client("web", method, redirect_uris=f"http://127.0.0.1:{port}/callback")

    with apache_with(page.settings_for("Apache mod_auth_openidc"), tmp_path, port, echoing):
        arrived = after_signing_in(server, f"http://127.0.0.1:{port}/page")

    assert (arrived["path"], arrived["Claim-email"]) == ("/page", "ada@example.com")


@either_method
def test_flask_with_authlib_signs_in(server, new_client, method):
    app = flask.Flask(__name__)
    app.secret_key, oauth = secrets.token_hex(), OAuth(app)
    with running(Listener()) as site:
        callback = f"{site.url}/callback"
        page = new_client("web", method, redirect_uris=callback)
        exec(page.settings_for("Flask with Authlib"), {"oauth": oauth})
        app.add_url_rule("/", "start", lambda: oauth.authserver.authorize_redirect(callback))
        app.add_url_rule("/callback", "end", lambda: oauth.authserver.authorize_access_token())
        site.serve(app)

        tokens = after_signing_in(server, site.url)

    assert tokens["userinfo"]["email"] == "ada@example.com"


def test_oidc_client_ts_signs_in_and_renews(new_client, new_tab, site):
    find_node()
    page = new_client("single-page", redirect_uris=f"{site}/app")
    library = FOLDER / "node_modules/oidc-client-ts/dist/browser/oidc-client-ts.min.js"
    tab = new_tab()

    def evaluate(expression):
        expect(tab.get_by_text("the application", exact=True)).to_be_visible()
        tab.add_script_tag(path=library)
        settings = page.settings_for("oidc-client-ts")
        return tab.evaluate(f"() => {{ const {{ UserManager }} = oidc; {settings} {expression} }}")

    tab.goto(site)
    evaluate("users.signinRedirect()")
    sign_in(tab)
    allow(tab)
    first = evaluate("return users.signinCallback()")
    renewed = evaluate("return users.signinSilent()")

    assert first["profile"]["email"] == renewed["profile"]["email"] == "ada@example.com"
    assert renewed["refresh_token"] != first["refresh_token"]
