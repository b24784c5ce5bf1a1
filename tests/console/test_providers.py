import pytest

from tests.federation.brands import Entra, GitHub, Google
from tests.federation.lms import Platform
from tests.federation.stand_in import CLIENT_ID, SECRET, StandIn
from tests.federation.support import profile, through
from tests.support.programs import on_sqlite

pytestmark = on_sqlite


@pytest.fixture
def corp(server, stopping):
    return stopping(StandIn(server.clock))


def outcome(root, provider="corp"):
    return root.press(root.open("/provider", provider=provider), "Test the connection").main


def test_a_provider_is_declared_tested_and_signed_in_with(server, root, corp):
    form = root.follow(root.open("/providers"), "New provider", "OpenID Connect")
    typed = {"id": "corp", "issuer": corp.url, "client_id": CLIENT_ID, "client_secret": "mistyped"}

    page = root.press(form, "Create provider", create_accounts=True, **typed)

    assert server.url("/login/corp/callback") in page.text
    assert "Client id and secret Failed It answered invalid_client." in outcome(root)
    page = root.do(page, "Edit", "Save", client_secret=SECRET)
    assert SECRET not in root.follow(page, "Edit").typed.values()
    root.do(page, "Edit", "Save", name="Corp")
    assert outcome(root).count("Passed") == 3
    assert profile(through(server))["name"] == "Pat Upstream"


_APP = {"client_id": "ours", "client_secret": "a-secret"}
_ENDPOINT = "https://corp.example.com/endpoint"
_FILLED_IN = {
    "google": _APP,
    "github": _APP,
    "entra": _APP | {"tenant": "common"},
    "atproto": {},
    "oauth2": _APP
    | dict.fromkeys(("authorization_endpoint", "token_endpoint", "userinfo_endpoint"), _ENDPOINT),
    "lti": {"client_id": "ours", "deployment_ids": "1"}
    | dict.fromkeys(("issuer", "authorization_endpoint", "jwks_uri"), _ENDPOINT)
    | dict.fromkeys(("instructor_role", "learner_role"), "reader"),
}


def test_every_other_type_is_declared_and_deleted(root):
    for name, typed in _FILLED_IN.items():
        form = root.open(f"/providers/new/{name}")

        page = root.press(form, "Create provider", id="corp", **typed)

        assert page.faults == {}
        assert root.api("GET", "/providers/corp")["type"] == name
        root.do(page, "Delete", "Delete")
        assert root.api.items("/providers") == []


@pytest.mark.parametrize(
    ("path", "fault", "says"),
    [
        ("/.well-known/openid-configuration", ("", 404), "Discovery Failed"),
        ("/.well-known/openid-configuration", {"issuer": "https://other"}, "'https://other'"),
        ("/keys", {"keys": []}, "Keys Failed"),
        ("/token", {"access_token": "anything"}, "It gave a token for a made-up code."),
    ],
)
def test_the_test_names_the_step_that_fails_and_trusts_no_cache(
    server, root, corp, path, fault, says
):
    corp.declare(server, create_accounts=True)
    through(server)
    corp.faults[path] = fault

    assert says in outcome(root)


@pytest.mark.parametrize("brand", [Google, GitHub, Entra])
def test_each_brand_passes_until_its_secret_is_wrong(server, root, stopping, brand):
    stand_in = stopping(brand(server.clock))
    stand_in.declare(server)
    assert "Client id and secret Passed" in outcome(root)

    stand_in.declare(server, client_secret="stale")

    assert "Client id and secret Failed" in outcome(root)


def test_a_platform_is_tested_by_its_keys(server, root, stopping):
    platform = stopping(Platform(server)).declare()
    assert "Keys Passed" in outcome(root, "lms")

    platform.declare(jwks_uri=f"{platform.url}/gone")

    assert "Keys Failed" in outcome(root, "lms")


def test_a_secret_that_is_about_to_expire_is_warned_of(server, root, corp):
    corp.declare(server)
    assert "for the provider" not in root.open("").text

    root.press(
        root.open("/provider/edit", provider="corp"), "Save", secret_expires_at="2020-01-02T03:04"
    )

    assert "The secret for the provider Corp expired on 2 Jan 2020, 03:04 UTC" in root.open("").text
