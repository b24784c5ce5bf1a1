"""Transactions. Every operation takes one, so its change and its audit event commit together."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Any, TypeVar

from sqlalchemy import Connection, Engine, event
from sqlalchemy.exc import (
    DBAPIError,
    IntegrityError,
    InterfaceError,
    InternalError,
    OperationalError,
)
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from authserver.core.clock import Clock
from authserver.core.engines import WAIT_SECONDS
from authserver.core.errors import UnavailableError
from authserver.core.links import Link, Purpose
from authserver.core.sqlite_writers import SqliteWriters
from authserver.core.wake_ups import Topic, WakeUps

Answer = TypeVar("Answer")
# PostgreSQL's "read-only transaction", as during a failover, is an InternalError.
_OUTAGES = (OperationalError, InterfaceError, InternalError, PoolTimeoutError)


class Source(StrEnum):
    """What a change came through."""

    API = "api"
    COMMAND = "command"
    MANIFEST = "manifest"


@dataclass(frozen=True, slots=True)
class Origin:
    """Who asks for a change, from where, and with what rights over this server."""

    actor: str
    address: str | None = None
    request_id: str | None = None
    source: Source = Source.API
    admin_abilities: frozenset[str] = frozenset()
    lasting_abilities: frozenset[str] = frozenset()  # those of them that do not expire
    unfit_for_credentials: Exception | None = None  # why it may not change any
    on_machine: bool = False  # whoever can read the server's files has every right anyway
    language: str | None = None  # that the request asks for, if we have it

    def acting_as(self, actor: str) -> "Origin":
        """The same request, under another name and without any rights."""
        return Origin(actor, self.address, self.request_id, self.source, language=self.language)

    def holds(self, ability: str) -> bool:
        return self.on_machine or ability in self.admin_abilities

    def require_fit_for_credentials(self) -> None:
        if self.unfit_for_credentials:
            raise self.unfit_for_credentials

    @property
    def is_manifest(self) -> bool:
        return self.source is Source.MANIFEST


SYSTEM = Origin("system", source=Source.COMMAND, on_machine=True)


class Reading(Session):
    """A session on one link. The ORM's part in it starts with the ORM's first use."""

    def __init__(self, open_link: Callable[[], Link]) -> None:
        super().__init__(expire_on_commit=False)
        self._open_link = open_link
        self.opened: Link | None = None
        self._for_orm: Connection | None = None
        self._has_ended = False

    @property
    def link(self) -> Link:
        if self._has_ended:  # its connection may be another thread's by now
            raise RuntimeError("this transaction has ended")
        if self.opened is None:
            self.opened = self._open_link()
        return self.opened

    def get_bind(self, *_what: Any, **_options: Any) -> Connection:
        link = self.link
        if self._for_orm is None:
            self._for_orm = Connection(link.engine, link.pooled)
        return self._for_orm

    def close(self) -> None:
        self._has_ended = True
        if self._for_orm is not None or self.in_transaction():
            super().close()


class Transaction(Reading):
    """A session that may write. It knows the time, and on whose behalf it runs."""

    def __init__(self, link: Link, clock: Clock, origin: Origin) -> None:
        super().__init__(lambda: link)
        self.origin = origin
        self.state_version: int | None = None  # set once it changes what workers hold in memory
        self.just_before_commit: list[Callable[[], None]] = []
        self.news: set[Topic] = set()  # announced when it ends
        self._clock = clock
        self.read_clock()

    def read_clock(self) -> None:
        """`now` stands still between calls. Call this after waiting for a lock."""
        self.now = self._clock.now()

    def commit(self) -> None:
        self.read_clock()
        while self.just_before_commit:
            self.just_before_commit.pop()()
        if self.in_transaction():
            super().commit()
        self.link.commit()

    def rollback(self) -> None:
        self.just_before_commit.clear()
        self.state_version = None
        super().rollback()
        self.link.rollback()


class Database:
    def __init__(self, engine: Engine, clock: Clock) -> None:
        self.engine = engine
        self.wake_ups = WakeUps()
        self.info: dict[type, Any] = {}  # parts, by class, that each transaction's `info` offers
        self._clock = clock
        self._writers = SqliteWriters(engine, WAIT_SECONDS) if engine.name == "sqlite" else None
        self._idle_links: list[Link] = []
        event.listen(engine, "engine_disposed", self._close_idle_links)

    def ask(self, question: Callable[..., Answer], /, **values: object) -> Answer:
        """For a function that runs one `Statement`, which needs no session."""
        with outages_reported():
            if self._writers is None:
                with closing(Link(self.engine, Purpose.ONE_STATEMENT)) as link:
                    return question(link, **values)
            return self._ask_sqlite(question, values)

    def _ask_sqlite(self, question: Callable[..., Answer], values: dict[str, object]) -> Answer:
        """The pool would cost more than the statement, so these links stay out of it."""
        try:
            link = self._idle_links.pop()
        except IndexError:
            link = Link(self.engine, Purpose.ONE_STATEMENT)
            link.pooled.detach()
        try:
            answer = question(link, **values)
        except BaseException:
            link.close()
            raise
        self._idle_links.append(link)
        return answer

    def _close_idle_links(self, _engine: Engine) -> None:
        while self._idle_links:
            self._idle_links.pop().close()

    @contextmanager
    def read(self) -> Iterator[Session]:
        session = Reading(partial(Link, self.engine, Purpose.READING))
        try:
            with outages_reported(), closing(session):
                yield session
        finally:
            if session.opened:
                session.opened.close()

    @contextmanager
    def write(self, origin: Origin, *, shares_commit: bool = False) -> Iterator[Transaction]:
        """Commits when the block ends, and rolls back if it raises.

        On SQLite the block holds the only write lock: hash passwords and call out before it. With
        `shares_commit` it may also see the work of others who then commit with it, which a `read`
        inside it would not.
        """
        tx = None
        try:
            with outages_reported(), self._link_for_writing(shares_commit) as link:
                tx = Transaction(link, self._clock, origin)
                tx.info.update(self.info)
                try:
                    yield tx
                    tx.commit()
                finally:
                    tx.close()
        except IntegrityError as error:
            if not _is_about_a_foreign_key(error):
                raise
            # What was checked before the transaction is gone. The next try will say what.
            raise UnavailableError("Something that this refers to has just changed") from error
        finally:
            for topic in tx.news if tx else ():
                self.wake_ups.announce(topic)

    def _link_for_writing(self, shares_commit: bool) -> AbstractContextManager[Link]:
        if self._writers is None:
            return closing(Link(self.engine, Purpose.WRITING))
        return self._writers.sharing() if shares_commit else self._writers.alone()


def _is_about_a_foreign_key(error: IntegrityError) -> bool:
    code = getattr(error.orig, "sqlstate", None) or getattr(error.orig, "sqlite_errorname", None)
    return code in ("23503", "SQLITE_CONSTRAINT_FOREIGNKEY")


@contextmanager
def outages_reported() -> Iterator[None]:
    try:
        yield
    except _OUTAGES as error:
        cause = error.orig if isinstance(error, DBAPIError) else "every connection is busy"
        words = " ".join(str(cause).split())
        raise UnavailableError(f"The database is unavailable: {words}") from error
