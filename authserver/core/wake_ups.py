"""Says that there is something new to read: within this worker, and through Redis to all others.

A wake-up carries no data and may get lost. Whoever waits for one also polls the database.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable
from enum import StrEnum


class Topic(StrEnum):
    STATE = "state"  # what workers hold in memory
    NOTICES = "notices"  # what users are told of live


class WakeUps:
    def __init__(self) -> None:
        self.listeners: dict[Topic, list[Callable[[], None]]] = defaultdict(list)
        self.tell_others: Callable[[Topic], None] | None = None
        self.heard: Counter[Topic] = Counter()
        self._news = threading.Condition()

    def announce(self, topic: Topic) -> None:
        self.hear(topic)
        if self.tell_others:
            self.tell_others(topic)

    def hear(self, topic: Topic) -> None:
        for listener in self.listeners[topic]:
            listener()
        with self._news:
            self.heard[topic] += 1
            self._news.notify_all()

    def wait(self, topic: Topic, heard_before: int, seconds: float) -> None:
        """`heard_before` is the count from before the last reading, so that none slips between."""
        with self._news:
            self._news.wait_for(lambda: self.heard[topic] != heard_before, seconds)
