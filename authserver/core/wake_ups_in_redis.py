"""Carries wake-ups between workers. This module is imported only if `redis_url` is set."""

import os
import threading
from contextlib import closing

from redis import RedisError

from authserver.core.clock import Clock
from authserver.core.credentials import new_id
from authserver.core.errors import UnavailableError
from authserver.core.redis_connection import REST_SECONDS, RedisConnection
from authserver.core.wake_ups import Topic, WakeUps

_LOOK_UP_SECONDS = 1
_TOPICS = {topic.encode(): topic for topic in Topic}


class RedisWakeUps:
    def __init__(
        self, wake_ups: WakeUps, redis: RedisConnection, issuer: str, clock: Clock
    ) -> None:
        self._wake_ups, self._redis, self._clock = wake_ups, redis, clock
        self._channel, self._id = f"authserver:{issuer}:wake-ups", new_id()
        self._resting_until = float("-inf")
        wake_ups.tell_others = self._publish

    def listen(self, until: threading.Event) -> None:
        """It also returns when `redis_url` has changed."""
        client = self._redis.client
        try:
            with closing(client.pubsub(ignore_subscribe_messages=True)) as subscription:
                subscription.subscribe(self._channel)
                while self._redis.client is client and not until.is_set():
                    if message := subscription.get_message(timeout=_LOOK_UP_SECONDS):
                        topic, _, sender = message["data"].partition(b" ")
                        if topic in _TOPICS and sender != self._sender:
                            self._wake_ups.hear(_TOPICS[topic])
        except (RedisError, OSError):
            raise UnavailableError("Redis carries no wake-ups, so changes are polled") from None

    @property
    def _sender(self) -> bytes:
        return f"{self._id}.{os.getpid()}".encode()  # a fork has its parent's id

    def _publish(self, topic: Topic) -> None:
        if self._clock.monotonic() < self._resting_until:
            return
        try:
            self._redis.client.publish(self._channel, topic.encode() + b" " + self._sender)
        except (RedisError, OSError):
            self._resting_until = self._clock.monotonic() + REST_SECONDS
