"""Chromium, and applications for it to visit or for a proxy to guard."""

import json
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.listeners import serving
from tests.support.programs import require


@pytest.fixture(scope="module")
def chromium():
    program = require("chromium", "chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        expect.set_options(timeout=30_000)
        yield browser
        browser.close()


@pytest.fixture
def new_tab(chromium):
    """Tabs of one browser profile. A page that breaks its content policy fails the test."""
    contexts, complaints = {}, []

    def open_tab(**options):
        key = str(options)
        contexts[key] = contexts.get(key) or chromium.new_context(**options)
        tab = contexts[key].new_page()
        tab.on("console", lambda message: complaints.append(message.text))
        return tab

    yield open_tab
    for context in contexts.values():
        context.close()
    assert [text for text in complaints if "Content Security Policy" in text] == []


class Site(BaseHTTPRequestHandler):
    """Stands for an application. /cb passes its query on to /landed, and a POST is echoed."""

    def do_GET(self):
        if self.path.startswith("/cb"):
            self.send_response(302)
            self.send_header("Location", self.path.replace("/cb", "/landed"))
            self.end_headers()
        else:
            self.reply(b"the application")

    def do_POST(self):
        self.reply(self.rfile.read(int(self.headers["Content-Length"])))

    def reply(self, text):
        self.send_response(200)
        kind = "plain" if self.command == "POST" else "html"
        self.send_header("Content-Type", f"text/{kind}; charset=utf-8")
        self.send_header("Content-Length", len(text))
        self.end_headers()
        self.wfile.write(text)

    def log_message(self, *_):
        pass


class Echo(Site):
    """Answers with the request as JSON. Unlike WSGI, it leaves the headers' names alone."""

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        self.reply(json.dumps({"path": self.path, "body": body, **self.headers}).encode())

    do_POST = do_GET  # noqa: N815


@pytest.fixture(scope="module")
def echoing():
    with serving(Echo) as server:
        yield f"http://127.0.0.1:{server.server_port}"


@pytest.fixture
def new_site():
    with ExitStack() as stack:
        yield lambda host: f"http://{host}:{stack.enter_context(serving(Site)).server_port}"


@pytest.fixture
def site(new_site):
    """On 127.0.0.1, which to a browser is another site than the server's localhost."""
    return new_site("127.0.0.1")
