"""Resources and roles."""

import re

import pytest

from tests.support.application import access_claims

NOTES = "https://notes.example.com"


def cells(page):
    return re.findall(r'<td class="[^"]*" title="([^"]*)"', page.response.text)


def test_a_resource_gets_abilities_and_scopes(root):
    wiki = {"audience": "https://wiki.example.com", "abilities": "wiki:read\r\n\r\n wiki:edit "}
    page = root.do(root.open("/resources"), "New resource", "Create resource", **wiki)

    page = root.do(page, "New ability", "Add ability", name="wiki:purge")
    page = root.do(page, "New scope", "Add scope", scope="wiki.use", abilities=["wiki:read"])
    page = root.do(page, "Edit wiki.use", "Save", description="Use the wiki")
    page = root.do(page, "Edit wiki:read", "Save", name="wiki:view")
    page = root.do(page, "Delete wiki:edit", "Delete")

    (stored,) = [each for each in root.api.items("/resources") if "wiki" in each["audience"]]
    assert stored["abilities"] == ["wiki:purge", "wiki:view"]
    assert stored["scopes"] == {
        "wiki.use": {"description": "Use the wiki", "abilities": ["wiki:view"]}
    }
    assert "wiki.use" not in root.do(page, "Delete wiki.use", "Delete").text


def test_a_resource_and_its_activity_are_edited_and_deleted(root):
    wiki = {"audience": "https://wiki.example.com"}
    page = root.do(root.open("/resources"), "New resource", "Create resource", **wiki)
    quiz = {"id": "quiz", "url": "https://wiki.example.com/quiz"}
    page = root.do(page, "New activity", "Add activity", **quiz)

    page = root.do(page, "Edit", "Save", name="Wiki", access_token_ttl="2m")
    page = root.do(page, "Edit quiz", "Save", name="A quiz")

    (stored,) = [each for each in root.api.items("/resources") if each["name"] == "Wiki"]
    assert stored["access_token_ttl"] == 120
    assert root.api("GET", "/activities/quiz")["name"] == "A quiz"
    page = root.do(page, "Delete quiz", "Delete")
    assert root.api.refused("GET", "/activities/quiz")[0] == 404
    assert "Wiki" not in root.do(page, "Delete", "Delete").links


@pytest.mark.parametrize(
    ("noun", "first", "second"),
    [("role", "notes:read", "notes:update"), ("admin role", "users:read", "users:update")],
)
def test_a_role_is_made_changed_in_the_matrix_and_deleted(root, noun, first, second):
    path = f"/{noun.replace(' ', '-')}s"

    def press_cell(ability, button):
        matrix = root.open(path, **({"resource": NOTES} if noun == "role" else {}))
        (cell,) = [
            url for url in matrix.hrefs if f"role=desk&ability={ability}" in url.replace("%3A", ":")
        ]
        root.press(root.open(cell), button)

    page = root.do(root.open(path), f"New {noun}", f"Create {noun}", name="desk", abilities=[first])
    page = root.do(page, "Edit", "Save", description="Answers the phone")
    press_cell(second, "Add")
    press_cell(first, "Remove")

    role = root.api("GET", f"{path}/desk")
    assert (role["description"], role["abilities"]) == ("Answers the phone", [second])
    root.do(page, "Delete", "Delete")
    assert root.api.refused("GET", f"{path}/desk")[0] == 404


def test_a_resource_in_use_is_not_deleted_and_the_page_says_what_uses_it(root):
    page = root.do(root.open("/resource", resource=NOTES), "Delete", "Delete")

    assert 'The client "indexer" uses this resource.' in page.main
    assert "Notes" in root.open("/resources").links


def test_the_matrix_shows_how_each_role_has_each_ability(root):
    role = {"name": "chief", "inherits": ["author"]}
    root.api("POST", "/roles", role | {"abilities": ["notes:delete"]})

    notes = cells(root.open("/roles", resource=NOTES))
    grades = cells(root.open("/roles", resource="https://grades.example.com"))

    assert {
        "chief has notes:delete",
        "chief inherits from author › reader: notes:read",  # noqa: RUF001
        "reader does not have notes:create",
    } <= set(notes)
    assert "grader has, as grades:*: grades:update" in grades


def test_a_cell_of_the_matrix_changes_the_role(server, root):
    matrix = root.open("/roles", resource=NOTES)
    (cell,) = [url for url in matrix.hrefs if "role=reader&ability=notes%3Adelete" in url]

    page = root.press(root.open(cell), "Add")

    assert "author inherits from reader: notes:delete" in cells(page)
    assert "notes:delete" in access_claims(server.web.tokens("bo"))["abilities"]


def test_editing_a_role_keeps_its_wildcards_and_follows_its_new_name(root):
    form = root.open("/role/edit", role="grader")

    page = root.press(form, "Save", name="marker", abilities=["grades:*", "notes:read"])

    assert "role=marker" in page.url
    assert sorted(root.api("GET", "/roles/marker")["abilities"]) == ["grades:*", "notes:read"]


def test_a_circle_of_roles_is_refused(root):
    page = root.press(root.open("/role/edit", role="reader"), "Save", inherits=["author"])

    assert "author" in page.faults["inherits"]
    assert [role for box, role in page.boxes.items() if "inherits" in box] == ["author", "grader"]
    assert root.api("GET", "/roles/reader")["inherits"] == []
