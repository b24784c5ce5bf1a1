"""A PostgreSQL server of the tests' own, on a free loopback port."""

import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg

from tests.support.programs import find, free_port, require

# No test needs its data to outlive a crash, or lasts long enough to gain from a vacuum.
SETTINGS = (
    "fsync=off",
    "full_page_writes=off",
    "wal_level=minimal",
    "max_wal_senders=0",
    "autovacuum=off",
    "jit=off",
)
DEBIAN = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)


def is_installed():
    return find("initdb", DEBIAN) is not None


class Postgres:
    def __init__(self):
        self._bin = Path(require("initdb", "postgresql", DEBIAN)).resolve().parent
        self._folder = Path(tempfile.mkdtemp(prefix="authserver-postgres-"))
        self._user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
        if self._user:
            shutil.chown(self._folder, self._user)
        self.port = free_port()
        self._run("initdb", "-U", "test", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")

    def start(self, *settings):
        options = f"-p {self.port} -h 127.0.0.1 -k {self._folder}"
        options += "".join(f" -c {setting}" for setting in (*SETTINGS, *settings))
        self._run("pg_ctl", "start", "-w", "-o", options, "-l", self._folder / "log")

    def own_file(self, name, text):
        path = self._folder / name
        path.write_text(text)
        path.chmod(0o600)
        if self._user:
            shutil.chown(path, self._user)
        return path

    def stop(self, mode="fast"):
        self._run("pg_ctl", "stop", "-w", "-m", mode)

    def remove(self):
        if (self._folder / "data" / "postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self._folder)

    def url(self, name):
        return f"postgresql://test@127.0.0.1:{self.port}/{name}"

    def create_database(self, template="template0"):
        name = f"test_{secrets.token_hex(6)}"
        self._execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return name

    def drop_database(self, name):
        self._execute(f"DROP DATABASE {name} WITH (FORCE)")

    def dump(self, name):
        """As plain SQL, without psql's own commands."""
        command = [self._bin / "pg_dump", "--inserts", "--no-owner", self.url(name)]
        lines = subprocess.check_output(command, text=True).splitlines(keepends=True)
        return "".join(line for line in lines if not line.startswith(("\\", "--")))

    def _execute(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def _run(self, program, *arguments):
        done = subprocess.run(
            [self._bin / program, *arguments, "-D", self._folder / "data"],
            user=self._user,
            cwd=self._folder,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
