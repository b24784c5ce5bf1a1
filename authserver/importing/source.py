"""A file of any size, as text."""

import codecs
import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from authserver.core.errors import InputError
from authserver.core.fields import is_utf8
from authserver.core.files import detect_encoding
from authserver.importing.report import Place

MAX_LINE_LENGTH = 1024 * 1024
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # xlsx, ods or zip; xls; gzip

# Decoding goes on past a bad byte, so that the fault can be told by its row.
_MARK_BAD_BYTES = "authserver.mark"
codecs.register_error(_MARK_BAD_BYTES, lambda error: ("\udcff", getattr(error, "end", 0)))


class Record(NamedTuple):
    """One user, as the file has them."""

    place: Place
    values: dict[str, Any]


class Source:
    def __init__(self, name: str, file: BinaryIO, encoding: str | None) -> None:
        self.name, self._file = name, file
        self.size = os.fstat(file.fileno()).st_size
        head = file.read(4)
        if not head:
            raise InputError("is empty")
        if head.startswith(_NOT_TEXT):
            raise InputError("is a workbook or an archive. Save it as CSV, or unpack it.")
        detected = detect_encoding(head)
        is_marked = detected != "utf-8" or head.startswith(codecs.BOM_UTF8)
        self._encoding = detected if is_marked or encoding is None else encoding
        try:
            self._text = io.TextIOWrapper(file, self._encoding, _MARK_BAD_BYTES)
        except LookupError:
            raise InputError(f"--encoding: there is no encoding {self._encoding!r}") from None

    @property
    def position(self) -> int:
        return self._file.tell()

    def rewound(self) -> "Source":
        self._text.seek(0)
        if self._text.read(1) != "\ufeff":
            self._text.seek(0)
        return self

    def first_character(self) -> str:
        self.rewound()
        return self._text.read(4096).lstrip()[:1]

    def lines(self) -> Iterator[str]:
        self.rewound()
        number = 0
        while line := self._text.readline(MAX_LINE_LENGTH + 1):
            number += 1
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(f"line {number}: is longer than {MAX_LINE_LENGTH:,} characters")
            yield line.lstrip("\ufeff")  # where files have been joined

    def read(self, size: int) -> bytes:
        """As UTF-8, for the JSON parser."""
        text = self._text.read(size)
        if not is_utf8(text):
            self.rewound()
            number = 1
            while piece := self._text.readline(MAX_LINE_LENGTH):
                self.check_decoded(Place(number, "line"), [piece])
                number += piece.endswith("\n")
        return text.encode()

    def check_decoded(self, place: Place, texts: Sequence[str]) -> None:
        """A code page cannot be told from its bytes, and a wrong guess would change names."""
        if not is_utf8("".join(texts)):
            raise InputError(
                f"{place}: is not valid {self._encoding.upper()}. Save the file as UTF-8, or name "
                "its encoding, such as --encoding windows-1252."
            )


@contextmanager
def open_source(path: Path, encoding: str | None) -> Iterator[Source]:
    try:
        if path.exists() and not path.is_file():
            raise InputError("must be a file, and not a folder or a pipe")
        with path.open("rb") as file:
            yield Source(path.name, file, encoding)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except UnicodeError as error:  # a codec that fails before it asks what to do
        raise InputError(f"cannot be decoded: {error}") from None
