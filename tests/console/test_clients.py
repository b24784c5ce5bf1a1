import re
import shlex
import tomllib

import pytest

from tests.agents.support import register
from tests.console.operator import Operator
from tests.support.application import access_claims, ok
from tests.support.programs import on_sqlite

NOTES, CALLBACK = "https://notes.example.com", "https://wiki.example.com/cb"


def secret_on(page):
    return re.search(r"Client secret (\S+)", page.text)[1]


def test_a_web_client_shows_its_secret_once_with_settings_to_paste(server, root):
    form = root.follow(root.open("/clients"), "New client", "Web application")

    made = root.press(form, "Create client", client_id="wiki", redirect_uris=CALLBACK)

    secret = secret_on(made)
    assert server.application("wiki", secret, CALLBACK).tokens()["id_token"]
    assert f"OIDC_CLIENT_SECRET={secret}" in shlex.split(made.settings_for("Environment"))
    for_proxy = tomllib.loads(made.settings_for("oauth2-proxy"))
    assert (for_proxy["client_secret"], for_proxy["redirect_url"]) == (secret, CALLBACK)
    assert for_proxy["cookie_secure"] is True
    assert made.response.headers["cache-control"] == "no-store"
    assert secret not in root.follow(made, "Go to the client").response.text


@pytest.mark.parametrize(
    ("kind", "uri"), [("single-page", CALLBACK), ("native", "http://127.0.0.1/cb")]
)
def test_a_public_client_has_no_secret_and_must_use_pkce(server, root, kind, uri):
    page = root.press(
        root.open(f"/clients/new/{kind}"), "Create client", client_id="wiki", redirect_uris=uri
    )

    application = server.application("wiki", None, uri)
    assert "it is a public client" in page.text
    assert application.tokens()["refresh_token"]
    plain = application.url(code_challenge=None, code_challenge_method=None)
    assert server.reason(server.visitor().open(plain).response) == "code_challenge_missing"


def test_a_service_gets_the_abilities_of_the_role_that_it_is_granted(server, root):
    form = root.open("/clients/new/service")
    made = root.press(form, "Create client", client_id="backup", resources=[NOTES])

    root.do(root.follow(made, "Go to the client"), "Grant a role", "Grant", role="reader")

    tokens = ok(server.application("backup", secret_on(made)).own_token())
    assert access_claims(tokens)["abilities"] == ["notes:read"]


def test_an_agent_runs_on_an_activity_that_the_console_added(server, root):
    resource = root.open("/resource", resource=NOTES)
    root.do(resource, "New activity", "Add activity", id="quiz", url=CALLBACK)

    root.press(root.open("/clients/new/agent"), "Create client", client_id="a", resources=[NOTES])

    tokens = server.application("a", None, CALLBACK).tokens(scope=None)
    assert access_claims(tokens)["activity_id"] == "quiz"


def test_both_secrets_work_during_the_overlap(server, root):
    client = root.open("/client", client_id="indexer")

    made = root.do(client, "Rotate", "Make a new secret", overlap="1h", expires_in="10d")

    renewed = server.application("indexer", secret_on(made))
    assert ok(renewed.own_token())
    assert ok(server.indexer.own_token())
    assert "The secret of the client indexer expires on" in root.open("").text
    server.clock.advance(3601)
    assert server.refusal(server.indexer.own_token()) == ("invalid_client", "secret_expired")
    assert ok(renewed.own_token())


def test_the_previous_secret_is_ended_early(server, root):
    made = root.do(root.open("/client", client_id="indexer"), "Rotate", "Make a new secret")

    root.do(root.follow(made, "Go to the client"), "End the previous secret", "End it")

    assert server.refusal(server.indexer.own_token()) == ("invalid_client", "secret_wrong")
    assert ok(server.application("indexer", secret_on(made)).own_token())


def test_a_client_is_disabled_enabled_and_deleted(server, root):
    page = root.do(root.open("/client", client_id="indexer"), "Disable", "Disable")
    assert server.refusal(server.indexer.own_token()) == ("invalid_client", "client_disabled")

    page = root.do(page, "Enable", "Enable")
    assert "It was disabled at the time." in page.text
    assert ok(server.indexer.own_token())

    root.do(page, "Delete", "Delete")
    assert server.refusal(server.indexer.own_token()) == ("invalid_client", "client_unknown")


def test_a_service_is_given_an_admin_role_and_loses_it(server, root):
    management = server.url("/api/v1/admin")
    page = root.open("/client", client_id="indexer")

    page = root.do(page, "Grant an admin role", "Grant", role="viewer")

    tokens = ok(server.indexer.own_token(resource=management))
    assert "users:read" in access_claims(tokens)["abilities"]
    root.do(page, "Revoke viewer", "Revoke")
    assert server.refusal(server.indexer.own_token(resource=management))[0] == "invalid_target"


def test_a_refusal_shows_what_was_sent_beside_what_is_registered(server, root):
    server.visitor().open(server.web.url(redirect_uri=f"{NOTES}/callback/"))
    server.application("notes-web", "a stale secret").token("refresh_token", refresh_token="x")

    text = root.open("/client", client_id="notes-web").text

    assert f"Sent as redirect_uri {NOTES}/callback/ Registered {NOTES}/callback " in text
    assert "It sent a secret that is not its own." in text
    assert "a stale secret" not in text
    assert "redirect_uri_unregistered" not in root.open("/client", client_id="notes-cli").text


@on_sqlite
def test_nothing_that_a_stranger_wrote_is_offered_for_pasting(make_server):
    server = make_server(client_registration="open")
    stranger = register(
        server,
        token_endpoint_auth_method="client_secret_basic",
        redirect_uris=["https://app.example.com/$(id)"],
    )

    page = Operator(server).open("/client", client_id=stranger.client_id)

    assert "Registered itself" in page.text
    assert "Copy the settings for" not in page.text
    assert "Edit" not in page.links  # it would always be refused


@on_sqlite
def test_no_settings_are_offered_with_which_a_sign_in_would_be_refused(server, root):
    wiki = server.declare("wiki", require_pushed_authorization_requests=True)

    assert server.reason(server.visitor().open(wiki.url()).response) == "push_required"
    assert "Copy the settings for" not in root.open("/client", client_id="wiki").text


@on_sqlite
def test_no_settings_are_offered_in_which_an_id_would_read_a_file(server, root):
    server.declare("$__file{/etc/hostname}")

    page = root.open("/client", client_id="$__file{/etc/hostname}")

    assert "OIDC_CLIENT_ID=$__file{/etc/hostname}" in shlex.split(page.settings_for("Environment"))
    assert "Grafana" not in page.text
    assert "Apache" not in page.text


@on_sqlite
def test_refusals_say_who_and_from_where_only_to_readers_of_the_audit_log(server, root):
    server.declare("staff", required_roles=["grader"])
    server.visitor().go_through(server.application("staff").url(prompt="login"), "ada", None)
    helper = Operator.with_abilities(server, "clients:read")

    (whole,), (shown,) = (each.api.items("/clients/staff/refusals") for each in (root, helper))

    assert (whole["actor"][:5], whole["address"]) == ("user:", "127.0.0.1")
    assert shown == whole | {"actor": "user", "address": None}
    assert "role_required" in helper.open("/client", client_id="staff").text
