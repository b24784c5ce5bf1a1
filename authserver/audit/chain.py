"""Extends the hash chain at its end, and shortens it at its start.

Both lock the chain's row, which no writer of events touches.
"""

from collections.abc import Iterator, Sequence

from sqlalchemy import delete, or_, select
from sqlalchemy.orm import Session

from authserver.audit.checkpoints import Checkpoint
from authserver.audit.key import AuditKeyStore, BrokenChainError
from authserver.audit.models import AuditEvent, ChainRow
from authserver.audit.verification import Verification, verify
from authserver.core.clock import Clock
from authserver.core.database import SYSTEM, Database

BATCH_SIZE = 200
# Workers save their counts once a second. What comes later still goes into another event.
LAST_COUNTS_SECONDS = 2


class AuditChain:
    def __init__(self, database: Database, keys: AuditKeyStore, clock: Clock) -> None:
        self._database, self._keys, self._clock = database, keys, clock

    def seal(self) -> int:
        """Seal what is waiting, and return how many. With nothing waiting, it only reads."""
        # Every call looks at all unsealed rows, since a lower id can commit after a higher one.
        counted = AuditEvent.counting_until <= self._clock.now() - LAST_COUNTS_SECONDS
        complete = or_(AuditEvent.counting_until.is_(None), counted)
        waiting = select(AuditEvent).filter_by(sequence=None).where(complete)
        batch = first = waiting.order_by(AuditEvent.id).limit(BATCH_SIZE)
        sealed = 0
        while True:
            with self._database.read() as session:
                events = session.scalars(batch).all()
                if not events:
                    return sealed
                key = self._keys.key(session)
                chain = key.trusted_chain(session)
                ids = [event.id for event in events if key.admits(chain, event)]
            if ids:
                sealed += self._append(ids)
            if len(events) < BATCH_SIZE:
                return sealed
            batch = first.where(AuditEvent.id > events[-1].id)

    def verify(self, checkpoint: str | None = None) -> Verification:
        parsed = None if checkpoint is None else Checkpoint.parse(checkpoint)
        with self._database.read() as session:
            return verify(session, self._keys.key(session), parsed)

    def checkpoint(self) -> str:
        self.seal()
        with self._database.read() as session:
            key = self._keys.key(session)
            chain = key.trusted_chain(session)
            return str(Checkpoint.signed(key, chain.end, chain.end_mac))

    def remove_older_than(self, retention: int) -> Iterator[int]:
        """Yields the size of each batch once it is committed, so that the caller can pause."""
        cutoff = self._clock.now() - retention
        while True:
            with self._database.read() as session:
                chain = self._keys.key(session).trusted_chain(session)
                if not self._expired(session, chain, cutoff):
                    return
            with self._database.write(SYSTEM) as tx:
                key = self._keys.key(tx)
                chain = key.trusted_chain(tx, lock=True)
                expired = self._expired(tx, chain, cutoff)
                for event in expired:
                    chain.start, chain.start_mac = chain.start + 1, str(event.mac)
                    chain.removed_until = max(chain.removed_until, event.at)
                chain.proof = key.ends_proof(chain)
                tx.execute(delete(AuditEvent).where(AuditEvent.id.in_(e.id for e in expired)))
            yield len(expired)

    def _append(self, ids: Sequence[int]) -> int:
        query = select(AuditEvent).filter_by(sequence=None).where(AuditEvent.id.in_(ids))
        # A row that is being counted into waits for the next round.
        locking = query.order_by(AuditEvent.id).with_for_update(skip_locked=True)
        with self._database.write(SYSTEM) as tx:
            key = self._keys.key(tx)
            chain = key.trusted_chain(tx, lock=True)
            events = [event for event in tx.scalars(locking).all() if key.admits(chain, event)]
            for event in events:
                event.sequence = chain.end = chain.end + 1
                event.mac = chain.end_mac = key.link(chain.end_mac, event)
            chain.proof = key.ends_proof(chain)
        return len(events)

    def _expired(self, session: Session, chain: ChainRow, cutoff: int) -> list[AuditEvent]:
        """Each is verified first, or a backdated event would be removed as if it were old."""
        key = self._keys.key(session)
        oldest = select(AuditEvent).where(AuditEvent.sequence > chain.start)
        oldest = oldest.order_by(AuditEvent.sequence, AuditEvent.id).limit(BATCH_SIZE)
        expired: list[AuditEvent] = []
        mac = chain.start_mac
        for event in session.scalars(oldest).all():
            if not key.follows(mac, event):
                if expired:
                    break
                raise BrokenChainError(
                    f"Retention stops at audit event {chain.start + 1}. Run `audit verify`."
                )
            if event.at >= cutoff:
                break
            expired.append(event)
            mac = str(event.mac)
        return expired
