"""A release's data: each installation as both databases dump it, with what its users hold."""

import gzip
import hashlib
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
from sqlalchemy import func, inspect, select, table

from tests.support.programs import ROOT

RELEASES = Path(__file__).with_name("releases")
MIGRATIONS = ROOT / "authserver" / "migrations" / "versions"


def migration_digests():
    return {
        path.name: hashlib.sha256(path.read_text().encode()).hexdigest()
        for path in MIGRATIONS.glob("[0-9]*.py")
    }


def row_counts(engine):
    with engine.connect() as connection:
        return {
            name: connection.scalar(select(func.count()).select_from(table(name)))
            for name in inspect(connection).get_table_names()
        }


def save(path, server, postgres, held):
    url = server.services.database.engine.url
    if url.drivername == "sqlite":
        with closing(sqlite3.connect(url.database)) as connection:
            dump = "\n".join(connection.iterdump())
    else:
        dump = postgres.dump(url.database)
    facts = {
        "now": server.clock.now(),
        "secret_keys": server.variables["AUTHSERVER_SECRET_KEYS"],
        "migrations": migration_digests(),
        "rows": row_counts(server.services.database.engine),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_suffix(".sql.gz").write_bytes(gzip.compress(dump.encode(), mtime=0))
    path.with_suffix(".json").write_text(json.dumps(facts | held, indent=1, sort_keys=True) + "\n")


def restore(path, variables):
    """Into an empty database, without any of the server's code."""
    dump = gzip.decompress(path.with_suffix(".sql.gz").read_bytes()).decode()
    if url := variables.get("AUTHSERVER_DATABASE_URL"):
        with psycopg.connect(url) as connection:
            connection.execute(dump)
    else:
        (folder := Path(variables["AUTHSERVER_DATA_DIR"])).mkdir()
        with closing(sqlite3.connect(folder / "authserver.db")) as connection:
            connection.executescript(dump)
    return json.loads(path.with_suffix(".json").read_text())
