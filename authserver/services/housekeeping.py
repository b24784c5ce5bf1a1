"""The work that no request asks for: rotating keys on schedule, and sweeping what has expired."""

import os
import threading
import time

import structlog

from authserver.core.database import SYSTEM
from authserver.core.errors import AuthserverError
from authserver.oauth.context import Context
from authserver.oauth.sweeps import sweep
from authserver.tokens.rotation import KeyRotation, list_keys

log = structlog.get_logger()

_LONGEST_REST_SECONDS = 60
_PAUSE_BETWEEN_BATCHES_SECONDS = 0.05


class Housekeeping:
    """Every worker runs it. Each job is safe to run twice, and only reads when there is no work."""

    def __init__(self, context: Context, key_rotation: KeyRotation) -> None:
        self._context, self._key_rotation = context, key_rotation
        self._running_in: int | None = None
        self._starting = threading.Lock()

    def keep_running(self) -> None:
        """Called for each request: a thread started any earlier would not survive a fork."""
        if self._running_in == os.getpid():
            return
        with self._starting:
            if self._running_in != os.getpid():
                self._running_in = os.getpid()
                threading.Thread(target=self._run, name="housekeeping", daemon=True).start()

    def run_once(self) -> None:
        self._context.snapshots.current()  # the database may not have been prepared yet
        self._rotate_keys()
        for _ in sweep(self._context):
            time.sleep(_PAUSE_BETWEEN_BATCHES_SECONDS)

    def _rotate_keys(self) -> None:
        database = self._context.database
        with database.read() as session:
            due = self._key_rotation.due(list_keys(session), self._context.clock.now())
        if due:
            with database.write(SYSTEM) as tx:
                self._key_rotation.rotate_due(tx)

    def _run(self) -> None:
        rest = min(_LONGEST_REST_SECONDS, self._context.settings.keys.cache_lifetime)
        while True:
            try:
                self.run_once()
            except AuthserverError as error:
                log.warning("housekeeping postponed", cause=str(error))
            except Exception:
                log.exception("housekeeping failed")
            time.sleep(rest)
