"""What all the console's forms share."""

import pytest

from tests.support.api import PASSWORD
from tests.support.programs import on_sqlite


def test_a_refused_form_keeps_what_was_typed_and_puts_each_error_beside_its_field(root):
    page = root.press(
        root.open("/clients/new/web"),
        "Create client",
        client_id="wiki",
        client_name="The <wiki>",
        redirect_uris="https://wiki.example.com/cb\r\nhttp://wiki.example.com/cb",
        resources=["https://notes.example.com"],
        first_party=True,
    )

    assert list(page.faults) == ["redirect_uris"]
    assert "https" in page.faults["redirect_uris"]
    assert {"wiki", "The <wiki>", "https://notes.example.com", "yes"} <= {*page.typed.values()}
    root.press(page, "Create client", redirect_uris="https://wiki.example.com/cb")
    assert root.api("GET", "/clients/wiki")["resources"] == ["https://notes.example.com"]


def test_a_conflict_and_a_weak_password_are_beside_their_fields_too(root):
    form = root.open("/users/new")

    taken = root.press(form, "Create user", username="ada", password=PASSWORD)
    weak = root.press(form, "Create user", username="cy", password="short")
    empty = root.press(form, "Create user")

    assert "ada" in taken.faults["username"]
    assert PASSWORD not in taken.response.text
    assert "15" in weak.faults["password"]
    assert empty.faults == {"username": "Is required."}


def test_broken_json_is_named(root):
    page = root.press(root.open("/role/edit", role="reader"), "Save", conferred_when="[{plan")

    assert "JSON" in page.faults["conferred_when"]
    assert page.typed["conferred_when"] == "[{plan"


def test_saving_undoes_nothing_that_another_admin_did_meanwhile(root):
    form = root.open("/client/edit", client_id="notes-web")
    root.api("PATCH", "/clients/notes-web", {"client_name": "Renamed", "first_party": False})
    before = root.api("GET", "/clients/notes-web")

    root.press(form, "Save", client_uri="https://notes.example.com/", post_logout_redirect_uris="")

    changes = {"client_uri": "https://notes.example.com/", "post_logout_redirect_uris": []}
    assert root.api("GET", "/clients/notes-web") == before | changes


def test_a_destructive_action_waits_for_its_confirmation(server, root):
    asked = root.follow(root.open("/user", account="bo"), "Delete")
    assert "This cannot be undone." in asked.text
    assert root.api("GET", "/users/bo")

    page = root.press(asked, "Delete")

    assert (page.path, "The user is deleted." in page.text) == ("/admin/users", True)
    assert root.api.refused("GET", "/users/bo")[0] == 404
    assert server.events(event="account.deleted")[0]["actor"].startswith("admin:")


def test_an_old_sign_in_is_renewed_without_losing_what_was_typed(server, root):
    form = root.open("/admins/new")
    server.clock.advance(3600)

    stopped = root.press(form, "Create admin", username="deputy", name="The Deputy")

    assert stopped.status == 403
    assert stopped.typed["name"] == "The Deputy"
    root.visitor.sign_in(root.follow(stopped, "Confirm that it is you in a new tab"), "root")
    assert "The admin is created." in root.press(stopped, "Create admin").text


def test_what_a_manifest_manages_is_marked(root):
    root.api("POST", "/roles", {"name": "by-hand"})
    marked = "A manifest manages this."

    for path, query in {
        "/role": {"role": "reader"},
        "/role/edit": {"role": "reader"},
        "/client": {"client_id": "indexer"},
        "/user": {"account": "ada"},
        "/resource": {"resource": "https://notes.example.com"},
        "/resource/new-ability": {"resource": "https://notes.example.com"},
    }.items():
        assert marked in root.open(path, **query).text
    assert marked not in root.open("/role", role="by-hand").text


@pytest.mark.parametrize("verb", ["Edit", "Delete"])
def test_an_activity_is_marked_by_who_made_it_and_not_by_its_resource(root, verb):
    grades = "https://grades.example.com"
    root.api("POST", "/activities", {"id": "quiz", "url": f"{grades}/quiz", "resource": grades})
    page = root.open("/resource", resource=grades)

    assert "A manifest manages this." in root.follow(page, f"{verb} limits-1").text
    assert "A manifest manages this." not in root.follow(page, f"{verb} quiz").text


@on_sqlite
def test_saving_an_attribute_unchanged_keeps_its_spaces(root):
    root.api("PATCH", "/users/ada/attributes", {"attributes": {"indent": " a "}})

    root.press(root.open("/user/attribute", account="ada", name="indent"), "Save")

    assert root.api("GET", "/users/ada")["attributes"] == {"indent": " a "}


@on_sqlite
def test_an_attribute_that_was_removed_meanwhile_is_saved_as_the_form_shows_it(root):
    root.api("PATCH", "/users/ada/attributes", {"attributes": {"plan": "free"}})
    form = root.open("/user/attribute", account="ada", name="plan")
    root.api("PATCH", "/users/ada/attributes", {"attributes": {"plan": None}})

    assert root.press(form, "Save", value="gold").status == 200

    assert root.api("GET", "/users/ada")["attributes"] == {"plan": "gold"}


@on_sqlite
def test_a_new_scope_does_not_replace_one_of_the_same_name(root):
    before = root.api.items("/resources")
    form = root.open("/resource/new-scope", resource="https://notes.example.com")

    page = root.press(form, "Add scope", scope="notes.read", description="Anything")

    assert "already" in page.faults["scope"]
    assert root.api.items("/resources") == before


@on_sqlite
def test_a_time_is_shown_in_utc_whatever_zone_it_was_given_in(root):
    provider = {"id": "github", "type": "github", "client_id": "a", "client_secret": "b"}
    root.api("POST", "/providers", provider | {"secret_expires_at": "2040-01-01T09:00:00+02:00"})

    form = root.open("/provider/edit", provider="github")

    assert form.typed["secret_expires_at"] == "2040-01-01T07:00"


@on_sqlite
def test_a_role_beyond_the_first_hundred_can_be_granted(server, root):
    server.apply("\n".join(f'[[roles]]\nname = "role-{number:03}"' for number in range(100)))

    form = root.open("/user/grant", account="ada")

    assert "role-000" not in form.response.text  # a list that leaves some out would bar them
    assert "The role is granted." in root.press(form, "Grant", role="role-099").text
