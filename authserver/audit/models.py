from typing import Any

from sqlalchemy.orm import Mapped, mapped_column

from authserver.core.tables import Serial, Table


class AuditEvent(Table):
    """It has no foreign keys: an event outlives whatever it is about."""

    __tablename__ = "audit_events"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[Serial]
    at: Mapped[int] = mapped_column(index=True)
    event: Mapped[str]
    outcome: Mapped[str]
    reason: Mapped[str | None]
    actor: Mapped[str]
    target: Mapped[str | None]
    address: Mapped[str | None]
    request_id: Mapped[str | None]
    details: Mapped[dict[str, Any]]
