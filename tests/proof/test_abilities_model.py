"""What tokens carry, against a model that works everything out afresh and caches nothing."""

import json
from fnmatch import fnmatchcase
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

from tests.proof.daemon import as_daemon
from tests.support.api import PASSWORD
from tests.support.application import GRADES, NOTES, access_claims, ok
from tests.support.front_end import signed_in

DECLARED = {
    NOTES: ["notes:read", "notes:create", "notes:update", "notes:delete"],
    GRADES: ["grades:read", "grades:update"],
}
LIFETIMES = {NOTES: 600, GRADES: 300}
PATTERNS = [*DECLARED[NOTES], *DECLARED[GRADES], "notes:*", "grades:*", "*:read", "*:update", "*:*"]
BOTH = ["access_token", "session"]
HOLDERS = {"user": "cy", "client": "worker"}


class Grant(NamedTuple):
    holder: str
    role: str
    on: str | None
    ends: float


class SignIn(NamedTuple):
    """From a browser and a network that are new to the account."""

    points: int
    has_two_factors: bool
    at: int

    def trust(self, now):
        return self.points - min((now - self.at) // 3600, 20)


def lineage(roles, name):
    parents = roles[name]["inherits"]
    return [roles[name], *(role for parent in parents for role in lineage(roles, parent))]


def unmet_demands(roles, name, sign_in, now):
    unmet = set()
    for role in [*lineage(roles, name), *lineage(roles, "everyone")]:
        if role["require_second_factor"] and not sign_in.has_two_factors:
            unmet.add("require_second_factor")
        if role["min_trust"] > sign_in.trust(now):
            unmet.add("min_trust")
    return unmet


def reachable(roles, name):
    """A role that does not count in tokens passes on nothing that it inherits, either."""
    if "access_token" not in roles[name]["credential_types"]:
        return []
    parents = roles[name]["inherits"]
    return [roles[name], *(role for parent in parents for role in reachable(roles, parent))]


def abilities_of(roles, names, audience):
    return [
        ability
        for ability in sorted(DECLARED[audience])
        if any(
            role["superuser"] or any(fnmatchcase(ability, each) for each in role["abilities"])
            for name in names
            for role in reachable(roles, name)
        )
    ]


def permissions_at(moment, roles, grants, holder, audience, withheld):
    live = [grant for grant in grants if grant.holder == holder and moment < grant.ends]
    live = [grant for grant in live if grant.role not in withheld]
    granted = {grant.role for grant in live if grant.on is None}
    held = granted | ({"everyone"} - withheld if holder == "user" else set())
    on_objects = {
        on: abilities_of(roles, [grant.role for grant in live if grant.on == on], audience)
        for on in {grant.on for grant in live} - {None}
    }
    return {
        "abilities": abilities_of(roles, held, audience),
        "object_abilities": {on: some for on, some in on_objects.items() if some},
        "roles": sorted(name for name in granted if reachable(roles, name)),
        "superuser": any(role["superuser"] for name in held for role in reachable(roles, name)),
    }


def modelled_claims(now, roles, grants, holder, audience, withheld):
    """A token ends with its lifetime, or as soon as an expiry would make it untrue."""
    present = permissions_at(now, roles, grants, holder, audience, withheld)
    changes = [
        grant.ends
        for grant in grants
        if grant.ends > now
        and permissions_at(grant.ends, roles, grants, holder, audience, withheld) != present
    ]
    lasting = [end for end in changes if end != float("inf")]
    return present | {"exp": min([now + LIFETIMES[audience], *lasting])}


def carried_claims(tokens):
    claims = {"object_abilities": {}, "superuser": False} | access_claims(tokens)
    names = ("abilities", "object_abilities", "roles", "superuser", "exp")
    return {name: claims[name] for name in names}


@st.composite
def role_graphs(draw):
    """Parents come first, so there is no cycle."""
    roles = {}
    for name in [*(f"role{number}" for number in range(draw(st.integers(2, 6)))), "everyone"]:
        # A mighty `everyone` would hide what the grants do.
        most = 1 if name == "everyone" else 2
        parents = st.sets(st.sampled_from(list(roles)), max_size=most) if roles else st.just(())
        roles[name] = {
            "abilities": sorted(draw(st.sets(st.sampled_from(PATTERNS), max_size=most))),
            "inherits": sorted(draw(parents)),
            "superuser": name != "everyone" and draw(st.sampled_from([False] * 7 + [True])),
            "credential_types": draw(st.sampled_from([BOTH, BOTH, BOTH, BOTH[:1], BOTH[1:]])),
            "require_second_factor": draw(st.sampled_from([False] * 5 + [True])),
            "min_trust": draw(st.sampled_from([0] * 12 + [25, 30, 45, 50, 65, 71])),
        }
    return roles


# Few values, so that a wait often ends right at an expiry, or a second to either side.
SECONDS = [1, 59, 60, 61, 120, 299, 300, 600, 900]
SPANS = st.sampled_from(SECONDS)


@st.composite
def histories(draw):
    roles = draw(role_graphs())
    granting = st.tuples(
        st.just("grant"),
        st.sampled_from(["user", "client"]),
        st.sampled_from([name for name in roles if name != "everyone"]),
        st.sampled_from([None, "classroom:1", None, "classroom:2"]),
        st.one_of(SPANS, st.none()),
    )
    revoking = st.tuples(st.just("revoke"), st.integers(0, 9))
    waiting = st.tuples(st.just("wait"), SPANS)
    first = draw(st.lists(granting, min_size=2, max_size=5))
    return roles, first, draw(st.lists(granting | revoking | waiting, min_size=2, max_size=5))


PLAIN = {"abilities": [], "inherits": [], "superuser": False, "credential_types": BOTH}
PLAIN |= {"require_second_factor": False, "min_trust": 0}
EVERY_CLAIM_IN_PLAY = (
    {
        "role0": PLAIN | {"superuser": True},
        "role1": PLAIN | {"inherits": ["role0"]},
        "role2": PLAIN | {"inherits": ["role0"], "credential_types": ["session"]},
        "role3": PLAIN | {"inherits": ["role2"], "abilities": ["*:update"]},
        "everyone": PLAIN | {"abilities": ["notes:read"]},
    },
    [("grant", "user", "role1", None, 60), ("grant", "user", "role3", "classroom:1", None)],
    [("wait", 59), ("wait", 1), ("revoke", 0)],
)
INHERITED_DEMANDS = (
    {
        "role0": PLAIN | {"require_second_factor": True, "credential_types": ["session"]},
        "role1": PLAIN | {"inherits": ["role0"], "abilities": ["notes:create"]},
        "role2": PLAIN | {"min_trust": 50},
        "role3": PLAIN | {"inherits": ["role2"], "abilities": ["notes:update"]},
        "everyone": PLAIN | {"abilities": ["notes:read"]},
    },
    [
        ("grant", "user", "role1", None, None),
        ("grant", "user", "role3", "classroom:1", None),
        ("grant", "client", "role1", None, None),
    ],
    [("wait", 3600)],  # which costs a point of trust
)
DEMAND_OF_EVERYONE = (
    {
        "role0": PLAIN | {"require_second_factor": True},
        "role1": PLAIN | {"abilities": ["notes:create"]},
        "everyone": PLAIN | {"inherits": ["role0"], "abilities": ["notes:read"]},
    },
    [("grant", "user", "role1", None, None), ("grant", "client", "role1", None, None)],
    [],
)
POINTS = {"password": 30, "app": 50, "passkey": 70}


def authorize_at_each_level(server):
    """One session that grows stronger. Each authorization keeps the level that it was made with."""
    server.run("users", "create", "cy", stdin=PASSWORD)
    cy, authorizations = signed_in(server, "cy", PASSWORD), {}
    for way, step_up in (("password", None), ("app", cy.add_app), ("passkey", cy.add_passkey)):
        if step_up:
            step_up()
        app = server.declare(way, first_party=True, resources=list(DECLARED))
        tokens = ok(
            app.redeem(app.code(visitor=cy.visitor, resource=list(DECLARED)), resource=NOTES)
        )
        authorizations[way] = app, tokens, SignIn(POINTS[way], bool(step_up), server.clock.now())
    return authorizations


class Trial:
    """Does each step both to the server and to the model's list of grants."""

    def __init__(self, server, roles):
        self.server, self.roles, self.grants = server, roles, []

    def manage(self, *request):
        return as_daemon(self.server)(*request)

    def declare_roles(self):
        lines = []
        for name, role in self.roles.items():
            fields = {"name": name, **role}
            lines += ["[[roles]]", *(f"{key} = {json.dumps(fields[key])}" for key in fields)]
        self.server.apply("\n".join(lines))

    def live_grants(self):
        return [grant for grant in self.grants if grant.ends > self.server.clock.now()]

    def end_all_grants(self):
        self.wait(max(SECONDS))
        while self.live_grants():
            self.revoke(0)

    def grant(self, holder, role, on, span):
        clock = self.server.clock
        terms = {"role": role, "on": on, "expires_at": span and clock.moment(span)}
        self.manage("POST", "/grants", {holder: HOLDERS[holder], **terms})
        self.grants.append(Grant(holder, role, on, clock.now() + (span or float("inf"))))

    def revoke(self, position):
        if live := self.live_grants():
            holder, role, on, _ = live[position % len(live)]
            self.manage("POST", "/revocations", {holder: HOLDERS[holder], "role": role, "on": on})
            ended = (holder, role, on) if on else (holder, role)
            self.grants = [grant for grant in self.grants if grant[: len(ended)] != ended]

    def wait(self, seconds):
        self.server.clock.advance(seconds)

    def take(self, step):
        action, *arguments = step
        getattr(self, action)(*arguments)
        self.server.clock.almost_a_second()


@pytest.mark.parametrize("backend", ["sqlite"])  # roles are flattened in memory
def test_tokens_carry_what_the_model_says(make_server):
    server = make_server(lifetimes__session="30d")
    authorizations = authorize_at_each_level(server)
    worker = server.declare("worker", grant_types=["client_credentials"], resources=list(DECLARED))
    seen = set()

    def compare(trial, audience, way):
        (app, latest, sign_in), now = authorizations[way], server.clock.now()
        latest.update(ok(app.refresh(latest, resource=audience)))
        tokens = {"user": latest, "client": ok(worker.own_token(resource=audience))}
        assert access_claims(latest)["trust"] == sign_in.trust(now)
        unmet = {name: unmet_demands(trial.roles, name, sign_in, now) for name in trial.roles}
        seen.update(*(unmet[grant.role] for grant in trial.live_grants() if grant.holder == "user"))
        withheld = {"user": {name for name in unmet if unmet[name]}, "client": set()}
        for holder in HOLDERS:
            carried, state = carried_claims(tokens[holder]), (now, trial.roles, trial.grants)
            assert carried == modelled_claims(*state, holder, audience, withheld[holder])
            cut_short = carried.pop("exp") < now + LIFETIMES[audience]
            seen.update(name for name, value in (carried | {"exp": cut_short}).items() if value)

    @settings(
        max_examples=20,
        derandomize=True,
        phases=[Phase.explicit, Phase.generate],  # shrinking takes minutes, and gains little
        deadline=None,
        suppress_health_check=[HealthCheck.too_slow],
    )
    @given(histories(), st.sampled_from(list(DECLARED)), st.sampled_from(list(POINTS)))
    @example(INHERITED_DEMANDS, NOTES, "app")
    @example(INHERITED_DEMANDS, NOTES, "password")
    @example(DEMAND_OF_EVERYONE, NOTES, "password")
    @example(DEMAND_OF_EVERYONE, NOTES, "passkey")
    @example(EVERY_CLAIM_IN_PLAY, NOTES, "password")
    def check(history, audience, way):
        roles, first_grants, later_steps = history
        trial = Trial(server, roles)
        trial.declare_roles()
        try:
            for step in first_grants:
                trial.take(step)
            compare(trial, audience, way)
            for step in later_steps:
                trial.take(step)
                compare(trial, audience, way)
        finally:
            trial.end_all_grants()

    check()
    claims = {"abilities", "object_abilities", "roles", "superuser", "exp"}
    assert seen == claims | {"require_second_factor", "min_trust"}
