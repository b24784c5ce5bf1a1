"""API keys: what the issuer said of each, and when to ask again."""

import asyncio
import hashlib
import logging
import re
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from .._concurrency import PerProcess
from .._http import check_timeout
from .._secrets import Secrets, check_secrets
from ..result import Result, Status
from ..verifier import Verifier
from ._bounded import Allowance, Recent
from ._introspection import Introspection
from ._refusals import DeniedError, bad_token, too_many, unavailable

logger = logging.getLogger("authserver_sdk")

KEY_PREFIX = "as_key_"
MAX_CACHE_SECONDS = 300
REFUSAL_SECONDS = 5
OUTAGE_SECONDS = 1

_KEY = re.compile(KEY_PREFIX + r"[\w-]{1,200}", re.ASCII)
_EVERYONE = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class ApiKeys:
    """Accept API keys, checked as a confidential client that lists this resource."""

    client_id: str
    client_secret: Secrets = field(repr=False)
    cache_seconds: float = 10
    cache_size: int = 10_000
    timeout: float = 5

    def __post_init__(self) -> None:
        check_secrets(self.client_secret, "client_secret", 1)
        if not 0 < self.cache_seconds <= MAX_CACHE_SECONDS:
            raise ValueError(f"cache_seconds must be above 0 and at most {MAX_CACHE_SECONDS}")
        check_timeout(self.timeout)
        if not self.client_id or self.cache_size < 1:
            raise ValueError("client_id is needed, and cache_size must be 1 or more")


@dataclass(frozen=True, slots=True)
class _Description:
    claims: Mapping[str, Any]
    asked_at: float


class _Memory:
    """One process's. Keys appear in it only as digests."""

    def __init__(self, size: int) -> None:
        self.lock = threading.Lock()
        # Apart, so that made-up keys cannot push real ones out.
        self.active: Recent[_Description] = Recent(size)
        self.refused_at: Recent[float] = Recent(size)
        self.asking: dict[str, Future[_Description | DeniedError]] = {}
        self.failed_at = float("-inf")
        self.guesses_by_source = Allowance(burst=20, per_second=1, keys=size)
        self.guesses = Allowance(burst=100, per_second=10, keys=1)

    def spend_guess(self, source: str, now: float) -> None:
        if self.guesses_by_source.left(source, now) < 1:
            raise too_many("Too many unknown API keys came from this address.", 1)
        if self.guesses.left(_EVERYONE, now) < 1:
            raise unavailable("Too many unknown API keys are being tried.")
        self.add_guesses(source, -1, now)

    def add_guesses(self, source: str, count: int, now: float) -> None:
        self.guesses_by_source.add(source, count, now)
        self.guesses.add(_EVERYONE, count, now)


class KeyChecker:
    def __init__(self, settings: ApiKeys, verifier: Verifier) -> None:
        self._settings = settings
        self._verifier = verifier
        self._introspection = Introspection(
            verifier.issuer,
            verifier.audience,
            settings.client_id,
            settings.client_secret,
            settings.timeout,
        )
        self._memory = PerProcess(lambda: _Memory(settings.cache_size))

    def check(self, key: str, source: str) -> Result:
        digest = _digest(key)
        if cached := self._cached(digest):
            result = self._verifier.judge(cached.claims)
            # The feed also lists a key whose owner only lost a role, so the issuer decides.
            if result.status is not Status.REVOKED:
                return result
        try:
            outcome = self._ask(key, digest, source).result(self._settings.timeout)
        except TimeoutError:
            raise unavailable() from None
        return self._verifier.judge(_claims(outcome))

    async def check_async(self, key: str, source: str) -> Result:
        digest = _digest(key)
        if cached := self._cached(digest):
            result = await self._verifier.judge_async(cached.claims)
            if result.status is not Status.REVOKED:
                return result
        asking = asyncio.wrap_future(self._ask(key, digest, source))
        try:
            outcome = await asyncio.wait_for(asking, self._settings.timeout)
        except TimeoutError:
            raise unavailable() from None
        return await self._verifier.judge_async(_claims(outcome))

    def _cached(self, digest: str) -> _Description | None:
        found = self._memory.get().active.get(digest)
        now = self._verifier.clock()
        return found if found and 0 <= now - found.asked_at < self._settings.cache_seconds else None

    def _ask(self, key: str, digest: str, source: str) -> Future[_Description | DeniedError]:
        """One question at a time for a key, whose answer all who wait for it share."""
        memory = self._memory.get()
        with memory.lock:
            now = self._verifier.clock()
            if digest in memory.asking:
                return memory.asking[digest]
            if 0 <= now - memory.refused_at.get(digest, float("-inf")) < REFUSAL_SECONDS:
                raise _not_active()
            if 0 <= now - memory.failed_at < OUTAGE_SECONDS:
                raise unavailable()
            # A key that was active before is no guess, so a flood does not lock it out.
            guesser = None if digest in memory.active else source
            if guesser is not None:
                memory.spend_guess(guesser, now)
            answer: Future[_Description | DeniedError] = Future()
            answer.set_running_or_notify_cancel()  # So that no waiter can cancel it for the rest.
            threading.Thread(
                target=lambda: answer.set_result(self._learn(key, digest, guesser, now)),
                name="authserver-sdk-introspect",
                daemon=True,
            ).start()
            memory.asking[digest] = answer
            return answer

    def _learn(
        self, key: str, digest: str, guesser: str | None, asked_at: float
    ) -> _Description | DeniedError:
        memory = self._memory.get()
        try:
            claims = self._introspection.describe(key)
        except Exception as error:  # Whatever it is, the waiters need an answer.
            logger.warning("Could not check an API key: %r", error)
            with memory.lock:
                del memory.asking[digest]
                memory.failed_at = self._verifier.clock()
            return unavailable()
        with memory.lock:
            del memory.asking[digest]
            now = self._verifier.clock()
            if claims is None:
                memory.active.pop(digest, None)
                memory.refused_at.put(digest, now)
                return _not_active()
            if guesser is not None:
                memory.add_guesses(guesser, 1, now)
            description = _Description(claims, asked_at)
            memory.active.put(digest, description)
            return description


def _digest(key: str) -> str:
    if not _KEY.fullmatch(key):
        raise bad_token("The API key is malformed.")
    return hashlib.sha256(key.encode()).hexdigest()


def _not_active() -> DeniedError:
    return bad_token("The API key is not active.")


def _claims(outcome: _Description | DeniedError) -> Mapping[str, Any]:
    if isinstance(outcome, DeniedError):
        raise outcome
    return outcome.claims
