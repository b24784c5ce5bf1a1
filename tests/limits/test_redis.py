"""Redis is optional, may be shared, and may fail."""

import signal

import pytest
from structlog.testing import capture_logs

from authserver.core.rate_limits import RateLimit
from authserver.core.redis_connection import REST_SECONDS
from tests.audit.support import sql
from tests.limits.support import admitted, wait_of
from tests.support.programs import on_sqlite
from tests.support.redis import Redis

pytestmark = on_sqlite

THREE = RateLimit("tries", 3, 600)


def levels(logs):
    return [line["log_level"] for line in logs if "Redis" in line["event"]]


@pytest.fixture
def own_redis(stopping, tmp_path):
    return stopping(Redis(tmp_path))


def test_issuers_count_apart_under_keys_that_expire(make_server, redis):
    url = redis.fresh_url()
    for issuer in ("https://a.example.com", "https://b.example.com"):
        assert admitted(make_server(issuer, redis_url=url).services.limiter, THREE, 4) == 3
    first, _ = sorted(redis.command("KEYS", "*"))
    assert first.startswith("authserver:https://a.example.com:limits:")
    assert 0 < redis.command("TTL", first) <= 660


def test_while_redis_is_down_the_database_counts_and_afterwards_redis(make_server, own_redis):
    server = make_server(redis_url=own_redis.url)
    limiter = server.services.limiter
    assert admitted(limiter, THREE, 1, "bo") == 1
    own_redis.stop()
    with capture_logs() as logs:
        assert admitted(limiter, THREE, 5) == 3
        server.clock.advance(seconds=REST_SECONDS)
        assert wait_of(limiter.check, THREE) == 600 - REST_SECONDS
        own_redis.start()
        assert admitted(limiter, THREE, 1) == 0
        assert own_redis.command("DBSIZE") == 0
        server.clock.advance(seconds=REST_SECONDS)
        assert admitted(limiter, THREE, 5, "cy") == 3
    assert levels(logs) == ["warning", "info"]
    assert len(sql(server, "SELECT * FROM rate_windows")) == 1


def test_a_redis_that_hangs_is_given_up(make_server, own_redis):
    server = make_server(redis_url=own_redis.url)
    own_redis.process.send_signal(signal.SIGSTOP)
    with capture_logs() as logs:
        assert admitted(server.services.limiter, THREE, 5) == 3
    assert ["Timeout" in line["cause"] for line in logs] == [True]


def test_a_full_redis_that_still_answers_reads_lifts_no_limit(make_server, own_redis):
    server = make_server(redis_url=own_redis.url)
    limiter = server.services.limiter
    own_redis.command("CONFIG", "SET", "maxmemory", "1")
    with capture_logs() as logs:
        for _ in range(3):
            limiter.count(THREE, "ada")
        server.clock.advance(seconds=REST_SECONDS)
        assert wait_of(limiter.check, THREE) == 600 - REST_SECONDS
    assert levels(logs) == ["warning"]


def test_a_bad_url_is_refused_without_showing_its_password(server):
    for url in (
        "127.0.0.1:6379",
        "http://:hunter2@127.0.0.1",
        "redis://:hunter2@",
        "redis://:hunter2@127.0.0.1:port",
        "redis://:hunter2@127.0.0.1/first",
        "redis://:hunter2@127.0.0.1?colour=red",
        "redis://:hunter2#@127.0.0.1",
        "unix://",
    ):
        server.variables["AUTHSERVER_REDIS_URL"] = url
        result = server.attempt("users", "list")
        assert (result.exit_code, "redis_url: must be redis://" in result.stderr) == (1, True), url
        assert "hunter2" not in result.output
    for url in ("rediss://me:hunter2@localhost:1/2", f"unix://{server.folder}/redis.sock?db=1"):
        server.variables["AUTHSERVER_REDIS_URL"] = url
        assert "ada" in server.run("users", "list")
