"""The work that no request asks for: sealing, sending mail and logouts, rotating keys, sweeping."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import structlog

from authserver.audit.chain import AuditChain
from authserver.audit.refusals import Refusals
from authserver.core.database import SYSTEM
from authserver.core.errors import AuthserverError
from authserver.core.fields import MINUTE
from authserver.core.leases import Lease
from authserver.core.metrics import Metrics
from authserver.core.mounted import MountedSecrets
from authserver.core.resealing import HoldsSecret, reseal
from authserver.oauth.backchannel_logout import deliver_logouts
from authserver.oauth.context import Context
from authserver.oauth.sweeps import sweep
from authserver.tokens.rotation import KeyRotation, list_keys

log = structlog.get_logger()

Job = Callable[[], object]
Schedule = dict[str, tuple[int, Sequence[Job]]]  # by a thread's name: its rest, and its jobs

SWEEP_LEASE, SWEEP_LEASE_SECONDS = "sweeps", 3 * MINUTE
_SEALING_REST_SECONDS = _MAIL_REST_SECONDS = 1
_METRICS_REST_SECONDS = _MOUNTED_REST_SECONDS = _RECONNECT_SECONDS = 1
_TALLY_REST_SECONDS = 10
_PAUSE_BETWEEN_BATCHES_SECONDS = 0.05


class Housekeeping:
    """Every worker runs it. Each job is safe to run twice."""

    def __init__(
        self,
        context: Context,
        key_rotation: KeyRotation,
        audit_chain: AuditChain,
        refusals: Refusals,
        metrics: Metrics,
        mounted: MountedSecrets,
        node_jobs: Sequence[Job] = (),
        mail_jobs: Sequence[Job] = (),
        listeners: Sequence[Job] = (),
        exit_jobs: Sequence[Job] = (),
    ) -> None:
        self._context, self._key_rotation = context, key_rotation
        self._audit_chain, self._refusals, self._node_jobs = audit_chain, refusals, node_jobs
        self._mail_jobs, self._exit_jobs = mail_jobs, exit_jobs
        self._metrics, self._mounted, self._listeners = metrics, mounted, listeners
        self._lease = Lease(context.database, context.clock, SWEEP_LEASE, SWEEP_LEASE_SECONDS)
        self._running_in: int | None = None
        self._starting = threading.Lock()

    def keep_running(self) -> None:
        """Called for each request: a thread started any earlier would not survive a fork."""
        if self._running_in == os.getpid():
            return
        with self._starting:
            if self._running_in != os.getpid():
                self._attempt(self._mounted.refresh)  # this worker may be younger than its settings
                self._running_in = os.getpid()
                self._start_threads()

    def run_once(self) -> None:
        """The scheduled work on the database, now and in this thread. A failure is raised."""
        self._mounted.refresh()
        self._context.snapshots.current()  # the database may not have been prepared yet
        try:
            for _, jobs in self._database_schedule().values():
                for job in jobs:
                    job()
        finally:
            self._lease.release()
        self._audit_chain.seal()  # the later jobs write events too

    def _database_schedule(self) -> Schedule:
        keys_rest = min(MINUTE, self._context.settings.keys.cache_lifetime)
        return {
            "sealing": (
                _SEALING_REST_SECONDS,
                [self._refusals.save_counts, self._audit_chain.seal],
            ),
            "keys": (keys_rest, [self._rotate_keys]),
            "node jobs": (MINUTE, self._node_jobs),
            "mail": (_MAIL_REST_SECONDS, self._mail_jobs),
            "logouts": (_MAIL_REST_SECONDS, [self._send_logouts]),
            "strangers' logouts": (_MAIL_REST_SECONDS, [self._send_strangers_logouts]),
            "tallies": (_TALLY_REST_SECONDS, [self._context.tallies.save]),
            "sweeps": (MINUTE, [self._sweep]),
        }

    def _start_threads(self) -> None:
        """One for each pace, so that no long job holds up a pressing one."""
        schedule = self._database_schedule()
        for name, (rest, jobs) in schedule.items():
            schedule[name] = rest, [partial(self._on_database, job) for job in jobs]
        schedule["metrics"] = _METRICS_REST_SECONDS, [self._metrics.save]
        schedule["wake-ups"] = _RECONNECT_SECONDS, self._listeners
        if self._mounted.follows_any:
            schedule["mounted secrets"] = _MOUNTED_REST_SECONDS, [self._mounted.refresh]
        for name, (rest, jobs) in schedule.items():
            threading.Thread(target=self._repeat, args=(rest, jobs), name=name, daemon=True).start()
        threading.Thread(target=self._finish_at_exit, name="last seal", daemon=False).start()

    def _repeat(self, rest: int, jobs: Sequence[Job]) -> None:
        failures: list[str | None] = [None] * len(jobs)
        while jobs:
            failures = [self._attempt(*each) for each in zip(jobs, failures, strict=True)]
            time.sleep(rest)

    def _finish_at_exit(self) -> None:
        """A forked worker skips `atexit`, but waits for a thread that is no daemon."""
        threading.main_thread().join()
        self._attempt(self._metrics.save)
        if self._attempt(partial(self._on_database, self._refusals.save_counts)) is None:
            self._attempt(self._audit_chain.seal)
            self._attempt(self._context.tallies.save)
        for job in self._exit_jobs:
            job()

    def _on_database(self, job: Job) -> None:
        self._context.snapshots.last_known()  # the database may not have been prepared yet
        job()

    def _attempt(self, job: Job, last_failure: str | None = None) -> str | None:
        """Returns the cause of a failure, which is logged unless it is the same as the last."""
        try:
            job()
        except Exception as error:
            if str(error) != last_failure:
                if isinstance(error, AuthserverError):
                    log.warning("housekeeping postponed", cause=str(error))
                else:
                    log.exception("housekeeping failed")
            return str(error)
        return None

    def _send_logouts(self) -> None:
        deliver_logouts(self._context, to_strangers=False)

    def _send_strangers_logouts(self) -> None:
        deliver_logouts(self._context, to_strangers=True)

    def _rotate_keys(self) -> None:
        database = self._context.database
        with database.read() as session:
            due = self._key_rotation.due(list_keys(session), self._context.clock.now())
        if due:
            with database.write(SYSTEM) as tx:
                self._key_rotation.rotate_due(tx)

    def _sweep(self) -> None:
        """The holder keeps the lease between sweeps, so that the other workers only read."""
        if not self._lease.hold():
            return
        for _ in self._batches():
            time.sleep(_PAUSE_BETWEEN_BATCHES_SECONDS)
            if not self._lease.hold():
                return

    def _batches(self) -> Iterator[int]:
        yield from sweep(self._context)
        for table in HoldsSecret.__subclasses__():
            yield from reseal(self._context.database, self._context.keyring, table)
        self._refusals.forget_old_windows()
        if retention := self._context.settings.audit.retention:
            yield from self._audit_chain.remove_older_than(retention)
