"""Connects to SQLite or PostgreSQL, and irons out their differences."""

import sqlite3
import time
from pathlib import Path
from typing import cast

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from authserver.core import postgresql
from authserver.core.errors import InputError, StartupError
from authserver.core.files import create_private_file
from authserver.core.json_text import from_json
from authserver.core.links import SQLITE_BEGINS, Purpose
from authserver.core.settings import Settings
from authserver.core.sqlite_writers import SharableConnection

DATABASE_FILE = "authserver.db"
REQUEST_THREADS = 8
WAIT_SECONDS = 10
_POOL = {"pool_size": REQUEST_THREADS + 2, "max_overflow": 5, "pool_timeout": WAIT_SECONDS}


def connect(settings: Settings) -> Engine:
    url = database_url(settings)
    return _sqlite(url) if url.get_backend_name() == "sqlite" else postgresql.create(url, **_POOL)


def reconnect(engine: Engine, settings: Settings) -> None:
    """Follows a change of `database_url`. Raises InputError, and keeps the old, if it is bad."""
    postgresql.redirect(engine, database_url(settings))


def for_reading(engine: Engine) -> Engine:
    """The same pool, with transactions that see one unchanging state and block no writer."""
    if engine.dialect.name == "sqlite":
        return engine.execution_options(purpose=Purpose.READING)
    return engine.execution_options(isolation_level="REPEATABLE READ")


def database_url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.data_dir / DATABASE_FILE))
    try:
        url = make_url(settings.database_url.get_secret_value())
    except (ArgumentError, ValueError):
        url = URL.create("unknown")
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        if "@" in (url.host or ""):  # it would be logged, with the rest of the password
            raise InputError("database_url: write an @ in the password as %40")
        return url.set(drivername="postgresql+psycopg")
    names_a_file = url.database not in (None, "", ":memory:")
    if names_a_file and url == URL.create("sqlite", database=url.database):
        return url
    raise InputError("database_url: must be postgresql://USER:PASSWORD@HOST/NAME or sqlite:///PATH")


def _sqlite(url: URL) -> Engine:
    path = Path(str(url.database)).absolute()
    try:
        # SQLite gives its journal files the permissions of this one.
        create_private_file(path)
    except OSError as error:
        raise StartupError(
            f"Cannot create {path}: {error.strerror}. Make its folder writable, or set data_dir."
        ) from None
    engine = create_engine(
        url.set(database=str(path)),
        hide_parameters=True,
        connect_args={
            "timeout": WAIT_SECONDS,
            "isolation_level": None,
            "factory": SharableConnection,
        },
        pool_use_lifo=True,  # a connection's cache of pages is its own, and the last one's is warm
        json_deserializer=from_json,
        **_POOL,
    )
    event.listen(engine, "connect", _configure_sqlite)
    event.listen(engine, "begin", _begin_sqlite)
    return engine


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    # The first switch to WAL ignores the busy timeout, so processes that start together retry.
    for attempts_left in reversed(range(100)):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or not attempts_left:
                raise
            time.sleep(0.05)
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA wal_autocheckpoint = 4000")  # busy pages are then copied less often
    # Another connection's write empties it, and the system has the pages too.
    connection.execute("PRAGMA cache_size = -512")
    connection.execute("PRAGMA temp_store = MEMORY")  # for savepoints


def _begin_sqlite(connection: Connection) -> None:
    """For a connection without a `Link`, which begins its own."""
    if not cast(sqlite3.Connection, connection.connection.dbapi_connection).in_transaction:
        purpose = connection.get_execution_options().get("purpose", Purpose.WRITING)
        connection.exec_driver_sql(SQLITE_BEGINS[purpose])
