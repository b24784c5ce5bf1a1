"""Finding the programs that some tests need, and free ports for them."""

import os
import secrets
import shutil
import socket
import time
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLE_MANIFEST = ROOT / "config" / "manifest.example.toml"

# For tests of what is the same on any database: parsing, headers, messages and browsers.
on_sqlite = pytest.mark.parametrize("backend", ["sqlite"])


def find(program, also_in=()):
    places = (None, *map(str, also_in))
    return next(filter(None, (shutil.which(program, path=place) for place in places)), None)


def require(program, package, also_in=()):
    """The program's path. Without it the test is skipped, naming the package to install."""
    found = find(program, also_in)
    if found is None:
        pytest.skip(f"{program} is not installed: install the package {package}")
    return found


def replaced(example, replacements):
    """Fails if the example no longer has something that is to be replaced."""
    for there, here in replacements.items():
        assert there in example
        example = example.replace(there, here)
    return example


def _ports_of_this_worker():
    """Below those that the system hands out, and apart from other workers'.

    So nothing takes one between its choice and the start of the program that it is for.
    """
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = range(12_000 + worker, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")))
    return islice(cycle(ports), secrets.randbelow(len(ports)), None)  # another run starts elsewhere


_PORTS = _ports_of_this_worker()


def free_port():
    for port in islice(_PORTS, 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is free")


def wait_until(condition, what, seconds=60):
    """Waits for a real process. The limit is there to end a hang, not to measure speed."""
    deadline, pause = time.monotonic() + seconds, 0.002
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
        pause = min(2 * pause, 0.05)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
