"""Sliding-window rate limits, counted in the database so that all workers share them."""

from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Mapped, mapped_column

from authserver.core.database import Transaction
from authserver.core.tables import Table, insert_into


class RateWindow(Table):
    __tablename__ = "rate_windows"

    key: Mapped[str] = mapped_column(primary_key=True)
    count: Mapped[int]
    ends_at: Mapped[int] = mapped_column(index=True)


class RateLimitedError(Exception):
    def __init__(self, retry_after: int) -> None:
        super().__init__(retry_after)
        self.retry_after = retry_after


@dataclass(frozen=True)
class RateLimit:
    name: str
    calls: int
    seconds: int = 60

    def count(self, tx: Transaction, caller: str) -> None:
        """Raises RateLimitedError. The rollback that follows leaves the refused call uncounted."""
        window, elapsed = divmod(tx.now, self.seconds)
        key, left = f"{self.name} {caller} ", self.seconds - elapsed
        first = insert_into(tx, RateWindow).values(
            key=f"{key}{window}", count=1, ends_at=tx.now + left
        )
        counting = first.on_conflict_do_update(
            index_elements=["key"], set_={"count": RateWindow.count + 1}
        )
        present = tx.scalars(counting.returning(RateWindow.count)).one()
        earlier = tx.scalar(select(RateWindow.count).filter_by(key=f"{key}{window - 1}")) or 0
        # The earlier window counts for as much of it as the last `seconds` still overlap.
        if present + earlier * left / self.seconds > self.calls:
            raise RateLimitedError(left + (self.seconds // self.calls + 1))
