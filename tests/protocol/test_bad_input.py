"""Nothing that a stranger can send earns a 500."""

import re
import socket
from urllib.parse import quote, urlencode

import pytest

from tests.support.application import VERIFIER, ok
from tests.support.programs import on_sqlite

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
CREDENTIALS = b"client_id=indexer&client_secret=example-secret-for-indexer"
NOISE = [
    *(b"%00", b"%ff", b"\xff", b"%", b"%ed%a0%80", b"%22%5C", b"%0d%0aX:1", b"+", b"..", b"-1"),
    *(quote("é😀\u202e").encode(), b"x" * 3000, b"x" * 9000, b"http://[", b'{"id_token":1}'),
]


@pytest.mark.parametrize("path", ["/oauth/token", "/oauth/revoke", "/oauth/introspect"])
@on_sqlite
def test_a_faulty_form_names_its_fault(server, path):
    for body, reason in (
        (b"token=a&token=a", "parameter_repeated"),
        (b"token=%zz", "parameter_malformed"),
        (b"token=%c3", "parameter_not_utf8"),
        (b"\xff=1", "parameter_not_utf8"),
        (b"token=a%00", "parameter_has_nul"),
        (b"token=" + b"x" * 8193, "parameter_too_long"),
        (b"&".join(b"a%d=1" % number for number in range(99)), "too_many_parameters"),
    ):
        response = server.http.post(
            server.url(path), content=CREDENTIALS + b"&" + body, headers=FORM
        )
        assert server.refusal(response) == ("invalid_request", reason)

    as_json = server.http.post(server.url(path), json={"token": "x"})
    assert server.refusal(as_json) == ("invalid_request", "not_a_form")
    by_get = server.get(path)
    assert (by_get.status_code, by_get.headers["allow"]) == (405, "POST")


@on_sqlite
def test_a_form_may_name_its_charset_and_leave_gaps(server):
    headers = {"Content-Type": "Application/X-WWW-Form-Urlencoded; charset=UTF-8"}
    body = CREDENTIALS + b"&&scope=&grant_type=client_credentials&"
    ok(server.http.post(server.url("/oauth/token"), content=body, headers=headers))


@on_sqlite
def test_what_is_too_large_is_refused_unread(server):
    class NotToBeRead:
        def read(self, _size):
            raise AssertionError("the body was read")

    for path in ("/oauth/token", "/oauth/authorize", "/login"):
        environ = {"REQUEST_METHOD": "POST", "PATH_INFO": path, "wsgi.url_scheme": "http"}
        environ |= {"CONTENT_TYPE": FORM["Content-Type"], "CONTENT_LENGTH": "65537"}
        statuses = []
        body = server.app(
            environ | {"wsgi.input": NotToBeRead()}, lambda *a, s=statuses: s.append(a[0])
        )
        assert statuses[0].startswith("413")
        assert b"at most 65536 bytes" in b"".join(body)

    page = server.visitor().open(server.web.url(state="x" * 17000))
    assert (page.status, page.location) == (414, None)


def with_noise(parameters):
    for name in parameters:
        rest = urlencode({key: value for key, value in parameters.items() if key != name}).encode()
        yield from (b"%s&%s=%s" % (rest, name.encode(), noise) for noise in NOISE)


def description_in(page):
    if page.response.headers.get("content-type") == "application/json":
        return page.response.json().get("error_description", "")
    return page.answer.get("error_description", "") if page.location else ""


def test_noise_in_any_parameter_of_any_form(server):
    visitor = server.visitor()
    sign_in = visitor.open(server.web.url())
    consent = visitor.sign_in(visitor.open(server.terminal.url()))
    secret = {"client_id": "notes-web", "client_secret": server.web.secret}
    optional = ("nonce", "prompt", "max_age", "login_hint", "id_token_hint", "claims", "resource")
    exchange = {"code": server.web.code(), "code_verifier": VERIFIER, "redirect_uri": ""}
    forms = [
        ("/oauth/authorize", server.web.request() | dict.fromkeys(optional, "")),
        ("/oauth/token", secret | exchange | {"grant_type": "authorization_code"}),
        (
            "/oauth/token",
            secret | server.web.tokens() | {"grant_type": "refresh_token", "resource": ""},
        ),
        ("/oauth/introspect", secret | {"token": ""}),
        ("/oauth/revoke", secret | {"token": ""}),
        ("/oauth/userinfo", {"access_token": ""}),
        (sign_in.action, sign_in.fields | {"username": "ada", "password": "wrong"}),
        (consent.action, consent.fields | {"decision": "allow"}),
    ]
    for url, parameters in forms:
        for body in with_noise(parameters):
            page = visitor.post(url, content=body, headers=FORM)
            assert page.status < 500, (url, body[-100:])
            # RFC 6749 §4.1.2.1 and §5.2 allow a description only these characters.
            assert re.fullmatch(r"[ !#-\[\]-~]*", description_in(page)), (url, body[-100:])


def status_of(server, request):
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        connection.sendall(request)
        return int(connection.makefile("rb").readline().split()[1])


@on_sqlite
def test_noise_in_any_header_or_path_over_a_real_socket(real_server):
    names = (b"Authorization", b"Cookie", b"Origin", b"Content-Type", b"If-None-Match", b"Range")
    values = [b"\xff\xfe", b"Basic \xff", b"Bearer \xff", b'authserver_session="\\000\\377"']
    values += [b"http://127.0.0.1:1/\xe9", b"bytes=9999999-", b"authserver_csrf=\xc3\xa9"]
    requests = [
        b"%s %s HTTP/1.1\r\nHost: %s\r\n%s: %s\r\n\r\n" % (method, path, value, name, value)
        for path in (
            b"/oauth/token",
            b"/oauth/userinfo",
            b"/login",
            b"/account",
            b"/static/style.css",
        )
        for method in (b"GET", b"POST", b"OPTIONS")
        for name in names
        for value in values
    ]
    requests += [
        b"GET %s%s HTTP/1.1\r\nHost: localhost\r\n\r\n" % (prefix, noise)
        for prefix in (b"/", b"/static/", b"/login?pending=", b"/oauth/continue?pending=")
        for noise in (*NOISE, "é".encode())
    ]
    for request in requests:
        assert status_of(real_server, request) < 500, request[:200]

    # Granian drops every cookie for this one, and the person would only see the page again.
    for cookie, is_told in (("name=Zoë", True), ("name=Zoe", False)):
        page = real_server.visitor().open("/login", headers={"Cookie": cookie.encode()})
        assert ("One of your cookies cannot be read" in page.text) == is_told


@on_sqlite
def test_a_body_of_undeclared_length_is_held_to_the_same_limit(real_server):
    def post(padding):
        chunks = iter([CREDENTIALS, b"&grant_type=client_credentials&", padding])
        return real_server.http.post(real_server.url("/oauth/token"), content=chunks, headers=FORM)

    ok(post(b"a=1"))
    assert real_server.refusal(post(b"x" * 66_000)) == ("invalid_request", "body_too_large")


@on_sqlite
def test_a_caller_cannot_pass_for_the_proxy_by_an_address_that_is_dropped(make_server):
    emptied = {"X-Forwarded-For": ""}  # as granian passes on "é, 203.0.113.7"
    server = make_server(trusted_proxies="127.0.0.1")
    response = server.indexer.post("/oauth/token", emptied, grant_type="client_credentials")
    assert server.refusal(response) == ("invalid_request", "forwarded_for_empty")
    assert server.get("/login", headers=emptied).status_code == 400
    assert make_server().get("/login", headers=emptied).status_code == 200


@on_sqlite
def test_an_unknown_path_answers_as_a_page_or_as_the_api(server):
    assert "There is no such page" in server.visitor().open("/nowhere").text
    response = server.get("/api/v1/nowhere")
    assert (response.status_code, response.json()["error"]["code"]) == (404, "NOT_FOUND")
