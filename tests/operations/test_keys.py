"""A key is published before it signs, and until its last token has expired."""

import jwt

from authserver.tokens.keyset import TokenType
from authserver.tokens.rotation import list_keys
from tests.support.application import GRADES, access_claims, ok
from tests.support.programs import on_sqlite


def published(server):
    return {key["kid"] for key in ok(server.get("/.well-known/jwks.json"))["keys"]}


def signing(server, **form):
    return jwt.get_unverified_header(ok(server.indexer.own_token(**form))["access_token"])["kid"]


def status(server, kid):
    return next(key["status"] for key in server.data("keys", "list") if key["kid"] == kid)


def test_c29_a_new_key_waits_out_the_cache_and_the_old_one_outlives_its_tokens(server):
    old, cached = signing(server), published(server)
    new = server.data("keys", "rotate")[0]["kid"]
    assert published(server) > cached | {new}
    assert status(server, new) == "next"

    assert "max-age=300" in server.get("/.well-known/jwks.json").headers["cache-control"]
    server.clock.advance(seconds=304)
    assert {signing(server), signing(server, resource=GRADES)} < cached
    last_of_the_old = server.web.tokens()
    server.clock.advance(seconds=1)
    assert signing(server) == new

    server.clock.advance(seconds=598)
    assert (old in published(server), status(server, old)) == (True, "retiring")
    ok(server.userinfo(last_of_the_old))
    server.clock.advance(seconds=7)
    assert published(server).isdisjoint(cached)
    assert status(server, old) == "retired"


def test_an_old_key_outlives_long_tokens_even_after_lifetimes_are_shortened(server, make_server):
    resource = f'[[resources]]\naudience = "{GRADES}"\nabilities = ["grades:read"]\n'
    server.apply(resource + 'access_token_ttl = "8h"')
    old = signing(server, resource=GRADES)
    server.apply(resource)
    restarted = make_server(clock=server.clock)
    restarted.run("keys", "rotate", "--now")
    published(restarted)
    server.clock.advance(hours=8, seconds=-1)
    assert old in published(restarted)
    server.clock.advance(seconds=10)
    assert old not in published(restarted)


def test_rotating_now_signs_at_once_and_keeps_the_old_key(server):
    old, tokens = signing(server), server.web.tokens()
    for _ in range(2):
        new = server.data("keys", "rotate", "--now")[0]["kid"]
        assert signing(server) == new
    assert old in published(server)
    ok(server.userinfo(tokens))


def test_a_waiting_key_is_kept_or_promoted_rather_than_replaced(server):
    waiting = server.data("keys", "rotate")[0]["kid"]
    assert server.data("keys", "rotate")[0]["kid"] == waiting
    server.run("keys", "rotate", "--now")
    assert signing(server) == waiting


def test_a_withdrawn_key_is_gone_at_once_and_another_takes_over(server):
    compromised, tokens = signing(server), server.web.tokens()
    server.run("keys", "withdraw", compromised)
    assert compromised not in published(server)
    assert signing(server) in published(server)
    assert status(server, compromised) == "withdrawn"
    assert server.refusal(server.userinfo(tokens)) == ("invalid_token", "token_invalid")
    ok(server.userinfo(ok(server.web.refresh(tokens))))
    assert server.events(event="key.withdrawn")[0]["target"] == f"key:{compromised}"


def test_withdrawing_a_waiting_key_leaves_the_present_one_signing(server):
    present = signing(server)
    server.run("keys", "withdraw", server.data("keys", "rotate")[0]["kid"])
    server.clock.advance(hours=1)
    assert signing(server) == present


def test_keys_rotate_on_schedule_and_once_among_all_workers(server, make_server):
    workers = (server, make_server(clock=server.clock))

    def days_pass(days):
        server.clock.advance(days=days)
        for worker in workers:
            worker.services.housekeeping.run_once()

    old = signing(server)
    days_pass(89)
    assert len(published(server)) == 4
    days_pass(1)
    cached = published(server)
    assert (len(cached), signing(server)) == (8, old)
    days_pass(1)
    assert signing(server) in cached - {old}
    assert len(published(server)) == 4


@on_sqlite
def test_the_schedule_can_be_turned_off(make_server):
    server = make_server(keys__rotate_every="0")
    before = published(server)
    server.clock.advance(days=999)
    server.services.housekeeping.run_once()
    assert published(server) == before


def test_an_old_secret_key_can_go_once_the_keys_made_under_it_no_longer_sign(server, make_server):
    old, new = server.variables["AUTHSERVER_SECRET_KEYS"], "n" * 32
    tokens = server.web.tokens()
    make_server(secret_keys=f"{new},{old}", clock=server.clock).run("keys", "rotate")
    server.clock.advance(minutes=6)
    without_the_old = make_server(secret_keys=new, clock=server.clock)
    ok(without_the_old.userinfo(tokens))
    ok(without_the_old.web.refresh(tokens))


def test_a_retired_key_is_erased_and_a_stolen_copy_signs_nothing_that_passes(server):
    claims = access_claims(ok(server.indexer.own_token()))
    stolen = server.services.snapshots.fresh().catalog.keys
    server.run("keys", "rotate", "--now")
    server.clock.advance(days=1)
    forged = stolen.sign(claims | {"exp": server.clock.now() + 60}, "RS256", TokenType.ACCESS, 0)
    assert server.refusal(server.userinfo({"access_token": forged})) == (
        "invalid_token",
        "token_invalid",
    )

    server.services.housekeeping.run_once()
    with server.services.database.read() as session:
        assert [row.sealed_private_key is None for row in list_keys(session)] == [True, False] * 4
