"""With Redis, other nodes need not wait for their next poll. Here that never comes."""

import threading

import pytest

from authserver.core.wake_ups import Topic
from tests.support.api import as_user
from tests.support.application import ok
from tests.support.programs import on_sqlite, wait_until
from tests.support.redis import Redis

pytestmark = on_sqlite


@pytest.fixture
def own_redis(stopping, tmp_path):
    return stopping(Redis(tmp_path))


@pytest.fixture
def nodes(make_server, own_redis):
    one, other = (make_server(redis_url=own_redis.url) for _ in range(2))
    (listen,) = other.services.housekeeping._listeners
    threading.Thread(target=listen, daemon=True).start()
    wait_until(lambda: own_redis.command("PUBSUB", "CHANNELS"), "the subscription")
    yield one, other
    other.services.draining.set()
    wait_until(lambda: not own_redis.command("PUBSUB", "CHANNELS"), "its end")


def test_a_change_reaches_another_node_without_a_poll(nodes, make_server):
    one, other = nodes
    polling = make_server()
    ok(other.indexer.own_token())
    ok(polling.indexer.own_token())

    one.run("clients", "disable", "indexer")

    wait_until(lambda: other.indexer.own_token().status_code == 401, "the wake-up")
    assert other.refusal(other.indexer.own_token()) == ("invalid_client", "client_disabled")
    ok(polling.indexer.own_token())


def test_an_offer_wakes_the_streams_of_another_node(nodes):
    one, other = nodes
    one.apply('[[roles]]\nname = "author"\nmay_offer = ["reader"]\ninherits = ["reader"]')
    wake_ups = other.services.database.wake_ups
    waiting = threading.Thread(target=wake_ups.wait, args=(Topic.NOTICES, 0, 600), daemon=True)
    waiting.start()

    offer = {"to": as_user(one, "bo").persona, "role": "reader", "on": "room:1"}
    as_user(one)("POST", "/offers", offer)

    wait_until(lambda: not waiting.is_alive(), "the wake-up")


def test_a_change_is_made_while_redis_is_down(make_server, own_redis):
    server = make_server(redis_url=own_redis.url)
    own_redis.stop()

    server.run("clients", "disable", "indexer")

    assert server.refusal(server.indexer.own_token()) == ("invalid_client", "client_disabled")
