"""examples/nginx.conf, in a real nginx, in front of an application that only echoes."""

import json
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx2
import pytest

from tests.processes.nginx import nginx_asking_the_server
from tests.protocol.test_proxy_check import list_origins
from tests.support.front_end import signed_in
from tests.support.programs import free_port, on_sqlite
from tests.support.visitor import Page, Visitor


class Echo(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"path": self.path, "body": body, **self.headers}).encode())

    do_POST = do_GET  # noqa: N815

    def log_message(self, *_):
        pass


@pytest.fixture
def application():
    with ThreadingHTTPServer(("127.0.0.1", 0), Echo) as echo:
        threading.Thread(target=echo.serve_forever, args=[0.05], daemon=True).start()
        yield echo.server_port
        echo.shutdown()


@pytest.fixture
def start_nginx(application, tmp_path):
    def start(port, server_port):
        behind = f"http://127.0.0.1:{application}"
        stack.enter_context(nginx_asking_the_server(tmp_path, port, server_port, behind))

    with ExitStack() as stack:
        yield start


@on_sqlite
def test_an_old_application_behind_nginx(database, start_server, start_nginx):
    port = free_port()
    wiki = f"http://127.0.0.1:{port}"  # another host than the server's, which is localhost
    server = start_server(database | {"AUTHSERVER_TRUSTED_PROXIES": "127.0.0.1"})
    list_origins(server, wiki)
    start_nginx(port, server.ready().port)

    browser = httpx2.Client(trust_env=False, follow_redirects=True, headers={"Accept": "text/html"})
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
    assert (posted["body"], posted["X-Auth-User"], posted.get("X-Auth-Email")) == (
        "text",
        "bo",
        None,
    )

    def script(bearer=None):
        return server.http.get(
            wiki, headers={"Authorization": f"Bearer {bearer}"} if bearer else {}
        )

    assert script(server.web.tokens()["access_token"]).json()["X-Auth-Roles"] == "author"
    assert script(signed_in(server).new_key()).json()["X-Auth-User"] == "ada"
    refused = script("garbage")
    assert (script().status_code, refused.status_code) == (401, 401)
    assert 'error="invalid_token"' in refused.headers["www-authenticate"]

    server.run("roles", "revoke", "reader", "--user", "bo")
    assert browser.get(wiki).status_code == 403
    browser.post(server.url("/api/v1/auth/logout"))
    assert Page(browser.get(wiki)).asks_for_password
