"""Text as people type and paste it."""

import unicodedata


def without_marks(text: str) -> str:
    """What is copied from a page or a mail can hold marks of direction, and others unseen."""
    if text.isascii():
        return text
    return "".join(each for each in text if unicodedata.category(each) != "Cf")


def letters_and_digits(code: str) -> str:
    """In lower case, and with ASCII for the digits and wide letters of other keyboards."""
    kept = filter(str.isalnum, unicodedata.normalize("NFKC", code).casefold())
    return "".join(str(unicodedata.decimal(each, each)) for each in kept)
