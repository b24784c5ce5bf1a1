from base64 import b64encode

import pytest

from tests.support.application import VERIFIER, ok
from tests.support.programs import on_sqlite

SERVICE = {"grant_types": ["client_credentials"]}


def ask(server, basic=None, **form):
    headers = {"Authorization": b"Basic " + b64encode(basic)} if basic is not None else {}
    form = {"grant_type": "client_credentials"} | form
    return server.http.post(server.url("/oauth/token"), data=form, headers=headers)


@on_sqlite
def test_a_secret_may_come_by_basic_or_in_the_form(server):
    server.declare(**SERVICE)
    ok(ask(server, b"app:app-secret"))
    ok(ask(server, b"app:app-secret", client_id="app"))
    ok(ask(server, client_id="app", client_secret="app-secret"))


@on_sqlite
@pytest.mark.parametrize("method", ["client_secret_basic", "client_secret_post"])
def test_a_client_that_names_a_method_must_use_it(server, method):
    server.declare(token_endpoint_auth_method=method, **SERVICE)
    answers = {
        "client_secret_basic": ask(server, b"app:app-secret"),
        "client_secret_post": ask(server, client_id="app", client_secret="app-secret"),
    }
    ok(answers.pop(method))
    assert server.refusal(*answers.values()) == ("invalid_client", "auth_method_not_allowed")


@pytest.mark.parametrize(
    ("basic", "form", "reason"),
    [
        (None, {}, "client_missing"),
        (b"nobody:secret", {}, "client_unknown"),
        (b":", {}, "client_unknown"),
        (b"indexer:wrong", {}, "secret_wrong"),
        ("indexer:é".encode(), {}, "secret_wrong"),
        (b"indexer:%00", {}, "secret_wrong"),
        (b"indexer:example-secret-for-indexer", {"client_id": "notes-web"}, "client_id_mismatch"),
        (b"notes-cli:secret", {}, "public_client_sent_secret"),
        (b"indexer", {}, "basic_malformed"),
        (b"indexer:\xff", {}, "basic_malformed"),
    ],
)
@on_sqlite
def test_failed_authentication_is_a_401_with_a_challenge(server, basic, form, reason):
    response = ask(server, basic, **form)
    assert server.refusal(response) == ("invalid_client", reason)
    assert response.status_code == 401
    assert response.headers["www-authenticate"].startswith("Basic ")


@on_sqlite
def test_two_methods_at_once_are_refused(server):
    response = ask(server, b"indexer:example-secret-for-indexer", client_secret="x")
    assert server.refusal(response) == ("invalid_request", "two_auth_methods")


@on_sqlite
def test_credentials_in_the_query_do_not_count(server):
    query = "?client_id=indexer&client_secret=example-secret-for-indexer"
    response = server.http.post(
        server.url("/oauth/token" + query), data={"grant_type": "client_credentials"}
    )
    assert server.refusal(response) == ("invalid_client", "client_missing")


@on_sqlite
def test_c4_basic_credentials_are_read_encoded_or_raw(server):
    server.declare("my:app", client_secret="a+b/c= %", **SERVICE)
    server.declare("plain+app", client_secret="x+y", **SERVICE)
    ok(ask(server, b"my%3Aapp:a%2Bb%2Fc%3D+%25"))
    ok(ask(server, b"my%3Aapp:a+b/c= %"))
    ok(ask(server, b"plain+app:x+y"))


@on_sqlite
def test_c5_a_public_clients_empty_secret_counts_as_absent(server):
    ok(server.terminal.redeem(server.terminal.code(), client_secret=""))
    form = {"code": server.terminal.code(redirect_uri=None), "code_verifier": VERIFIER}
    ok(ask(server, b"notes-cli:", grant_type="authorization_code", **form))
    for response in (ask(server, b"indexer:"), ask(server, client_id="indexer", client_secret="")):
        assert server.refusal(response) == ("invalid_client", "secret_missing")


def test_c6_failed_authentication_neither_spends_a_code_nor_counts_as_its_reuse(server):
    app = server.declare(token_endpoint_auth_method="client_secret_post")
    code = app.code(redirect_uri=None)
    assert server.refusal(app.redeem(code)) == ("invalid_client", "auth_method_not_allowed")
    form = {"code": code, "code_verifier": VERIFIER, "client_id": "app"}
    tokens = ok(ask(server, grant_type="authorization_code", client_secret="app-secret", **form))
    assert server.refusal(app.redeem(code)) == ("invalid_client", "auth_method_not_allowed")
    ok(server.userinfo(tokens))


def test_two_secrets_overlap_during_a_change(server):
    server.declare(client_secret="new", previous_client_secret="old", **SERVICE)
    ok(ask(server, b"app:old"))
    ok(ask(server, b"app:new"))
    server.declare(client_secret="new", **SERVICE)
    assert server.refusal(ask(server, b"app:old")) == ("invalid_client", "secret_wrong")
    ok(ask(server, b"app:new"))
