"""Accounts, sessions and authorizations through the API, and how lists page."""

from tests.support.api import PASSWORD, as_admin, as_user
from tests.support.application import ok


def test_an_account_from_creation_to_deletion(server):
    admin = as_admin(server)
    profile = {"username": "cy", "email": "cy@example.com", "email_verified": True}
    response = admin.send("POST", "/users", profile | {"password": PASSWORD})
    assert (response.status_code, "argon2" in response.text) == (201, False)
    path = "/users/" + response.json()["id"]
    assert admin.refused("POST", "/users", {"username": "CY"})[0] == 409

    assert admin("PATCH", path, {"name": "Cy"})["email_verified"] is True
    assert admin("PATCH", path, {"email": "new@example.com"})["email_verified"] is False
    tokens = server.web.tokens("cy", password=PASSWORD)
    admin("PUT", f"{path}/password", {"password": "another password"})
    assert server.refusal(server.web.refresh(tokens)) == ("invalid_grant", "access_was_ended")

    admin("PUT", f"{path}/disabled")
    assert [user["username"] for user in admin.items("/users", disabled=True)] == ["cy"]
    admin("DELETE", f"{path}/disabled")
    assert server.web.tokens("cy", password="another password")
    admin("DELETE", path)
    assert admin.send("GET", path).json()["error"]["code"] == "NOT_FOUND"


def test_attributes_are_bounded(server):
    admin = as_admin(server)
    many = {f"a{number}": "x" * 255 for number in range(20)}
    assert (
        "at most 4096 bytes"
        in admin.refused("PATCH", "/users/bo/attributes", {"attributes": many})[1]
    )
    assert admin.refused("PATCH", "/users/bo/attributes", {"attributes": {"a": {"b": 1}}})[0] == 400
    assert admin("GET", "/users/bo")["attributes"] == {}


def test_sessions_and_authorizations_are_listed_and_ended_under_their_own_account(server):
    admin, ada = as_admin(server), as_user(server)
    online = server.web.tokens(visitor=ada.visitor)
    offline = server.web.tokens(visitor=ada.visitor, scope="offline_access")
    (session,) = admin.items("/users/ada/sessions")
    by_scope = {each["scopes"][0]: each["id"] for each in admin.items("/users/ada/authorizations")}
    for kind, id_ in (("sessions", session["id"]), ("authorizations", by_scope["openid"])):
        unknown = admin.refused("DELETE", f"/users/bo/{kind}/nonsense")
        assert admin.refused("DELETE", f"/users/bo/{kind}/{id_}") == unknown
    assert admin.refused("GET", "/users/" + admin("GET", "/admins/root")["id"])[0] == 404

    admin("DELETE", f"/users/ada/sessions/{session['id']}")
    assert ada.refused("GET", "/personas")[0] == 401
    assert server.refusal(server.web.refresh(online)) == ("invalid_grant", "authorization_ended")
    offline = ok(server.web.refresh(offline))
    server.run("users", "end-authorization", "ada", by_scope["offline_access"])
    assert server.refusal(server.web.refresh(offline)) == ("invalid_grant", "authorization_ended")
    assert admin.items("/users/ada/authorizations") == []


def every_page(admin, path, between=lambda: None, **query):
    page = admin("GET", path, limit=2, **query)
    yield from page["items"]
    while page["next_cursor"]:
        between()
        page = admin("GET", path, limit=2, cursor=page["next_cursor"], **query)
        yield from page["items"]


def test_a_cursor_neither_skips_nor_repeats_while_rows_come_and_go(server):
    admin, names = as_admin(server), [f"u{number}" for number in range(7)]
    for name in names:
        admin("POST", "/users", {"username": name})
    seen = []
    for user in every_page(
        admin, "/users", lambda: admin("DELETE", f"/users/{seen[-1]}"), starts_with="U"
    ):
        seen.append(user["username"])
    assert seen == names
    for path in ("/grants", "/audit", "/clients", "/admin-roles"):
        assert list(every_page(admin, path)) == admin.items(path, limit=500)


def test_a_command_lists_past_the_first_page(server):
    server.apply("\n".join(f'[[roles]]\nname = "r{number}"' for number in range(101)))
    assert len(server.data("roles", "list")) == 105


def test_a_faulty_query_or_body_names_its_fault(server):
    admin = as_admin(server)
    assert 'did you mean "disabled"' in admin.refused("GET", "/users", disabeld=True)[1]
    assert (
        "limit: should be less than or equal to 500" in admin.refused("GET", "/users", limit=501)[1]
    )
    for cursor in ("!", "WzFd", admin("GET", "/grants", limit=1)["next_cursor"]):
        assert admin.refused("GET", "/users", cursor=cursor)[1].startswith("cursor: ")
    assert "must be a JSON object" in admin.refused("POST", "/users", [])[1]
    assert admin.refused("GET", "/users/a%00")[0] == 404
