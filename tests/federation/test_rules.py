"""Claims that become roles and attributes."""

from tests.federation.stand_in import PAT
from tests.federation.support import grants, profile, through
from tests.support.application import ok
from tests.support.front_end import NEW_PASSWORD
from tests.support.programs import on_sqlite

RULES = [
    {"roles": ["reader"]},
    {"when": {"groups": "staff/*"}, "roles": ["author"], "attributes": {"plan": "pro"}},
    {"when": {"groups": ["markers"], "org": {"unit": 7}}, "roles": ["grader"], "on": "course:7"},
]
STAFF = PAT | {"groups": ["staff/it", "markers"], "org": {"unit": 7, "site": "Lund"}}
READER, AUTHOR = ("reader", None), ("author", None)


def attributes(server, browser):
    return server.data("users", "show", profile(browser)["id"])["attributes"]


def test_rules_give_and_take_back_at_each_sign_in(server, corp):
    corp.declare(server, create_accounts=True, rules=RULES, attributes={"site": "org.site"})
    corp.person = STAFF
    pat = through(server)
    assert grants(pat) == {READER, AUTHOR, ("grader", "course:7")}
    assert attributes(server, pat) == {"plan": "pro", "site": "Lund"}
    token = ok(server.web.redeem(server.web.code(visitor=pat.visitor)))["access_token"]
    through(server)
    assert server.web.introspect(token)["active"]  # nothing changed, so nothing is revoked

    corp.person = PAT | {"groups": "staffing", "org": {"site": {"not": "text"}}}
    through(server)
    assert (grants(pat), attributes(server, pat)) == ({READER}, {})
    assert not server.web.introspect(token)["active"]


@on_sqlite
def test_what_others_gave_stays(server, corp):
    corp.declare(server, create_accounts=True, rules=RULES)
    corp.person = STAFF
    pat = through(server)
    user = profile(pat)["id"]
    server.run("roles", "grant", "author", "--user", user)
    server.run("users", "set-attributes", user, '{"plan": "gold"}')
    corp.person = PAT
    through(server)
    assert (grants(pat), attributes(server, pat)) == ({READER, AUTHOR}, {"plan": "gold"})
    assert "reader" not in server.run("export").partition("[[users]]")[2].partition('"pat"')[2]


def test_unlinking_or_deleting_the_provider_takes_its_gifts_back(server, corp):
    corp.declare(server, create_accounts=True, rules=RULES)
    corp.person = STAFF
    leaving, corp.person = through(server), STAFF | {"sub": "u-2", "email": None}
    staying = through(server)
    leaving.auth("POST", "/reset", {"password": NEW_PASSWORD})
    leaving.account("DELETE", f"/providers/{leaving.account.items('/providers')[0]['id']}")
    assert (grants(leaving), attributes(server, leaving), len(grants(staying))) == (set(), {}, 3)
    server.run("providers", "delete", "corp")
    assert (grants(staying), attributes(server, staying)) == (set(), {})


@on_sqlite
def test_what_cannot_be_given_keeps_nobody_out(server, corp):
    server.apply('[[roles]]\nname = "pupil"\nobject_kinds = ["classroom"]')
    corp.declare(
        server,
        create_accounts=True,
        rules=[{"roles": ["pupil", "reader"]}],
        attributes={"all": "groups"},
    )
    corp.person = PAT | {"groups": ["g" * 255] * 50}
    pat = through(server)
    assert (grants(pat), attributes(server, pat)) == ({READER}, {})


@on_sqlite
def test_an_attribute_that_was_there_before_is_not_taken_back(server, corp):
    corp.declare(server, create_accounts=True, rules=RULES)
    pat = through(server)
    server.run("users", "set-attributes", profile(pat)["id"], '{"plan": "pro"}')
    for corp.person in (STAFF, PAT):
        through(server)
    assert attributes(server, pat) == {"plan": "pro"}


@on_sqlite
def test_no_rule_sees_an_address_that_is_not_vouched_for(server, corp):
    places = [{"email": PAT["email"]}, {"emails": PAT["email"]}, {"all": {"value": PAT["email"]}}]
    rules = [
        {"when": when, "roles": ["grader"], "on": f"course:{number}"}
        for number, when in enumerate(places)
    ]
    corp.declare(server, create_accounts=True, rules=rules)
    corp.person = PAT | {"emails": [PAT["email"]], "all": [{"value": PAT["email"]}]}
    assert len(grants(through(server))) == 3
    corp.person["email_verified"] = False
    assert grants(through(server)) == set()


@on_sqlite
def test_no_attribute_holds_an_address_that_is_not_vouched_for(server, corp):
    """A role can be conferred by one, and tokens can carry it."""
    corp.declare(server, create_accounts=True, attributes={"work": "email"})
    assert attributes(server, through(server)) == {"work": PAT["email"]}
    corp.person["email_verified"] = False
    assert attributes(server, through(server)) == {}
