"""Servers that run for the length of a `with` block."""

import shutil
from contextlib import contextmanager

from tests.conftest import COMMON
from tests.support.programs import is_listening, wait_until
from tests.support.servers import Process, RealServer


@contextmanager
def running(thing):
    try:
        yield thing
    finally:
        thing.stop()


@contextmanager
def listening(command, folder, port, variables=()):
    with running(Process(command, dict(variables), folder)) as process:
        wait_until(lambda: is_listening(port) or process.popen.poll() is not None, command[0])
        assert process.popen.poll() is None, process.output
        yield process


def example_server(template, folder, issuer=None, kind=RealServer, **settings):
    """On SQLite, with the example manifest. Takes settings as `make_server` does."""
    shutil.copytree(template, folder / "data")
    settings["data_dir"] = str(folder / "data")
    variables = {f"AUTHSERVER_{name.upper()}": value for name, value in settings.items()}
    return running(kind(COMMON | variables, folder, issuer=issuer))
