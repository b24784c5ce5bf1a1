"""The revocation feed, followed as its documentation says, with PyJWT."""

import hashlib
import sqlite3
from base64 import urlsafe_b64encode
from contextlib import closing

import jwt
import pytest

from authserver.core.database import SYSTEM
from authserver.core.state import Cut, Revocation, cut_off, digest_of
from tests.audit.support import statements_of
from tests.support.api import as_admin
from tests.support.application import GRADES, NOTES, access_claims, ok
from tests.support.front_end import NEW_PASSWORD, signed_in
from tests.support.programs import on_sqlite

CLAIMS = ("jti", "authorization_id", "sid", "sub", "client_id", "activity_id")
READER = '[[roles]]\nname = "reader"\n'


class Follower:
    def __init__(self, server):
        self.server, self.version, self.etag = server, 0, ""
        self.entries, self.withdrawn = {}, []
        self.poll()

    def poll(self):
        """The responses, one for each page."""
        uri = self.server.get("/.well-known/openid-configuration").json()["revocation_feed_uri"]
        response = self.server.http.get(
            uri, params={"since": self.version}, headers={"If-None-Match": self.etag}
        )
        if response.status_code == 304:
            return [response]
        header = jwt.get_unverified_header(response.text)
        key = jwt.PyJWKSet.from_dict(self.server.get("/.well-known/jwks.json").json())[
            header["kid"]
        ]
        feed = jwt.decode(
            response.text, key, ["RS256"], issuer=self.server.issuer, options={"verify_iat": False}
        )
        assert (header["typ"], feed["since"]) == ("revocations+jwt", self.version)
        self.entries |= {digest: version for digest, version, _ in feed["revoked"]}
        self.version, self.etag, self.withdrawn = (
            feed["ver"],
            response.headers["etag"],
            feed["withdrawn_keys"],
        )
        return [response, *(self.poll() if feed["more"] else [])]

    def refuses(self, tokens):
        self.poll()
        claims = access_claims(tokens)
        named = [f"{name}:{claims[name]}" for name in CLAIMS if name in claims]
        named += [f"role_marks:{mark}" for mark in claims.get("role_marks", ())]
        digests = (
            urlsafe_b64encode(hashlib.sha256(each.encode()).digest()[:12]).decode()
            for each in named
        )
        is_withdrawn = jwt.get_unverified_header(tokens["access_token"])["kid"] in self.withdrawn
        refused = is_withdrawn or any(self.entries.get(each, 0) > claims["ver"] for each in digests)
        assert self.server.indexer.introspect(tokens["access_token"])["active"] is not refused
        return refused


def kid_of(tokens):
    return jwt.get_unverified_header(tokens["access_token"])["kid"]


CUTS = {
    "token": lambda server, ada, tokens: server.terminal.revoke(tokens["access_token"]),
    "authorization": lambda server, ada, tokens: server.terminal.revoke(tokens["refresh_token"]),
    "logout": lambda server, ada, tokens: ada.auth("POST", "/logout"),
    "password": lambda server, *_: server.run("users", "set-password", "ada", stdin=NEW_PASSWORD),
    "disabled account": lambda server, *_: server.run("users", "disable", "ada"),
    "deleted account": lambda server, *_: server.run("users", "delete", "ada", "--yes"),
    "disabled client": lambda server, *_: server.run("clients", "disable", "notes-cli"),
    "deleted client": lambda server, *_: server.run("clients", "delete", "notes-cli"),
    "grant": lambda server, *_: server.run("roles", "revoke", "author", "--user", "ada"),
    "ability": lambda server, *_: server.run("roles", "remove-ability", "author", "notes:create"),
    "key": lambda server, ada, tokens: server.run("keys", "withdraw", kid_of(tokens)),
}
REFRESH_WORKS_AFTER = ("token", "grant", "ability", "key")


@pytest.mark.parametrize("cut", CUTS)
def test_each_cut_refuses_the_old_token_and_neither_the_next_nor_a_bystanders(server, cut):
    ada, follower = signed_in(server), Follower(server)
    code = server.terminal.code(visitor=ada.visitor, scope="notes.write")
    tokens, bystanders = (
        ok(server.terminal.redeem(code)),
        ok(server.indexer.own_token(resource=GRADES)),
    )
    assert not follower.refuses(tokens)
    CUTS[cut](server, ada, tokens)
    assert (follower.refuses(tokens), follower.refuses(bystanders)) == (True, False)
    refreshed = server.terminal.refresh(tokens)
    assert refreshed.is_success is (cut in REFRESH_WORKS_AFTER)
    assert not (refreshed.is_success and follower.refuses(refreshed.json()))


@on_sqlite
@pytest.mark.parametrize(
    ("change", "loses"),
    [
        (READER, True),
        (READER + 'abilities = ["notes:read"]\nrequire_second_factor = true', True),
        (READER + 'abilities = ["notes:read"]\ncredential_types = ["session"]', True),
        (READER + 'abilities = ["notes:*"]\ndescription = "More"', False),
        ('[[roles]]\nname = "author"\nabilities = ["notes:create", "notes:update"]', True),
    ],
)
def test_a_role_that_loses_in_any_way_cuts_off_its_heirs_and_its_objects(server, change, loses):
    server.run("users", "create", "pat", stdin=NEW_PASSWORD)
    server.run("roles", "grant", "author", "--user", "pat", "--on", "folder:1")
    holders = [
        server.web.tokens(),
        server.terminal.tokens(scope="notes.read"),
        server.web.tokens("pat", password=NEW_PASSWORD),
    ]
    elsewhere, follower = ok(server.indexer.own_token(resource=GRADES)), Follower(server)
    server.run("apply", server.manifest(change), "--dry-run")
    assert not any(map(follower.refuses, holders))
    server.apply(change)
    assert [follower.refuses(tokens) for tokens in holders] == [loses] * 3
    assert not follower.refuses(elsewhere)


@on_sqlite
def test_who_has_the_ability_from_another_role_is_left_alone(server):
    server.apply('[[roles]]\nname = "other"\nabilities = ["notes:create"]')
    server.run("roles", "grant", "other", "--user", "bo")
    adas, bos = server.web.tokens(), server.web.tokens("bo")
    as_admin(server)("DELETE", "/roles/author/abilities/notes:create")
    assert list(map(Follower(server).refuses, (adas, bos))) == [True, False]


@on_sqlite
def test_an_ability_taken_from_under_a_wildcard_or_a_rule_from_a_role(server):
    plan = '[[roles]]\nname = "pro"\nabilities = ["notes:delete"]\n'
    plan += 'conferred_when = [{{ plan = "{}" }}]'
    server.apply(plan.format("pro"))
    server.run("users", "set-attributes", "bo", '{"plan": "pro"}')
    graders, bos = ok(server.indexer.own_token(resource=GRADES)), server.web.tokens("bo")
    server.run("abilities", "delete", GRADES, "grades:update")
    assert list(map(Follower(server).refuses, (graders, bos))) == [True, False]
    server.apply(plan.format("premium"))
    assert Follower(server).refuses(bos)


@on_sqlite
def test_a_holder_of_very_many_roles_keeps_a_small_token_and_is_still_cut_off(server):
    names = [f"r{number}" for number in range(40)]
    server.apply(
        "".join(f'[[roles]]\nname = "{name}"\nabilities = ["notes:delete"]\n' for name in names)
    )
    tokens = ok(
        server.declare(
            grant_types=["client_credentials"], resources=[NOTES], roles=names
        ).own_token()
    )
    assert access_claims(tokens)["role_marks"] == ["*"]
    server.run("roles", "remove-ability", "r7", "notes:delete")
    assert Follower(server).refuses(tokens)


@on_sqlite
def test_a_disabled_client_is_refused_until_it_is_enabled_whatever_a_manifest_says(server):
    app = server.declare()
    tokens = app.tokens()
    server.run("clients", "disable", "app")
    server.declare()
    assert server.data("clients", "show", "app")["disabled"] is True
    assert server.refusal(app.refresh(tokens)) == ("invalid_client", "client_disabled")
    server.run("clients", "enable", "app")
    assert server.userinfo(tokens).status_code == 401
    ok(server.userinfo(ok(app.refresh(tokens))))


def test_it_holds_no_ids_is_served_from_memory_and_empties_itself(server):
    follower, tokens = Follower(server), server.web.tokens()
    assert [each.status_code for each in follower.poll()] == [304]  # issuing wrote nothing to it
    server.run("users", "disable", "ada")
    (changed,) = follower.poll()
    assert changed.headers["cache-control"] == "public, max-age=1"
    assert access_claims(tokens)["sub"] not in str(
        jwt.decode(changed.text, options={"verify_signature": False})
    )
    with statements_of(server) as statements:
        assert ([each.status_code for each in follower.poll()], len(Follower(server).entries)) == (
            [304],
            1,
        )
    assert statements == []
    server.clock.advance(minutes=10)
    assert len(Follower(server).entries) == 1
    server.clock.advance(seconds=15)
    assert Follower(server).entries == {}


def test_a_long_list_comes_in_pages_and_a_poll_brings_only_what_changed(server):
    for batch in range(9):
        with server.services.database.write(SYSTEM) as tx:
            cut_off(tx, Cut.TOKEN, f"first of {batch}")
            tx.add_all(
                Revocation(
                    version=tx.state_version,
                    digest=digest_of("jti", f"{batch} {n}"),
                    expires_at=tx.now + 600,
                )
                for n in range(499)
            )
    follower = Follower(server)
    assert len(follower.entries) == 4500
    follower.version, follower.etag = 0, ""
    assert [len(each.content) // 10_000 for each in follower.poll()] == [12, 12, 3]
    server.run("users", "disable", "ada")
    (change,) = follower.poll()
    assert (len(change.content) < 1000, len(follower.entries)) == (True, 4501)


def test_a_worker_that_is_behind_its_caller_has_no_news_for_it(server, make_server):
    other = make_server(clock=server.clock)
    Follower(other)
    server.web.revoke(server.web.tokens()["access_token"])
    follower = Follower(server)
    follower.server = other
    assert [each.status_code for each in follower.poll()] == [304]


@on_sqlite
@pytest.mark.parametrize("since", ["-1", "1e3", "9" * 16, "٣", "1&since=2"])
def test_a_since_that_is_no_version_is_refused(server, since):
    response = server.get(f"/oauth/revocations?since={since}")
    assert (response.status_code, "since" in response.json()["error_description"]) == (400, True)


@on_sqlite
def test_the_feed_is_no_access_token(server):
    feed = {"access_token": server.get("/oauth/revocations").text}
    assert server.refusal(server.userinfo(feed)) == ("invalid_token", "token_invalid")


@on_sqlite
def test_signing_out_spares_what_was_granted_to_work_offline(server):
    ada = signed_in(server)
    online, offline = (
        ok(server.web.redeem(server.web.code(visitor=ada.visitor, scope=scope)))
        for scope in ("openid", "openid offline_access")
    )
    ada.auth("POST", "/logout")
    assert list(map(Follower(server).refuses, (online, offline))) == [True, False]


@on_sqlite
def test_a_follower_misses_nothing_after_a_backup_is_restored(server, make_server, tmp_path):
    with (
        closing(sqlite3.connect(tmp_path / "data" / "authserver.db")) as live,
        closing(sqlite3.connect(":memory:")) as backup,
    ):
        live.backup(backup)
        for _ in range(5):
            server.web.revoke(server.web.tokens()["access_token"])
        tokens, follower = ok(server.indexer.own_token()), Follower(server)
        server.stop()
        backup.backup(live)
    server.clock.advance(seconds=5)
    follower.server = restored = make_server(clock=server.clock)
    before = follower.version
    assert (follower.refuses(tokens), follower.version > before) == (False, True)
    restored.run("roles", "revoke", "reader", "--client", "indexer")
    assert follower.refuses(tokens)
    assert not follower.refuses(ok(restored.indexer.own_token()))
