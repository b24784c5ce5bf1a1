"""Runs the `authserver` command in a process of its own, forked from one that has imported it.

Importing takes longer than most tests do. `tests/processes/test_installs.py` runs the real script.
"""

import multiprocessing
import os
import signal
import subprocess
import sys

PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(
    [
        "pytest",
        "redis",
        "psycopg",
        "granian.server",
        "alembic.command",
        "sqlalchemy.dialects.postgresql",
        "sqlalchemy.dialects.sqlite",
        "segno",
        "webauthn",
        "zxcvbn.frequency_lists",
        "authserver.cli.commands",
        "authserver.cli.worker",
        "tests.support.servers",
        "tests.support.workers",
        "tests.support.warm",
    ]
)


class Fork:
    """As much of `subprocess.Popen` as the tests use. The child first calls each of `fakes`."""

    def __init__(self, arguments, environment, folder, log, fakes=()):
        given = (arguments, environment, folder, log, fakes)
        self._process = PROCESSES.Process(target=_run, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("authserver", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(arguments, environment, folder, log, fakes):
    from authserver.cli import main

    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(output, stream.fileno())
    multiprocessing.set_start_method("fork", force=True)  # for granian's workers, as by default
    for fake in fakes:
        fake()
    sys.argv = ["authserver", *arguments]
    main(prog_name="authserver")
