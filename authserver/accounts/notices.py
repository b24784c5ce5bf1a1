"""What users are told of live."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from authserver.accounts.models import Notice
from authserver.core.database import Transaction
from authserver.core.state import lock_state
from authserver.core.wake_ups import Topic


def notify(tx: Transaction, account_id: str, kind: str, **details: Any) -> None:
    lock_state(tx)  # so ids commit in order, and a reader who resumes after one misses none
    tx.add(Notice(account_id=account_id, kind=kind, details=details, at=tx.now))
    tx.news.add(Topic.NOTICES)


def latest_notice_id(session: Session, account_id: str) -> int:
    return session.scalar(select(func.max(Notice.id)).filter_by(account_id=account_id)) or 0


def notices_after(session: Session, account_id: str, after: int, limit: int) -> Sequence[Notice]:
    newer = select(Notice).filter_by(account_id=account_id).where(Notice.id > after)
    return session.scalars(newer.order_by(Notice.id).limit(limit)).all()
