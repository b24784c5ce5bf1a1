"""Rate limits by tier, counted by the `limits` package."""

import asyncio
import logging
import math
import time
from typing import TYPE_CHECKING

from .._storage import open_storage
from ..principal import ActorType, Principal
from ._refusals import too_many, unavailable

if TYPE_CHECKING:
    from limits.storage import Storage

logger = logging.getLogger("authserver_sdk")

BYPASS = "rate_limits:bypass"


class RateLimits:
    """Each tier takes limits such as "10/second; 300/minute". One that is left out has none.

    `storage` is a `limits` storage or its URI. The default counts in this process alone.
    """

    def __init__(
        self,
        *,
        anonymous: str | None = None,
        user: str | None = None,
        service: str | None = None,
        admin: str | None = None,
        storage: "str | Storage" = "memory://",
    ) -> None:
        store = open_storage(storage, "The rate limits' storage")
        import limits

        tiers = {
            None: anonymous,
            ActorType.USER: user,
            ActorType.AGENT: user,
            ActorType.SERVICE: service,
            ActorType.ADMIN: admin,
        }
        # Shortest first: a burst that is refused then spends nothing of the longer allowance.
        self._limits = {
            kind: sorted(limits.parse_many(text), key=lambda limit: limit.get_expiry())
            for kind, text in tiers.items()
            if text is not None
        }
        self._in_memory = type(store) is limits.storage.MemoryStorage
        self._limiter = limits.strategies.FixedWindowRateLimiter(store)

    def count(self, caller: Principal, source: str, audience: str) -> None:
        if caller.can(BYPASS):
            return
        # An agent counts apart from its user, whose allowance an untrusted page could else spend.
        who = caller.subject if caller.actor_type else None
        key = (audience, str(caller.actor_type), who or source, caller.activity_id or "")
        for limit in self._limits.get(caller.actor_type, ()):
            try:
                if self._limiter.hit(limit, *key):
                    continue
                reset = self._limiter.get_window_stats(limit, *key).reset_time
            except Exception as error:  # Each storage has errors of its own.
                logger.error("Could not count a request: %r", error)
                raise unavailable("Requests cannot be counted now.") from error
            raise too_many(f"The limit is {limit}.", max(1, math.ceil(reset - time.time())))

    async def count_async(self, caller: Principal, source: str, audience: str) -> None:
        if self._in_memory:
            self.count(caller, source, audience)
        else:
            await asyncio.to_thread(self.count, caller, source, audience)
