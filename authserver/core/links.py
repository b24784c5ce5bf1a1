"""A pooled connection with a transaction on it, which the ORM and prepared statements share."""

import sqlite3
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, cast

from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError


class Purpose(Enum):
    ONE_STATEMENT = auto()  # which needs no transaction around it
    READING = auto()  # it sees one unchanging state, and blocks no writer
    WRITING = auto()


# A transaction that reads and then asks for SQLite's write lock fails at once under contention.
# One that asks first waits its turn.
SQLITE_BEGINS = {Purpose.READING: "BEGIN", Purpose.WRITING: "BEGIN IMMEDIATE"}


class Link:
    """It raises SQLAlchemy's errors, as the ORM does."""

    def __init__(self, engine: Engine, purpose: Purpose) -> None:
        self.engine, self.purpose = engine, purpose
        self.driver: Any = None
        self.pooled = self._attempt(engine.raw_connection)
        self.driver = self.pooled.dbapi_connection
        self.is_sqlite = isinstance(self.driver, sqlite3.Connection)
        try:
            self._attempt(self._begin)
        except BaseException:
            self.pooled.close()
            raise

    def execute(self, sql: str, values: Any = ()) -> tuple[list[Any], int]:
        """The rows, and how many it changed."""
        if listeners := self.engine.dispatch.before_cursor_execute:
            listeners(None, None, sql, values, None, False)
        try:
            if self.is_sqlite:
                if not self.driver.in_transaction:
                    self._begin()
                cursor = self.driver.execute(sql, values)
                return cursor.fetchall(), cursor.rowcount
            cursor = self.driver.execute(sql, values)
            return cursor.fetchall() if cursor.description else [], cursor.rowcount
        except self.engine.dialect.loaded_dbapi.Error as error:
            raise self._translated(error, sql) from error

    def commit(self) -> None:
        self._attempt(self.driver.commit)

    def rollback(self) -> None:
        self._attempt(self.driver.rollback)

    def close(self) -> None:
        """Rolls back what is not committed."""
        try:
            if not self.is_sqlite and self.purpose is not Purpose.WRITING and self.pooled.is_valid:
                self.driver.rollback()
                self.driver.autocommit = False
                self.engine.dialect.set_isolation_level(self.driver, "READ COMMITTED")
        except self.engine.dialect.loaded_dbapi.Error:
            self.pooled.invalidate()
        finally:
            self.pooled.close()

    def _begin(self) -> None:
        if self.is_sqlite:
            if begin := SQLITE_BEGINS.get(self.purpose):
                self.driver.execute(begin)
        elif self.purpose is Purpose.READING:
            self.engine.dialect.set_isolation_level(self.driver, "REPEATABLE READ")
        elif self.purpose is Purpose.ONE_STATEMENT:
            self.driver.autocommit = True

    def _attempt(self, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except self.engine.dialect.loaded_dbapi.Error as error:
            raise self._translated(error, None) from error

    def _translated(self, error: Any, sql: str | None) -> Exception:
        dialect = self.engine.dialect
        if self.driver is not None and dialect.is_disconnect(error, self.driver, None):
            self.pooled.invalidate(error)
        kind = dialect.loaded_dbapi.Error
        return cast(Exception, DBAPIError.instance(sql, None, error, kind, dialect=dialect))
