"""Gives a job to one worker at a time, and to another once that one falls silent."""

import os

from sqlalchemy import delete
from sqlalchemy.orm import Mapped, mapped_column

from authserver.core.clock import Clock
from authserver.core.credentials import new_id
from authserver.core.database import SYSTEM, Database
from authserver.core.tables import Table, insert_into


class LeaseRow(Table):
    __tablename__ = "leases"

    name: Mapped[str] = mapped_column(primary_key=True)
    holder: Mapped[str]
    expires_at: Mapped[int]


class Lease:
    """A holder that stalls past the end learns of it late, so the job must be safe to run twice."""

    def __init__(self, database: Database, clock: Clock, name: str, seconds: int) -> None:
        self._database, self._clock = database, clock
        self._name, self._seconds = name, seconds
        self._id = new_id()

    def hold(self) -> bool:
        """Take or keep it, for at least half its length. It writes only when it has to."""
        with self._database.read() as session:
            row = session.get(LeaseRow, self._name)
        if row is not None:
            left = row.expires_at - self._clock.now()
            if row.holder != self._holder and left > 0:
                return False
            if left > self._seconds / 2:
                return True
        with self._database.write(SYSTEM) as tx:
            mine = {"holder": self._holder, "expires_at": tx.now + self._seconds}
            free = (LeaseRow.holder == self._holder) | (LeaseRow.expires_at <= tx.now)
            new = insert_into(tx, LeaseRow).values(name=self._name, **mine)
            taking = new.on_conflict_do_update(index_elements=["name"], set_=mine, where=free)
            return tx.scalar(taking.returning(LeaseRow.name)) is not None

    def release(self) -> None:
        with self._database.write(SYSTEM) as tx:
            tx.execute(delete(LeaseRow).filter_by(name=self._name, holder=self._holder))

    @property
    def _holder(self) -> str:
        return f"{self._id}:{os.getpid()}"  # forked workers share the id
