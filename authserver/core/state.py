"""The version of the server's state, and the list of what has been cut off.

One row counts every change that workers hold in memory. Writers lock it, so versions commit in
order, and a worker that has seen version N has seen everything before it.
"""

import hashlib
from base64 import urlsafe_b64encode
from enum import StrEnum
from typing import Any

from sqlalchemy import CheckConstraint, select
from sqlalchemy.orm import Mapped, Session, mapped_column

from authserver.core.database import Database, Transaction
from authserver.core.statements import Statement
from authserver.core.tables import Serial, Table
from authserver.core.wake_ups import Topic

# Covers a worker that signs from a snapshot about to be replaced, and small clock differences.
PROPAGATION_SECONDS = 5
_VERSIONS_A_SECOND = 10_000


class State(Table):
    __tablename__ = "state"
    __table_args__ = (CheckConstraint("id = 1", name="one_row"),)

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False, default=1)
    version: Mapped[int] = mapped_column(default=0)
    catalog_version: Mapped[int] = mapped_column(default=0)
    longest_token_lifetime: Mapped[int] = mapped_column(default=0)
    earlier_tokens_expire_at: Mapped[int] = mapped_column(default=0)
    made_for_development: Mapped[bool]
    has_had_admin: Mapped[bool] = mapped_column(default=False)
    builtins_digest: Mapped[str | None]  # of the built-in resources and roles, as last saved
    runtime_settings: Mapped[dict[str, Any]] = mapped_column(default=dict)

    def last_expiry(self, issued_until: int) -> int:
        """When every token issued up to the given time will have expired."""
        expiry = issued_until + self.longest_token_lifetime + PROPAGATION_SECONDS
        return max(expiry, self.earlier_tokens_expire_at)


_VERSIONS: Statement[tuple[int, int]] = Statement(select(State.version, State.catalog_version))


class Cut(StrEnum):
    """What a revocation matches on. Each value is the name of a token's claim."""

    TOKEN = "jti"
    AUTHORIZATION = "authorization_id"
    SESSION = "sid"
    SUBJECT = "sub"
    ROLE = "role_marks"
    ACTIVITY = "activity_id"
    CLIENT = "client_id"
    KEY = "kid"  # in the header, so only an exchanged token's `source_digests` match it


class Revocation(Table):
    """Refuses the tokens that were made before `version`, and have a claim with this digest."""

    __tablename__ = "revocations"

    id: Mapped[Serial]
    version: Mapped[int] = mapped_column(index=True)
    digest: Mapped[str]
    expires_at: Mapped[int] = mapped_column(index=True)


def digest_of(claim: str, value: str) -> str:
    """What the feed publishes in place of the value."""
    return urlsafe_b64encode(hashlib.sha256(f"{claim}:{value}".encode()).digest()[:12]).decode()


def read_state(session: Session) -> State:
    return session.scalars(select(State)).one()


def read_versions(database: Database) -> tuple[int, int]:
    """Of the state, and of the catalog."""
    (versions,) = database.ask(_VERSIONS.all)
    return versions


def lock_state(tx: Transaction) -> State:
    """Wait for other changes of the state to end, and keep them out until this one does.

    Take it before any other row's lock, or two transactions could each wait for the other.
    """
    locking = select(State).with_for_update().execution_options(populate_existing=True)
    state = tx.scalars(locking).one()
    tx.read_clock()
    return state


def catalog_changed(tx: Transaction) -> None:
    """Make every worker read keys, resources, roles and clients again."""
    state = advance_version(tx)
    state.catalog_version = state.version


def cut_off(tx: Transaction, claim: Cut, value: str) -> None:
    state = advance_version(tx)

    # Workers go on signing from the old state until the commit, however far off that is.
    def add_entry() -> None:
        expires_at = state.last_expiry(tx.now)
        tx.add(
            Revocation(version=state.version, digest=digest_of(claim, value), expires_at=expires_at)
        )

    tx.just_before_commit.append(add_entry)


def advance_version(tx: Transaction) -> State:
    state = lock_state(tx)
    if tx.state_version is None:
        # It keeps up with the clock, so that it is still the highest after a backup is restored.
        state.version = tx.state_version = max(state.version + 1, tx.now * _VERSIONS_A_SECOND)
        tx.news.add(Topic.STATE)
    return state


def set_longest_token_lifetime(tx: Transaction, seconds: int) -> None:
    """Retired keys and revocations are kept for this long, so it must cover every token."""
    state = lock_state(tx)
    if seconds == state.longest_token_lifetime:
        return
    if seconds < state.longest_token_lifetime:
        state.earlier_tokens_expire_at = state.last_expiry(tx.now)
    state.longest_token_lifetime = seconds
    catalog_changed(tx)


def allow_token_lifetime(tx: Transaction, seconds: int) -> None:
    set_longest_token_lifetime(tx, max(seconds, lock_state(tx).longest_token_lifetime))
