"""Keeps a flood of refusals from filling the disk.

The first refusals of a minute are events of their own. A worker counts the rest in memory, and
adds its counts to events that all workers share.
"""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from sqlalchemy import delete, exists, select

from authserver.audit.models import AuditEvent, RefusalWindow
from authserver.audit.unsaved_counts import UnsavedCounts
from authserver.audit.writing import add_event, key_of
from authserver.core.clock import Clock
from authserver.core.credentials import digest
from authserver.core.database import SYSTEM, Database, Origin, Transaction
from authserver.core.fields import HOUR, MINUTE
from authserver.core.tables import insert_into

# How many of a minute's refusals are events of their own.
SINGLES_ALIKE, SINGLES_OF_A_REASON, SINGLES_IN_ALL = 30, 100, 300
# How many of a minute's counting events name an actor, a target and an address.
DETAILED_COUNTERS = 20
VARIOUS = "various"


class Refusal(NamedTuple):
    """Equal ones are alike."""

    event: str
    reason: str
    actor: str = VARIOUS
    target: str | None = None
    address: str | None = None

    def folded(self) -> "Refusal":
        return Refusal(self.event, self.reason)

    def group(self) -> str:
        return digest(json.dumps(self))[:24]

    def allowances(self) -> dict[str, int]:
        return {
            self.group(): SINGLES_ALIKE,
            f"{self.event} {self.reason}": SINGLES_OF_A_REASON,
            "all": SINGLES_IN_ALL,
        }


class Refusals:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._database, self._clock = database, clock
        self._used_up: tuple[int, set[str]] = (0, set())  # a window's end, and its allowances
        self._unsaved = UnsavedCounts[tuple[int, Refusal]](database, _without_details)

    def record(
        self,
        origin: Origin,
        event: str,
        target: str | None,
        reason: str,
        details: Mapping[str, Any],
    ) -> None:
        now = self._clock.now()
        ends_at = now - now % MINUTE + MINUTE
        refusal = Refusal(event, reason, origin.actor, target, origin.address)
        allowances = refusal.allowances()
        window_end, used_up = self._used_up
        if window_end != ends_at:
            self._used_up = _, used_up = ends_at, set()
        if used_up.isdisjoint(allowances):
            with self._database.write(origin) as tx:
                reached = _draw_on(_lock_window(tx, ends_at), allowances)
                if not reached:
                    add_event(
                        tx, details, at=now, request_id=origin.request_id, **refusal._asdict()
                    )
                    return
            used_up.update(reached)
        self._unsaved.add((ends_at, refusal))

    def save_counts(self) -> None:
        self._unsaved.save(_add_to_windows)

    def forget_old_windows(self) -> None:
        old = RefusalWindow.ends_at < self._clock.now() - HOUR
        with self._database.read() as session:
            if not session.scalar(select(exists().where(old))):
                return
        with self._database.write(SYSTEM) as tx:
            tx.execute(delete(RefusalWindow).where(old))


def _without_details(key: tuple[int, Refusal]) -> tuple[int, Refusal]:
    ends_at, refusal = key
    return ends_at, refusal.folded()


def _add_to_windows(tx: Transaction, counts: Counter[tuple[int, Refusal]]) -> None:
    for window_end in sorted({end for end, _ in counts}):
        its = {each: n for (end, each), n in counts.items() if end == window_end}
        _add_counts(tx, _lock_window(tx, window_end), Counter(its))


def _lock_window(tx: Transaction, ends_at: int) -> RefusalWindow:
    new = insert_into(tx, RefusalWindow).values(ends_at=ends_at, singles={}, counters={})
    locking = new.on_conflict_do_update(index_elements=["ends_at"], set_={"ends_at": ends_at})
    return tx.scalars(locking.returning(RefusalWindow)).one()


def _draw_on(window: RefusalWindow, allowances: dict[str, int]) -> list[str]:
    """Take one from every allowance, or else return those that are used up."""
    drawn = {name: window.singles.get(name, 0) + 1 for name in allowances}
    used_up = [name for name, limit in allowances.items() if drawn[name] > limit]
    if not used_up:
        window.singles = window.singles | drawn
    return used_up


def _add_counts(tx: Transaction, window: RefusalWindow, counts: Counter[Refusal]) -> None:
    groups = set(window.counters)
    kept: Counter[Refusal] = Counter()
    for refusal, count in counts.most_common():
        if len(groups) < DETAILED_COUNTERS and refusal != refusal.folded():
            groups.add(refusal.group())
        kept[refusal if refusal.group() in groups else refusal.folded()] += count
    for refusal, count in kept.items():
        if event := _open_counter(tx, window, refusal):
            event.count += count
            event.proof = key_of(tx).proof(event)
            continue
        ends_at = window.ends_at
        event = add_event(
            tx, {}, count=count, at=ends_at - MINUTE, counting_until=ends_at, **refusal._asdict()
        )
        tx.flush()
        window.counters = window.counters | {refusal.group(): event.id}


def _open_counter(tx: Transaction, window: RefusalWindow, refusal: Refusal) -> AuditEvent | None:
    """Not one whose count is final, nor one tampered with, which a new proof would hide."""
    event_id = window.counters.get(refusal.group())
    if event_id is None:
        return None
    query = select(AuditEvent).filter_by(
        id=event_id, counting_until=window.ends_at, **refusal._asdict()
    )
    event = tx.scalar(query.with_for_update())
    return event if event and key_of(tx).wrote(event) else None
