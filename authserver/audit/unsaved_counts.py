"""Counts that a worker keeps in memory, and adds to the database now and then."""

import threading
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from authserver.core.database import SYSTEM, Database, Transaction

Key = TypeVar("Key", bound=Hashable)
_KEYS_IN_MEMORY = 1000


class UnsavedCounts(Generic[Key]):
    """Once it holds many keys, `coarser` puts a new one under a key that others share."""

    def __init__(self, database: Database, coarser: Callable[[Key], Key] = lambda key: key) -> None:
        self._database, self._coarser = database, coarser
        self._counts: Counter[Key] = Counter()
        self._counting, self._saving = threading.Lock(), threading.Lock()

    def add(self, key: Key, count: int = 1) -> None:
        with self._counting:
            if key not in self._counts and len(self._counts) >= _KEYS_IN_MEMORY:
                key = self._coarser(key)
            self._counts[key] += count

    def save(self, write: Callable[[Transaction, Counter[Key]], None]) -> None:
        """If the database is away, the counts stay for the next call."""
        with self._saving:
            with self._counting:
                counts, self._counts = self._counts, Counter()
            if not counts:
                return
            try:
                with self._database.write(SYSTEM) as tx:
                    write(tx, counts)
            except Exception:
                for key, count in counts.items():
                    self.add(key, count)
                raise
