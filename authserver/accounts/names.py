import unicodedata
from typing import Annotated

from pydantic import AfterValidator

from authserver.core.fields import Text
from authserver.core.phrases import phrase
from authserver.core.typed import without_marks


def name_key(name: str) -> str:
    """Names and addresses match regardless of case, composition, and what cannot be seen."""
    folded = unicodedata.normalize("NFKC", without_marks(name)).casefold()
    return unicodedata.normalize("NFKC", folded).strip()


def _trimmed(name: str) -> str:
    """An unseen mark at an end is from pasting. Within a word it may be a part of its spelling."""
    if name.isascii():
        return name
    seen = [place for place, each in enumerate(name) if without_marks(each).strip()]
    if not seen:
        raise ValueError(phrase("must not be empty"))
    return name[seen[0] : seen[-1] + 1]


def _check_key(name: str) -> str:
    if len(name_key(name)) > 255:  # one ligature can unfold into eighteen characters
        raise ValueError(phrase("must be at most 255 characters once it is normalised"))
    return name


Name = Annotated[Text, AfterValidator(_trimmed), AfterValidator(_check_key)]


def same_mailbox(one: str | None, other: str | None) -> bool:
    """Only ASCII case is ignored: straße.de and strasse.de match as names, and are two domains."""
    return (one or "").strip().encode().lower() == (other or "").strip().encode().lower()
