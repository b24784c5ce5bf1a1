import pytest

from tests.support.api import Api, as_admin, as_user, new_user
from tests.support.application import access_claims, ok
from tests.support.programs import on_sqlite


@pytest.fixture
def ada(server):
    """With a second persona, `countess`, who is a reader."""
    api = as_user(server)
    api.second = api("POST", "/personas", {"username": "countess", "display_name": "The Countess"})[
        "id"
    ]
    server.run("roles", "grant", "reader", "--user", "ada", "--persona", "countess")
    return api


def test_a_user_with_several_personas_picks_one_when_authorizing(server, ada):
    page = ada.visitor.open(server.terminal.url(scope="notes.read notes.write"))
    assert "Ada Example ada" in page.text
    assert "The Countess countess" in page.text
    strangers = ada.visitor.submit(page, persona=as_user(server, "bo").persona)
    assert "Continue as" in strangers.text

    back = ada.visitor.submit(ada.visitor.submit(page, persona=ada.second), decision="allow")
    tokens = ok(server.terminal.redeem(back.answer["code"]))
    for claims in map(access_claims, (tokens, ok(server.terminal.refresh(tokens)))):
        assert (claims["persona"], claims["abilities"]) == (ada.second, ["notes:read"])


@on_sqlite
def test_a_client_can_name_the_persona(server, ada):
    first, second = (
        access_claims(server.web.tokens(acting=name)) for name in (ada.persona, "Countess")
    )
    assert (first["roles"], second["roles"]) == (["author"], ["reader"])
    assert first["sub"] == second["sub"]
    for name in ("nobody", "bo"):
        assert (
            server.reason(ada.visitor.open(server.web.url(acting=name)).response)
            == "persona_unknown"
        )
    assert (
        ada.visitor.open(server.web.url(prompt="none")).answer["error"]
        == "account_selection_required"
    )
    assert "code" in ada.visitor.open(server.agent.url()).answer


@on_sqlite
def test_consent_for_one_persona_is_none_for_another(server, ada):
    def asking_as(name, **parameters):
        return ada.visitor.open(server.terminal.url(acting=name, **parameters))

    writing = {"scope": "notes.write"}
    ada.visitor.submit(asking_as("countess", **writing), decision="allow")
    assert "code" in asking_as("countess", prompt="none", **writing).answer
    assert asking_as("ada", prompt="none", **writing).answer.get("error") == "consent_required"

    page = asking_as("ada", scope="notes.read")
    assert "as your persona ada" in page.text
    swapped = asking_as("countess", scope="notes.read")
    assert ada.visitor.submit(
        swapped, decision="allow", shown=page.fields["shown"]
    ).asks_for_consent
    assert "code" in ada.visitor.submit(page, decision="allow").answer
    assert asking_as("ada", prompt="none", **writing).answer.get("error") == "consent_required"


@on_sqlite
def test_another_partys_client_cannot_test_whose_a_persona_is(server, ada):
    own, others = (
        ada.visitor.open(server.terminal.url(acting=name, prompt="none")).answer
        for name in ("countess", "bo")
    )
    assert own == others
    page = ada.visitor.open(server.terminal.url(acting="bo"))
    back = ada.visitor.submit(ada.visitor.submit(page, persona=ada.second), decision="allow")
    assert access_claims(ok(server.terminal.redeem(back.answer["code"])))["persona"] == ada.second


@on_sqlite
def test_only_what_a_persona_does_needs_one_to_be_named(server, ada):
    assert len(ada.items("/personas")) == 2
    assert ada.refused("GET", "/grants") == (400, "acting: name one of your personas")
    assert [grant["role"] for grant in ada.items("/grants", acting="countess")] == ["reader"]
    assert ada.refused("GET", "/grants", acting="bo") == ada.refused(
        "GET", "/grants", acting="nobody"
    )

    token = server.web.tokens(acting="countess", resource=server.issuer)["access_token"]
    by_token = Api(server, "/api/v1/account", token=token)
    assert [grant["role"] for grant in by_token.items("/grants")] == ["reader"]
    assert server.reason(by_token.send("GET", "/grants", acting="ada")) == "another_persona"


def test_a_role_is_revoked_from_every_persona_unless_one_is_named(server, ada):
    server.run("roles", "grant", "reader", "--user", "ada")
    assert len(server.data("roles", "revoke", "reader", "--user", "ada")) == 2


def test_personas_are_renamed_and_deleted_by_their_owner_alone(server, ada):
    bo, tokens = as_user(server, "bo"), server.web.tokens(acting="countess")
    for method, body in (("PATCH", {"display_name": "Mine"}), ("DELETE", None)):
        unknown = bo.refused(method, "/personas/nonsense", body)
        assert bo.refused(method, f"/personas/{ada.second}", body) == unknown
        assert unknown[0] == 404
    assert ada.refused("PATCH", "/personas/countess", {"username": "BO"}) == (
        409,
        'the username "BO" is taken',
    )
    renamed = ada("PATCH", "/personas/countess", {"username": "lovelace"})
    assert renamed == {"id": ada.second, "username": "lovelace", "display_name": "The Countess"}

    ada("DELETE", "/personas/lovelace")
    assert server.refusal(server.userinfo(tokens)) == ("invalid_token", "token_revoked")
    assert server.refusal(server.web.refresh(tokens)) == ("invalid_grant", "refresh_token_unknown")
    assert "last persona" in ada.refused("DELETE", "/personas/ada")[1]


def test_an_account_has_at_most_ten_and_a_taken_name_blocks_no_new_account(server):
    bo = as_user(server, "bo")
    for number in range(9):
        bo("POST", "/personas", {"username": f"cy{number or ''}", "display_name": "Cy"})
    assert (
        "at most 10" in bo.refused("POST", "/personas", {"username": "x", "display_name": "X"})[1]
    )
    assert new_user(server, "cy@example.com").items("/personas")[0]["username"].startswith("cy-")


@on_sqlite
def test_a_batch_of_ids_is_capped_and_gives_only_names(server, ada):
    bo = as_user(server, "bo")
    found = bo.items("/people", ids=f"{ada.second},nonsense")
    assert found == [{"id": ada.second, "username": "countess", "display_name": "The Countess"}]
    assert "at most 100" in bo.refused("GET", "/people", ids=",".join(map(str, range(101))))[1]


def test_search_finds_those_who_share_an_object_and_admins_find_all(server):
    for name, room in (("ada", 1), ("a_b", 1), ("axb", 1), ("away", 2), ("alumnus", 1)):
        if name != "ada":
            server.run("users", "create", name, "--name", f"100% {name}", stdin="a long password")
        server.run("roles", "grant", "reader", "--user", name, "--on", f"room:{room}")
    server.run("roles", "revoke", "reader", "--user", "alumnus", "--on", "room:1")
    ada, admin = as_user(server), as_admin(server)

    def found(api, path, start):
        return {persona["username"] for persona in api.items(path, starts_with=start)}

    assert found(ada, "/people/search", "A") == {"ada", "a_b", "axb"}
    assert found(ada, "/people/search", "a_") == {"a_b"}
    assert found(ada, "/people/search", "100% a") == {"a_b", "axb"}
    assert found(ada, "/people/search", "%") == found(admin, "/personas", "%") == set()
    assert found(as_user(server, "bo"), "/people/search", "a") == set()
    assert found(admin, "/personas", "a") == {"ada", "a_b", "axb", "away", "alumnus"}


def test_lookups_are_limited_for_each_account_across_workers(server, make_server):
    server.clock.advance(seconds=90 - server.clock.now() % 60)
    ada, bo = as_user(server), as_user(server, "bo")
    on_another_worker = as_user(make_server(clock=server.clock))
    for _ in range(30):
        ada.items("/people", ids="x")
        on_another_worker.items("/people/search", starts_with="x")
    for path, query in (("/people", {"ids": "x"}), ("/people/search", {"starts_with": "x"})):
        refused = ada.send("GET", path, **query)
        assert (refused.status_code, server.reason(refused)) == (429, "rate_limited")
    bo.items("/people", ids="x")

    server.clock.advance(seconds=59)  # a new minute, but the last 60 seconds are still full
    assert ada.send("GET", "/people", ids="x").status_code == 429
    server.clock.advance(seconds=int(refused.headers["retry-after"]) - 59)
    ada.items("/people", ids="x")
