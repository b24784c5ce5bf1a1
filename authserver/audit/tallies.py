"""How many sign-ins, failures and tokens there were in each hour.

The log cannot say it: a service's token writes no event, and a chart must not read a million. So
each worker counts in memory, and adds its counts to the table every few seconds.
"""

from collections import Counter
from typing import Literal, get_args

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from authserver.audit.models import HourlyTally
from authserver.audit.unsaved_counts import UnsavedCounts
from authserver.core.clock import Clock
from authserver.core.database import Database, Transaction
from authserver.core.fields import DAY, HOUR
from authserver.core.tables import insert_into

Tallied = Literal["sign_ins", "failures", "tokens"]
TALLIED: tuple[Tallied, ...] = get_args(Tallied)
KEPT_FOR = 90 * DAY


class Tallies:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._clock = clock
        self._unsaved = UnsavedCounts[tuple[int, Tallied]](database)

    def count(self, what: Tallied) -> None:
        self._unsaved.add((self._clock.now() // HOUR * HOUR, what))

    def save(self) -> None:
        self._unsaved.save(_add_to_hours)


def _add_to_hours(tx: Transaction, counts: Counter[tuple[int, Tallied]]) -> None:
    for hour in sorted({hour for hour, _ in counts}):
        more = {str(what): counts[hour, what] for what in TALLIED}
        sums = {what: getattr(HourlyTally, what) + n for what, n in more.items()}
        new = insert_into(tx, HourlyTally).values(hour=hour, **more)
        tx.execute(new.on_conflict_do_update(index_elements=["hour"], set_=sums))


def tallies_since(session: Session, start: int, seconds: int) -> dict[int, dict[Tallied, int]]:
    """Summed in steps of that length, by the start of each."""
    step = (HourlyTally.hour - HourlyTally.hour % seconds).label("step")
    sums = (func.sum(getattr(HourlyTally, what)) for what in TALLIED)
    rows = session.execute(select(step, *sums).where(HourlyTally.hour >= start).group_by(step))
    return {at: dict(zip(TALLIED, map(int, counts), strict=True)) for at, *counts in rows}
