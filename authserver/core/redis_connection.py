"""The connection to Redis. This module is imported only if `redis_url` is set."""

import re
from urllib.parse import urlsplit

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from authserver.core.errors import InputError
from authserver.core.settings import Settings

TIMEOUT_SECONDS = 0.5
REST_SECONDS = 10  # after a failure, so that not every request waits for the next


class RedisConnection:
    def __init__(self, settings: Settings) -> None:
        self.client = _client(settings)

    def use(self, settings: Settings) -> None:
        """Raises InputError, and keeps the present URL, unless Redis answers at the new one."""
        client = _client(settings)
        try:
            client.ping()
        except (RedisError, OSError) as error:
            raise InputError(f"redis_url: {error}") from None
        self.client = client

    def answers(self) -> bool:
        try:
            return bool(self.client.ping())
        except (RedisError, OSError):
            return False


def _client(settings: Settings) -> Redis:
    """Opens no connection. No error quotes the URL, which may hold a password."""
    url = settings.redis_url.get_secret_value() if settings.redis_url else ""
    try:
        parts = urlsplit(url)
        if parts.scheme == "unix":
            is_complete = bool(parts.path) and not parts.hostname
        else:
            is_complete = bool(parts.hostname and re.fullmatch(r"/?[0-9]*", parts.path))
        if is_complete and not parts.fragment:
            client = Redis.from_url(
                url,
                protocol=2,
                socket_timeout=TIMEOUT_SECONDS,
                socket_connect_timeout=TIMEOUT_SECONDS,
                retry=Retry(NoBackoff(), 0),
            )
            pool = client.connection_pool
            pool.connection_class(**pool.connection_kwargs)  # refuses an unknown option
            return client
    except (ValueError, TypeError, RedisError):
        pass
    raise InputError(
        "redis_url: must be redis://[USER:PASSWORD@]HOST[:PORT][/NUMBER], the same with rediss://, "
        "or unix:///PATH, with the password percent-encoded and only options that redis-py knows"
    )
