import pytest

from tests.support.api import PASSWORD, as_service, as_user, new_user
from tests.support.application import access_claims

ROOM = "classroom:42"


@pytest.fixture
def teacher(server):
    server.apply("""
        [[roles]]
        name = "student"
        abilities = ["notes:create"]
        object_kinds = ["classroom"]
        [[roles]]
        name = "teacher"
        may_offer = ["student"]
    """)
    server.run("roles", "grant", "teacher", "--user", "ada", "--on", ROOM)
    return as_user(server)


@pytest.fixture
def bo(server):
    return as_user(server, "bo")


def terms(recipient, **changes):
    return {"to": recipient.persona, "role": "student", "on": ROOM} | changes


def rooms_of_bo(server):
    return list(access_claims(server.web.tokens("bo")).get("object_abilities", ()))


def test_an_accepted_offer_becomes_a_grant_for_its_term(server, teacher, bo):
    term = server.clock.moment(86400)
    offer = teacher("POST", "/offers", terms(bo, message="Join us", grant_expires_at=term))
    assert (
        bo.items("/offers", direction="received")
        == teacher.items("/offers", direction="sent")
        == [offer]
    )
    assert bo.items("/offers", direction="sent") == []
    assert offer["sender"] == {
        "id": teacher.persona,
        "username": "ada",
        "display_name": "Ada Example",
    }
    assert rooms_of_bo(server) == []

    accepted = bo("POST", f"/offers/{offer['id']}/accept", {"reason": "Gladly"})
    assert [(step["change"], step["reason"]) for step in accepted["history"]] == [
        ("offered", "Join us"),
        ("accepted", "Gladly"),
    ]
    assert teacher.items("/offers", status="accepted") == [accepted]
    assert rooms_of_bo(server) == [ROOM]
    assert bo.refused("POST", f"/offers/{offer['id']}/accept") == (409, "the offer is accepted")
    server.clock.advance(days=1)
    assert rooms_of_bo(server) == []


def test_a_holder_offers_only_what_their_role_may_and_only_where_they_hold_it(server, teacher, bo):
    for sender, body in (
        (teacher, terms(bo, on="classroom:43")),
        (teacher, terms(bo, role="teacher")),
        (teacher, terms(bo, role="unknown")),
        (bo, terms(teacher)),
    ):
        response = sender.send("POST", "/offers", body)
        assert (response.status_code, server.reason(response)) == (403, "may_not_offer")
    assert "oneself" in teacher.refused("POST", "/offers", terms(teacher))[1]
    assert teacher.refused("POST", "/offers", terms(bo, to="nobody"))[0] == 404

    server.run("roles", "grant", "teacher", "--user", "ada")
    teacher("POST", "/offers", terms(bo, on="classroom:43"))
    assert (
        "only on objects of the kind" in teacher.refused("POST", "/offers", terms(bo, on="a:1"))[1]
    )


@pytest.mark.parametrize(("action", "status"), [("decline", "declined"), ("retract", "retracted")])
def test_each_side_can_end_an_offer_in_its_own_way_only(server, teacher, bo, action, status):
    path = "/offers/" + teacher("POST", "/offers", terms(bo))["id"]
    ender, other = (bo, teacher) if action == "decline" else (teacher, bo)
    unknown = other.refused("POST", f"/offers/nonsense/{action}")
    assert other.refused("POST", f"{path}/{action}") == unknown == (404, "there is no such offer")
    assert (
        teacher.refused("POST", f"{path}/accept")
        == new_user(server, "cy").refused("POST", f"{path}/accept")
        == unknown
    )

    ended = ender("POST", f"{path}/{action}", {"reason": "No time"})
    assert (ended["status"], ended["history"][-1]["reason"]) == (status, "No time")
    assert bo.refused("POST", f"{path}/accept") == (409, f"the offer is {status}")
    assert rooms_of_bo(server) == []


def test_offering_again_updates_the_pending_offer_and_offers_expire(server, teacher, bo):
    first = teacher("POST", "/offers", terms(bo, expires_in="1m"))
    second = teacher("POST", "/offers", terms(bo, expires_in="1h", message="Again"))
    assert (second["id"], second["message"]) == (first["id"], "Again")
    assert second["expires_at"] == server.clock.moment(3600)
    _, position = bo.events("/events")

    server.clock.advance(hours=1)
    assert bo.items("/offers", status="pending") == []
    assert [offer["status"] for offer in bo.items("/offers", status="expired")] == ["expired"]
    assert bo.refused("POST", f"/offers/{first['id']}/accept") == (409, "the offer is expired")
    server.services.housekeeping.run_once()
    assert [kind for kind, _ in bo.events("/events", position)[0]] == ["offer.expired"]
    assert teacher("POST", "/offers", terms(bo))["id"] != first["id"]


@pytest.mark.parametrize(
    "command", [f"roles revoke teacher --user ada --on {ROOM}", "users disable ada"]
)
def test_accepting_checks_that_the_sender_still_has_the_right(server, teacher, bo, command):
    offer = teacher("POST", "/offers", terms(bo))
    server.run(*command.split())
    assert "no longer offer" in bo.refused("POST", f"/offers/{offer['id']}/accept")[1]
    assert bo.items("/offers")[0]["status"] == "void"
    assert rooms_of_bo(server) == []


def test_accepting_supersedes_rival_offers_and_no_others(server, teacher, bo):
    rival = new_user(server, "cy")
    server.run("roles", "grant", "teacher", "--user", "cy")
    rival("POST", "/offers", terms(bo))
    rival("POST", "/offers", terms(bo, on="classroom:43"))
    bo("POST", f"/offers/{teacher('POST', '/offers', terms(bo))['id']}/accept")
    statuses = {offer["on"]: offer["status"] for offer in rival.items("/offers")}
    assert statuses == {ROOM: "superseded", "classroom:43": "pending"}


def test_both_sides_are_told_of_each_change_and_the_holder_of_a_revocation(server, teacher, bo):
    bystander = new_user(server, "cy")
    starts = {each: each.events("/events")[1] for each in (teacher, bo, bystander)}
    offer = teacher("POST", "/offers", terms(bo))
    bo("POST", f"/offers/{offer['id']}/accept")
    server.run("roles", "revoke", "student", "--user", "bo", "--on", ROOM, "--reason", "Moved")

    told = {each: each.events("/events", start)[0] for each, start in starts.items()}
    assert [kind for kind, _ in told[teacher]] == ["offer.offered", "offer.accepted"]
    assert [kind for kind, _ in told[bo]] == [
        "offer.offered",
        "role.granted",
        "offer.accepted",
        "role.revoked",
    ]
    assert {"role": "student", "on": ROOM, "why": "Moved"}.items() <= told[bo][-1][1].items()
    assert told[bystander] == []


def test_a_service_manages_its_own_objects_and_nothing_else(server, teacher, bo):
    rights = {"roles": ["student"], "object_kinds": ["classroom"], "attributes": ["year"]}
    school = as_service(server, "school", manages=rights)
    seat = {"role": "student", "user": "bo", "on": ROOM}
    made = school("POST", "/grants", seat)
    assert (made["path"], made["granted_by"]) == ("system", "client:school")
    school("POST", "/revocations", seat)
    assert rooms_of_bo(server) == []
    school("PATCH", "/users/bo/attributes", {"attributes": {"year": 2}})

    for method, path, body in (
        ("POST", "/grants", seat | {"role": "teacher"}),
        ("POST", "/grants", seat | {"on": "corpus:1"}),
        ("POST", "/grants", seat | {"on": None}),
        ("POST", "/grants", seat | {"user": None, "client": "school"}),
        ("POST", "/revocations", {"role": "teacher", "user": "ada", "on": ROOM}),
        ("POST", "/retirements", {"on": "corpus:1"}),
        ("PATCH", "/users/bo/attributes", {"attributes": {"year": 3, "plan": "pro"}}),
    ):
        response = school.send(method, path, body)
        assert (response.status_code, server.reason(response)) == (403, "not_delegated")
    assert server.reason(school.send("GET", "/users")) == "ability_missing"

    server.declare("school", grant_types=["client_credentials"])
    assert server.reason(school.send("POST", "/grants", seat)) == "ability_missing"


def test_retiring_an_object_ends_its_grants_and_offers(server, teacher, bo):
    cy = new_user(server, "cy")
    teacher("POST", "/offers", terms(cy))
    for room in (ROOM, "classroom:43"):
        server.run("roles", "grant", "student", "--user", "bo", "--on", room)
    school = as_service(server, manages={"object_kinds": ["classroom"]})
    assert school("POST", "/retirements", {"on": ROOM}) == {"grants": 2, "offers": 1}
    assert rooms_of_bo(server) == ["classroom:43"]
    assert cy.items("/offers")[0]["status"] == "void"
    assert "object_abilities" not in access_claims(server.web.tokens("cy", password=PASSWORD))


def test_an_offered_role_lasts_no_longer_than_the_senders_right(server, teacher, bo):
    stand_in, end = new_user(server, "cy"), server.clock.moment(600)
    server.run("roles", "grant", "teacher", "--user", "cy", "--on", ROOM, "--expires-at", end)
    bo("POST", f"/offers/{stand_in('POST', '/offers', terms(bo))['id']}/accept")
    assert {"role": "student", "on": ROOM, "expires_at": end} in bo.items("/grants")


def test_the_other_side_is_told_when_the_sender_is_deleted(server, teacher, bo):
    teacher("POST", "/offers", terms(bo))
    _, position = bo.events("/events")
    server.run("users", "delete", "ada", "--yes")
    assert [kind for kind, _ in bo.events("/events", position)[0]] == ["offer.void"]
