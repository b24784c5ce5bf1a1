"""The one source of time, passed in so that tests can move it."""

import time
from datetime import UTC, datetime


class Clock:
    def now(self) -> int:
        """Seconds since the epoch: the unit of JWT claims and of every stored time."""
        return int(time.time())  # noqa: TID251

    def monotonic(self) -> float:
        """For intervals, which must not follow corrections of the wall clock."""
        return time.monotonic()


def format_time(epoch_seconds: int) -> str:
    return datetime.fromtimestamp(epoch_seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
