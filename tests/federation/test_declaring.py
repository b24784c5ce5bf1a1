"""Declaring providers, by manifest, API and command."""

from tests.federation.stand_in import SECRET
from tests.federation.support import through
from tests.support.api import Api, as_admin, new_admin
from tests.support.front_end import signed_in
from tests.support.programs import on_sqlite

GOOGLE = {"id": "google", "type": "google", "client_id": "id", "client_secret": "s3cret"}
SKY = {"id": "sky", "type": "atproto"}
PLAIN = GOOGLE | {"id": "plain", "type": "oauth2"}
PLAIN |= {
    f"{name}_endpoint": f"https://plain.example/{name}"
    for name in ("authorization", "token", "userinfo")
}
LTI = {"id": "lms", "type": "lti", "issuer": "https://lms.example", "client_id": "1"}
LTI |= {"authorization_endpoint": "https://lms.example/auth", "jwks_uri": "https://lms.example/k"}
LTI |= {"deployment_ids": ["1"], "instructor_role": "author", "learner_role": "reader"}


def test_a_manifest_declares_exports_and_prunes_without_showing_the_secret(server, corp):
    created = corp.declare(server, create_accounts=True, rules=[{"roles": ["reader"]}])
    assert '+ [[providers]] "corp"' in created
    assert "No changes" in corp.declare(server, create_accounts=True, rules=[{"roles": ["reader"]}])
    exported = server.run("export")
    assert "No changes" in server.apply(exported)
    assert through(server)
    assert SECRET not in created + exported + str(server.events()) + server.run(
        "providers", "show", "corp"
    )
    assert "client_secret: changed" in corp.declare(server, client_secret="new")
    without = exported.replace(
        exported[exported.index("[[providers]]") : exported.index("[[clients]]")], ""
    )
    assert '- [[providers]] "corp"' in server.run("apply", "--prune", server.manifest(without))
    assert server.visitor().open("/login/corp").status == 404


def test_the_api_creates_changes_and_deletes(server):
    admin = as_admin(server)
    created = admin("POST", "/providers", GOOGLE)
    assert created["redirect_uri"] == server.url("/login/google/callback")
    assert admin.refused("POST", "/providers", GOOGLE)[0] == 409
    assert admin("PATCH", "/providers/google", {"trust_email": True})["trust_email"]
    assert "Continue with Google" in server.visitor().open("/login").text
    elsewhere = {"issuer": "https://mine.example"}
    assert "give it again" in admin.refused("PATCH", "/providers/google", elsewhere)[1]
    admin("PATCH", "/providers/google", elsewhere | {"client_secret": "another"})
    server.declare(provider="google")
    assert 'it names the provider "google"' in admin.refused("DELETE", "/providers/google")[1]
    server.declare()
    admin("DELETE", "/providers/google")
    assert admin.items("/providers") == []


@on_sqlite
def test_a_declaration_that_cannot_work_is_refused_by_name(server):
    admin = as_admin(server)
    server.apply('[[roles]]\nname = "boss"\ngrant_paths = ["admin"]')
    admin("POST", "/providers", LTI)
    admin("POST", "/providers", SKY)
    admin("POST", "/providers", PLAIN)
    for body, cause in [
        (GOOGLE | {"id": "a/b"}, "id: must be up to 64 letters"),
        (GOOGLE | {"type": "oidc"}, "the type oidc needs issuer"),
        (
            GOOGLE | {"tenants": ["x"], "create_accounts": True},
            "tenants does not go with the type google",
        ),
        (GOOGLE | {"client_secret": None}, "it needs either a client_secret"),
        (GOOGLE | {"client_secret": None, "keep_secret": True}, "there is no secret to keep"),
        (GOOGLE | {"domains": ["example.org"]}, "limit create_accounts, which is off"),
        (GOOGLE | {"issuer": "http://plain.example"}, "must be an https URL"),
        (GOOGLE | {"authorization_parameters": {"state": "x"}}, "state is set by the server"),
        (GOOGLE | {"rules": [{"roles": ["admin"]}]}, 'the role "admin", which would not exist'),
        (GOOGLE | {"rules": [{"roles": ["boss"]}]}, 'lacks "system" among its grant_paths'),
        (LTI | {"id": "b", "target_link_uris": ["https://app.example*"]}, "a * only at the end"),
        (LTI | {"id": "b", "jwks_uri": "https://mine.example/k"}, "this issuer, with other keys"),
        (SKY | {"id": "b", "plc_directory": "https://mine.example"}, "another plc_directory"),
        (
            PLAIN | {"id": "b", "userinfo_endpoint": "https://b.example/"},
            "another userinfo",
        ),
    ]:
        assert cause in admin.refused("POST", "/providers", body)[1]
    assert 'providers "lms"' in admin.refused("DELETE", "/roles/author")[1]


@on_sqlite
def test_it_takes_the_rights_that_a_provider_has(server):
    server.apply('[[admin_roles]]\nname = "sso"\nabilities = ["providers:*"]')
    refused = new_admin(server, "sam", "sso").send("POST", "/providers", GOOGLE)
    assert (refused.status_code, server.reason(refused)) == (403, "beyond_own_rights")
    by_key = Api(server, "/api/v1/admin", token=signed_in(server, "root", kind="admin").new_key())
    assert server.reason(by_key.send("POST", "/providers", GOOGLE)) == "api_key_not_accepted"
