import time

from authserver.core.clock import Clock, format_time


class FakeClock(Clock):
    """Starts at the real time, so that other libraries accept its tokens, and then stands still."""

    def __init__(self, now=None):
        self._now = now or int(time.time())
        self._elapsed = 0.0

    def now(self):
        return self._now

    def monotonic(self):
        self._elapsed += 1e-6
        return self._elapsed

    def advance(self, seconds=0, minutes=0, hours=0, days=0):
        seconds += 60 * (minutes + 60 * (hours + 24 * days))
        self._now += seconds
        self._elapsed += seconds

    def almost_a_second(self):
        """Time for a worker to notice another process's change, within the same second."""
        self._elapsed += 0.99

    def moment(self, seconds):
        """That long from now, as the API takes and gives times."""
        return format_time(self._now + seconds)
