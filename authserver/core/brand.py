"""The `[brand]` settings: what the server is called, and how its pages and mail look."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from authserver.core.fields import Spec, Text, matching

MAX_LOGO_BYTES = 1024 * 1024
_IMAGES = {
    "image/png": rb"\x89PNG\r\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/webp": rb"RIFF....WEBP",
    # A browser draws nothing without the namespace.
    "image/svg+xml": rb"(\xef\xbb\xbf)?\s*(?=<)(?=.*<svg\s).*http://www\.w3\.org/2000/svg",
}


@dataclass(frozen=True)
class Logo:
    media_type: str
    content: bytes = field(repr=False)


def _as_path(value: object) -> Path:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("must be a path, in quotes")
    return Path(os.path.expanduser(value)).absolute()  # noqa: PTH111 - Path's may raise


def _read_logo(value: object) -> Logo:
    path = _as_path(value)
    if not os.path.isfile(path):  # noqa: PTH113 - Path's may raise
        raise ValueError(f"there is no file {path}")
    try:
        with path.open("rb") as file:
            content = file.read(MAX_LOGO_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MAX_LOGO_BYTES:
        raise ValueError(f"must be at most {MAX_LOGO_BYTES // 1024} KB")
    for media_type, start in _IMAGES.items():
        if re.match(start, content, re.DOTALL):
            return Logo(media_type, content)
    raise ValueError("must be a PNG, JPEG or WebP image, or an SVG with its xmlns")


def _existing_folder(value: object) -> Path:
    path = _as_path(value)
    if not (os.access(path, os.R_OK | os.X_OK) and path.is_dir()):
        raise ValueError(f"there is no readable folder {path}")
    return path


def _six_digits(colour: str) -> str:
    return (colour if len(colour) == 7 else re.sub(r"\w", r"\g<0>\g<0>", colour)).lower()


Colour = Annotated[
    str,
    matching(r"#([0-9A-Fa-f]{3}){1,2}", 'a colour in hexadecimal, such as "#0b7a5c"'),
    AfterValidator(_six_digits),
]


class Brand(Spec):
    name: Annotated[Text, Field(max_length=64)] | None = None
    """Default: the issuer's host. On pages, in mail and in authenticators. At most 64
    characters."""
    logo: Annotated[Logo, PlainValidator(_read_logo)] | None = None
    """Default: a keyhole. The path of an SVG, PNG, JPEG or WebP file, of at most 1 MB."""
    colour: Colour | None = None
    """Default: blue. Such as `"#0b7a5c"`. Its [shades](pages.md#brand) are derived."""
    templates: Annotated[Path, BeforeValidator(_existing_folder)] | None = None
    """A folder whose files override the server's [templates](pages.md#templates) and messages."""
