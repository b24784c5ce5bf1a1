"""Keep the issuer's keys, and decide when to fetch them again."""

import logging
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from ._discovery import PublishedKeys
from ._http import FetchError
from ._keys import VerificationKey
from .result import Reason, RefusalError

logger = logging.getLogger(__package__)

REFETCH_INTERVAL = 2
DEFAULT_LIFETIME = 300
MAX_LIFETIME = 3600


@dataclass(frozen=True, slots=True)
class _Period:
    start: float = 0
    seconds: float = 0

    def covers(self, now: float) -> bool:
        # A clock that is set back ends the period early instead of stretching it.
        return self.start <= now < self.start + self.seconds


@dataclass(frozen=True, slots=True)
class _Snapshot:
    keys: Mapping[str, VerificationKey]
    fresh: _Period
    failure: str | None = None


class KeyCache:
    """Readers take the current snapshot with no lock. The lock's holder may swap in another."""

    def __init__(self, fetch: Callable[[], PublishedKeys], clock: Callable[[], float]) -> None:
        self._fetch = fetch
        self._clock = clock
        self._fetching = threading.Lock()
        self._snapshot = _Snapshot({}, _Period())
        self._unknown_key_pause = _Period()
        self._outage_pause = _Period()

    def get(self, kid: str) -> VerificationKey:
        if kid not in self._snapshot.keys:
            self._look_for(kid)
        elif self._is_stale():
            self._refresh_unless_busy()

        snapshot = self._snapshot
        if not snapshot.keys:
            raise RefusalError(
                Reason.NO_KEYS, snapshot.failure or "the issuer publishes no usable key"
            )
        if kid not in snapshot.keys:
            detail = "the token's kid is not among the issuer's keys"
            if snapshot.failure:
                detail += f", and the last fetch failed: {snapshot.failure}"
            raise RefusalError(Reason.UNKNOWN_KEY, detail)
        return snapshot.keys[kid]

    def _is_stale(self) -> bool:
        return not self._snapshot.fresh.covers(self._clock())

    def _is_backing_off(self) -> bool:
        return self._outage_pause.covers(self._clock())

    def _refresh_unless_busy(self) -> None:
        # This caller waits, or a withdrawn key would pass once more after any idle spell.
        if self._fetching.acquire(blocking=False):
            try:
                if self._is_stale() and not self._is_backing_off():
                    self._refresh()
            finally:
                self._fetching.release()

    def _look_for(self, kid: str) -> None:
        with self._fetching:
            if kid in self._snapshot.keys or self._is_backing_off():
                return
            if self._is_stale():
                self._refresh()
            elif not self._unknown_key_pause.covers(self._clock()):
                # Only these early fetches start the pause, so a rotation that closely follows a
                # scheduled fetch is seen at once.
                self._refresh()
                self._unknown_key_pause = _Period(self._clock(), REFETCH_INTERVAL)

    def _refresh(self) -> None:
        try:
            published = self._fetch()
        except FetchError as error:
            logger.warning("Could not fetch the issuer's keys: %s", error)
            self._outage_pause = _Period(self._clock(), REFETCH_INTERVAL)
            self._snapshot = replace(self._snapshot, failure=str(error))
        else:
            lifetime = DEFAULT_LIFETIME if published.fresh_for is None else published.fresh_for
            lifetime = min(max(lifetime, REFETCH_INTERVAL), MAX_LIFETIME)
            self._snapshot = _Snapshot(published.by_id, _Period(self._clock(), lifetime))
