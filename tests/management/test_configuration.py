"""Roles, abilities, resources and clients, by API, command and manifest."""

import pytest

from tests.support.api import as_admin, as_user
from tests.support.application import ACTIVITY, GRADES, NOTES, access_claims, ok
from tests.support.programs import EXAMPLE_MANIFEST, on_sqlite
from tests.support.servers import CHEAP_HASHING, run_command


@pytest.fixture
def admin(server):
    return as_admin(server)


def path_of(admin, audience):
    return "/resources/" + next(
        each["id"] for each in admin.items("/resources") if each["audience"] == audience
    )


def abilities_of_bo(server):
    return access_claims(server.web.tokens("bo"))["abilities"]


def test_an_ability_and_a_role_from_creation_to_deletion(server, admin):
    notes = path_of(admin, NOTES)
    admin("POST", f"{notes}/abilities", {"name": "notes:share"})
    admin("POST", "/roles", {"name": "sharer", "description": "Shares"})
    admin("PUT", "/roles/sharer/abilities/notes:share")
    admin("POST", "/grants", {"role": "sharer", "user": "bo"})
    assert abilities_of_bo(server) == ["notes:read", "notes:share"]

    renamed = admin("PATCH", "/roles/sharer", {"name": "publisher"})
    assert (renamed["description"], renamed["abilities"]) == ("Shares", ["notes:share"])
    admin("PATCH", f"{notes}/abilities/notes:share", {"name": "notes:publish"})
    scopes = admin("PATCH", f"{notes}/abilities/notes:read", {"name": "notes:view"})["scopes"]
    assert scopes["notes.read"]["abilities"] == ["notes:view"]
    assert abilities_of_bo(server) == ["notes:publish", "notes:view"]

    assert (
        'roles "publisher": the ability'
        in admin.refused("DELETE", f"{notes}/abilities/notes:publish")[1]
    )
    admin("DELETE", "/roles/publisher/abilities/notes:publish")
    assert "notes:publish" not in admin("DELETE", f"{notes}/abilities/notes:publish")["abilities"]
    tokens = server.web.tokens("bo")
    admin("DELETE", "/roles/publisher")
    assert server.refusal(server.userinfo(tokens)) == ("invalid_token", "token_revoked")
    assert access_claims(server.web.tokens("bo"))["roles"] == ["reader"]


def test_what_would_not_fit_together_is_refused_by_name_and_changes_nothing(server, admin):
    server.apply(
        '[[roles]]\nname = "wanted"\n[[roles]]\nname = "offered"\n'
        '[[roles]]\nname = "host"\nmay_offer = ["offered"]'
    )
    server.declare(required_roles=["wanted"])
    before, grades = server.run("export"), path_of(admin, GRADES)
    for method, path, body, cause in (
        ("POST", "/roles", {"name": "reader"}, '"reader" is taken'),
        ("PATCH", "/roles/grader", {"name": "reader"}, '"reader" is taken'),
        ("PATCH", "/roles/reader", {"inherits": ["author"]}, "goes round in a circle"),
        ("PATCH", "/roles/reader", {"abilities": None}, "abilities: must be a list"),
        ("PATCH", "/roles/reader", {"abilitys": []}, 'did you mean "abilities"'),
        ("PUT", "/roles/reader/abilities/notes:raed", None, '"notes:raed" is not declared'),
        ("DELETE", "/roles/author/abilities/notes:read", None, "does not itself list"),
        ("DELETE", "/roles/reader", None, '"author" inherits "reader"'),
        ("DELETE", "/roles/wanted", None, 'clients "app": it names the role "wanted"'),
        ("PATCH", "/roles/offered", {"name": "other"}, 'roles "host": may_offer names'),
        ("POST", "/resources", {"audience": NOTES + "/"}, "has this audience already"),
        ("POST", "/resources", {"audience": "urn:" + "x" * 300}, "at most 255 characters"),
        (
            "PATCH",
            f"{grades}/abilities/grades:read",
            {"name": "notes:delete"},
            "would gain another",
        ),
        ("PATCH", "/roles/reader", {"object_kinds": ["a"]}, "first revoke its grants"),
        ("POST", "/grants", {"role": "reader", "client": "notes-web"}, "only a client with"),
        (
            "POST",
            "/clients",
            {"client_id": admin("GET", "/admins/root")["id"], "grant_types": []},
            "an account's id",
        ),
        ("POST", "/users", {"username": "\ufdfa" * 100}, "once it is normalised"),
        ("DELETE", grades, None, "uses this resource"),
        ("PATCH", path_of(admin, NOTES), {"scopes": {}}, 'the scope "notes.read" is not declared'),
        ("PATCH", "/resources/management", {"name": "Mine"}, "is built in"),
        ("POST", "/clients", {"client_id": "indexer", "grant_types": []}, '"indexer" is taken'),
        ("POST", "/clients/notes-cli/secrets", None, "a public client has no secret"),
        ("POST", "/activities", {"id": "x", "url": ACTIVITY, "resource": GRADES}, "has that url"),
    ):
        assert cause in admin.refused(method, path, body)[1]
    assert server.run("export") == before


@on_sqlite
def test_protected_roles_and_abilities_keep_their_names(server, admin):
    notes = path_of(admin, NOTES)
    admin("PATCH", "/roles/grader", {"protected": True})
    admin("PATCH", f"{notes}/abilities/notes:delete", {"protected": True})
    for path, name in (
        ("/roles/grader", "other"),
        ("/roles/everyone", "other"),
        ("/admin-roles/viewer", "other"),
        (f"{notes}/abilities/notes:delete", "notes:other"),
    ):
        for method, body in (("PATCH", {"name": name}), ("DELETE", None)):
            status, message = admin.refused(method, path, body)
            assert (status, "protected from renaming and deletion" in message) == (409, True)
    dropped = server.manifest(EXAMPLE_MANIFEST.read_text().replace(', "notes:delete"]', "]"))
    assert '"notes:delete" is protected' in server.attempt("apply", dropped).stderr
    admin("PUT", "/roles/grader/abilities/notes:read")

    for path in ("/roles/grader", f"{notes}/abilities/notes:delete"):
        assert server.reason(admin.send("PATCH", path, {"protected": False})) == "not_on_machine"
    server.run("roles", "update", "grader", "--no-protected")
    admin("DELETE", "/roles/grader")


@pytest.mark.parametrize("client_id", ["job", "spiffe:/jobs/nightly"])
def test_a_clients_secret_is_shown_once_and_rotates_with_overlap(server, admin, client_id):
    path = f"/clients/{client_id}"
    first = admin(
        "POST", "/clients", {"client_id": client_id, "grant_types": ["client_credentials"]}
    )["client_secret"]
    second = admin("POST", f"{path}/secrets")["client_secret"]
    changed = admin("PATCH", path, {"resources": [NOTES]})
    assert (changed["secrets"], first.isalnum()) == (2, True)
    assert first not in str([changed, admin.items("/clients"), server.events()])

    def token(secret):
        form = {"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret}
        return server.http.post(server.url("/oauth/token"), data=form)

    ok(token(first))
    admin("DELETE", f"{path}/secrets/previous")
    assert server.refusal(token(first)) == ("invalid_client", "secret_wrong")
    issued = ok(token(second))["access_token"]
    admin("DELETE", path)
    assert server.refusal(token(second)) == ("invalid_client", "client_unknown")
    assert server.web.introspect(issued) == {"active": False}


def test_deleting_an_activity_ends_its_agents_tokens(server, admin):
    tokens = server.agent.tokens()
    assert admin("PATCH", "/activities/limits-1", {"name": "Limits"})["url"] == ACTIVITY
    admin("DELETE", "/activities/limits-1")
    assert server.indexer.introspect(tokens["access_token"]) == {"active": False}
    assert server.refusal(server.agent.refresh(tokens)) == (
        "invalid_grant",
        "refresh_token_unknown",
    )


def test_commands_do_what_the_api_does(server, admin):
    wiki = "https://wiki.example.com"
    server.run("resources", "create", wiki, "--abilities", "pages:read", "--scopes", '{"read": {}}')
    server.run("abilities", "create", wiki, "pages:edit", "--protected")
    server.run("roles", "create", "scribe", "--abilities", "pages:*", "--inherits", "reader")
    made = server.data(
        "clients",
        "create",
        "bot",
        "--grant-types",
        "client_credentials",
        "--resources",
        wiki,
        "--roles",
        "scribe",
    )
    claims = access_claims(ok(server.application("bot", made["client_secret"]).own_token()))
    assert claims["abilities"] == ["pages:edit", "pages:read"]

    server.run("roles", "update", "scribe", "--inherits", "")
    assert server.data("roles", "show", "scribe") == admin("GET", "/roles/scribe")
    assert server.data("clients", "list") == admin.items("/clients")
    assert server.run("roles", "list").splitlines()[-1].split() == ["scribe", "-", "pages:*"]
    assert "not valid JSON" in server.attempt("resources", "update", wiki, "--scopes", "{").stderr


def test_an_export_applies_back_here_and_elsewhere(server, admin, tmp_path):
    admin(
        "POST", "/roles", {"name": "pro", "conferred_when": [{"plan": ["a"]}], "object_kinds": []}
    )
    admin("PATCH", "/users/bo", {"name": 'Bö "${HOME}" $${X} [users]'})
    admin("PATCH", "/users/bo/attributes", {"attributes": {"plan": "a"}})
    admin("POST", "/grants", {"role": "grader", "user": "bo"})
    admin("PATCH", path_of(admin, GRADES), {"claims": {"https://x.example/plan": "plan"}})
    admin("PATCH", "/clients/course-agent", {"grant_types": ["authorization_code"]})
    admin("PATCH", "/clients/indexer", {"manages": {"attributes": ["plan"]}})
    admin("POST", "/roles", {"name": "beta", "grant_paths": ["self_service"]})
    as_user(server)("PUT", "/roles/beta", {"enabled": True})
    exported = server.run("export")
    assert "argon2" not in exported
    assert "client_secret" not in exported
    assert server.apply(exported) == "No changes.\n"
    ok(server.indexer.own_token())

    elsewhere = CHEAP_HASHING | {"AUTHSERVER_DATA_DIR": str(tmp_path / "elsewhere")}
    assert run_command(elsewhere, "apply", server.manifest(exported)).exit_code == 0
    assert run_command(elsewhere, "export").stdout == exported


def test_prune_removes_only_what_a_manifest_made(server, admin):
    admin("POST", "/users", {"username": "by-api"})
    admin("POST", "/roles", {"name": "by-api"})
    server.apply('[[users]]\nusername = "by-api"')  # naming it does not make it the manifest's
    kept = server.manifest('[[admins]]\nusername = "ROOT"\nadmin_roles = ["admin"]')
    planned = server.data("apply", kept, "--prune", "--dry-run")["changes"]
    assert len(server.data("users", "list")) == 3
    assert server.data("apply", kept, "--prune")["changes"] == planned
    assert sum(change["action"] == "remove" for change in planned) == 12

    assert [user["username"] for user in admin.items("/users")] == ["by-api"]
    assert [role["name"] for role in admin.items("/roles")] == ["by-api", "everyone"]
    assert [each["audience"] for each in admin.items("/resources")] == [
        "management",
        "self-service",
    ]
    assert admin.items("/clients") == admin.items("/activities") == []


def test_prune_stops_at_what_something_else_relies_on(server, admin):
    admin("POST", "/roles", {"name": "mine", "inherits": ["reader"]})
    before = server.run("export")
    assert (
        '"mine" inherits "reader"'
        in server.attempt("apply", server.manifest("clients = []"), "--prune").stderr
    )
    assert server.run("export") == before


def test_a_renamed_ability_stays_with_those_who_held_it_by_wildcard_or_by_a_shared_name(
    server, admin
):
    grades = path_of(admin, GRADES)
    admin("PATCH", f"{grades}/abilities/grades:read", {"name": "marks:read"})
    admin("POST", f"{grades}/abilities", {"name": "users:read"})
    admin("PUT", "/roles/grader/abilities/users:read")
    admin("PATCH", f"{grades}/abilities/users:read", {"name": "pupils:read"})
    claims = access_claims(ok(server.indexer.own_token(resource=GRADES)))
    assert claims["abilities"] == ["grades:update", "marks:read", "pupils:read"]


def test_a_client_deleted_in_mid_authorization_gets_a_refusal(server):
    visitor = as_user(server).visitor
    write = server.services.database.write

    def delete_first(origin, **options):
        server.services.database.write = write
        server.run("clients", "delete", "notes-web")
        return write(origin, **options)

    server.services.database.write = delete_first
    assert server.reason(visitor.open(server.web.url()).response) == "client_deleted"
