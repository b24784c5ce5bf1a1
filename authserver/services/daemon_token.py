"""The daemon token: a file with which jobs on the server's own machine call the management API.

Each node has its own. The file is its only record, so all of a node's workers agree on it.
"""

import fcntl
import hmac
import os
from pathlib import Path

import structlog

from authserver.core.clock import Clock
from authserver.core.credentials import Prefix, mint
from authserver.core.fields import HOUR, MINUTE
from authserver.core.files import replace_private_file

log = structlog.get_logger()

TOKEN_FILE = "daemon.token"
ROTATE_EVERY = HOUR
# A job that read the file just before a rotation can still use what it read.
OVERLAP = 5 * MINUTE


class DaemonToken:
    def __init__(self, data_dir: Path, clock: Clock) -> None:
        self._present, self._previous = data_dir / TOKEN_FILE, data_dir / f".{TOKEN_FILE}.previous"
        self._clock = clock

    def accepts(self, offered: str) -> bool:
        """A token names its own end, so it lapses even if rotation has stopped."""
        known = [_read(self._present), _read(self._previous)]
        is_known = any(hmac.compare_digest(offered.encode(), token.encode()) for token in known)
        return is_known and self._clock.now() < _rotates_at(offered) + OVERLAP

    def rotate_if_due(self) -> None:
        try:
            self._present.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = os.open(self._present.parent, os.O_RDONLY)
            try:
                fcntl.flock(folder, fcntl.LOCK_EX)  # of several workers, one rotates
                self._rotate()
            finally:
                os.close(folder)
        except OSError as error:
            log.warning("no daemon token", path=str(self._present), cause=error.strerror)

    def _rotate(self) -> None:
        present, now = _read(self._present), self._clock.now()
        if now < _rotates_at(present):
            return
        if present:
            replace_private_file(self._previous, present)
        replace_private_file(self._present, f"{mint(Prefix.DAEMON_TOKEN)}_{now + ROTATE_EVERY}\n")


def _read(path: Path) -> str:
    try:
        return path.read_text("ascii").strip()
    except (OSError, ValueError):
        return ""


def _rotates_at(token: str) -> int:
    end = token.rpartition("_")[2]
    return int(end) if end.isdecimal() else 0
