"""Reading the files that people write, and writing those that only we may read."""

import codecs
import os
import re
import tempfile
import tomllib
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from authserver.core.errors import InputError

MAX_FILE_BYTES = 16 * 1024 * 1024

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, whichever Unicode encoding and line ending its editor chose."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    encoding = detect_encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}: line {line} is not valid {encoding.upper()}. Save the file as UTF-8."
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def detect_encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # These files begin with an ASCII character, so UTF-16 shows even without its mark.
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if raw[:1] == b"\0" else "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_look_alike(text, error)}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None


def _look_alike(text: str, error: ValueError) -> str:
    """Pages and word processors change spaces and quotes, which then look right in an editor."""
    if place := re.search(r"at line ([0-9]+), column ([0-9]+)", str(error)):
        found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not found.isascii():
            return f". It has a {unicodedata.name(found, 'special character').lower()} there."
    return ""


def create_private_file(path: Path, content: str = "") -> None:
    """Create a file for the owner alone, unless it exists.

    It appears whole or not at all, so processes that start together agree on its content.
    """
    if path.exists():
        return
    with _private_draft(path, content) as draft, suppress(FileExistsError):
        os.link(draft, path)


def replace_private_file(path: Path, content: str) -> None:
    """A reader sees the old content or the new, and never a part of either."""
    with _private_draft(path, content) as draft:
        draft.replace(path)


@contextmanager
def _private_draft(beside: Path, content: str) -> Iterator[Path]:
    beside.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, name = tempfile.mkstemp(dir=beside.parent, prefix=".new-")
    try:
        with os.fdopen(descriptor, "w") as draft:
            draft.write(content)
            draft.flush()
            os.fsync(descriptor)
        yield Path(name)
    finally:
        Path(name).unlink(missing_ok=True)
