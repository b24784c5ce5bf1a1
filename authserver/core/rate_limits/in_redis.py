"""Tallies in Redis. This module is imported only if `redis_url` is set."""

import threading
from collections.abc import Callable
from typing import TypeVar, cast

import structlog
from redis import RedisError

from authserver.core.clock import Clock
from authserver.core.fields import MINUTE
from authserver.core.rate_limits.rules import Tally
from authserver.core.rate_limits.store import Change, Store, decode, encode
from authserver.core.redis_connection import REST_SECONDS, RedisConnection

log = structlog.get_logger()

T = TypeVar("T")

# Redis only clears up. What has expired is decided by the nodes' clocks, which may lag.
_LINGER = MINUTE
# Returns nothing once it has written, and else the value that another worker wrote first.
_REPLACE_IF_UNCHANGED = """
local present = redis.call('GET', KEYS[1]) or ''
if present ~= ARGV[1] then return present end
redis.call('SET', KEYS[1], ARGV[2], 'EX', ARGV[3])
"""


class RedisStore:
    def __init__(self, redis: RedisConnection, issuer: str, clock: Clock) -> None:
        self._redis, self._clock = redis, clock
        self._prefix = f"authserver:{issuer}:limits:"
        self._script = redis.client.register_script(_REPLACE_IF_UNCHANGED)

    def read(self, key: str) -> Tally:
        return decode(self._get(key))

    def update(self, key: str, change: Change) -> None:
        seen: bytes | None = self._get(key)
        while seen is not None:
            tally = change(decode(seen))
            lifetime = max(0, tally[-1].ends_at - self._clock.now()) + _LINGER
            seen = self._replace(key, seen, encode(tally), lifetime)

    def delete(self, key: str) -> None:
        if self._get(key):
            self._redis.client.delete(self._prefix + key)

    def probe(self) -> None:
        """It writes, since a Redis that is full or a replica still answers reads."""
        self._replace("probe", b"", "", _LINGER)

    def _replace(self, key: str, seen: bytes, new: str, lifetime: int) -> bytes | None:
        other = self._script([self._prefix + key], [seen, new, lifetime], self._redis.client)
        return cast(bytes | None, other)

    def _get(self, key: str) -> bytes:
        return cast(bytes | None, self._redis.client.get(self._prefix + key)) or b""


class RedisWithFallback:
    """While Redis fails, the other store counts, and one call now and then tries Redis again."""

    def __init__(self, redis: RedisStore, fallback: Store, clock: Clock) -> None:
        self._redis, self._fallback, self._clock = redis, fallback, clock
        self._resting_until: float | None = None
        self._deciding = threading.Lock()

    def read(self, key: str) -> Tally:
        return self._run(lambda store: store.read(key))

    def update(self, key: str, change: Change) -> None:
        self._run(lambda store: store.update(key, change))

    def delete(self, key: str) -> None:
        self._run(lambda store: store.delete(key))

    def _run(self, operation: Callable[[Store], T]) -> T:
        try:
            if self._resting_until is None or self._has_recovered():
                return operation(self._redis)
        except (RedisError, OSError) as error:
            with self._deciding:
                if self._resting_until is None:
                    log.warning("Redis failed, so limits count in the database", cause=str(error))
                self._resting_until = self._clock.monotonic() + REST_SECONDS
        return operation(self._fallback)

    def _has_recovered(self) -> bool:
        with self._deciding:
            if self._resting_until is None:
                return True
            if self._clock.monotonic() < self._resting_until:
                return False
            self._resting_until = self._clock.monotonic() + REST_SECONDS
        self._redis.probe()
        self._resting_until = None
        log.info("Redis is back, and limits count there again")
        return True
