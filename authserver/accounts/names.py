import unicodedata


def name_key(name: str) -> str:
    """Names and addresses match regardless of case, composition and surrounding space."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold()).strip()
