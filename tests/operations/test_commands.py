"""`users`, `admins` and `roles`."""

import pytest

from tests.support.application import access_claims
from tests.support.programs import on_sqlite


def test_a_created_user_signs_in_with_the_given_profile_and_roles(server):
    arguments = ["cy", "--email", "Cy@Example.com", "--name", "Cy", "--role", "author"]
    server.run("users", "create", *arguments, stdin="a long password\r\n")
    tokens = server.web.tokens("cy@example.com", password="a long password")
    listed = server.data("users", "list")[-1]
    assert (listed["email"], listed["disabled"]) == ("Cy@Example.com", False)
    assert (access_claims(tokens)["sub"], access_claims(tokens)["roles"]) == (
        listed["id"],
        ["author"],
    )


@on_sqlite
def test_the_list_is_a_table_of_users_alone(server):
    server.run("users", "disable", "bo")
    header, ada, bo = (line.split() for line in server.run("users", "list").splitlines())
    assert header == ["USERNAME", "EMAIL", "NAME", "DISABLED", "ID"]
    assert ada[:5] == ["ada", "ada@example.com", "Ada", "Example", "no"]
    assert bo[:4] == ["bo", "bo@example.com", "-", "yes"]


def test_repeating_a_command_changes_and_audits_nothing(server):
    for arguments, event in (
        (["users", "disable", "ada"], "account.disabled"),
        (["users", "enable", "ada"], "account.enabled"),
        (["roles", "grant", "grader", "--user", "bo"], "role.granted"),
    ):
        said = server.run(*arguments)
        events = server.events(outcome="success")
        assert events[-1]["event"] == event
        assert server.run(*arguments) == said
        assert server.events(outcome="success") == events


def test_a_role_is_revoked_on_the_named_object_or_else_wherever_it_is_held(server):
    grant = ["author", "--user", "bo"]
    server.run("roles", "grant", *grant, "--on", "classroom:42")
    server.run("roles", "grant", *grant, "--on", "classroom:43")
    mistyped = server.attempt("roles", "revoke", *grant, "--on", "classroom:24")
    assert "nothing was revoked" in mistyped.stderr
    server.run("roles", "revoke", *grant, "--on", "classroom:42")
    assert list(access_claims(server.web.tokens("bo"))["object_abilities"]) == ["classroom:43"]

    server.run("roles", "grant", *grant)
    assert {each["on"] for each in server.data("roles", "revoke", *grant)} == {None, "classroom:43"}
    claims = access_claims(server.web.tokens("bo"))
    assert (claims["roles"], "object_abilities" in claims) == (["reader"], False)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("users create ADA", '"ADA" already belongs to another user'),
        ("users create cy --email nonsense", "email: must be an e-mail address"),
        ("users create cy --role nonsense", 'there is no role "nonsense"'),
        ("users create cy --role a,b", "role: must be up to 64 letters"),
        ("users create cy --password short", "password: must be at least 15 characters"),
        ("users create \udcff", "not valid UTF-8"),
        ("users disable root", 'there is no user "root"'),
        ("users delete ada", "Aborted"),
        ("roles grant admin --user ada", 'there is no role "admin"'),
        ("roles grant reader --admin root", 'there is no admin role "reader"'),
        ("roles grant reader", "name the holder"),
        ("roles grant everyone --user ada", "is never granted"),
        ("roles grant reader --user ada --on 42", "on: must be kind:id"),
        ("roles grant viewer --admin root --on a:b", "cannot be held on one object"),
        ("keys withdraw nonsense", 'there is no key "nonsense"'),
    ],
)
@on_sqlite
def test_a_refused_command_names_the_cause_and_changes_nothing(server, command, cause):
    before = server.events(outcome="success"), server.data("users", "list")
    result = server.attempt(*command.split(), stdin="a long password")
    assert result.exit_code != 0
    assert cause in result.stderr
    assert (server.events(outcome="success"), server.data("users", "list")) == before
