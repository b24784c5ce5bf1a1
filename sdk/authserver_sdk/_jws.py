"""A signed document's envelope: its size, header and signature."""

import binascii
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from typing import Any

from joserfc.jwa import JWSAlgModel

from ._json import parse_object
from ._keys import ALGORITHMS, VerificationKey, find_algorithm
from .result import Reason, RefusalError

MAX_TOKEN_LENGTH = 16 * 1024
MAX_HEADER_BYTES = 1024

# RFC 9068 §4. The type keeps an ID token or the feed from passing as an access token.
ACCESS_TOKEN = "at+jwt"
FEED = "revocations+jwt"
PROOF = "dpop+jwt"
PLAIN = "jwt"

_FROM_URL_SAFE = bytes.maketrans(b"-_", b"+/")
_TO_URL_SAFE = bytes.maketrans(b"+/", b"-_")
_NOT_THREE_PARTS = "the JWT is not three base64url parts"


@dataclass(slots=True)
class Envelope:
    kid: str
    algorithm: JWSAlgModel
    signing_input: bytes
    signature: bytes
    encoded_payload: bytes

    def claims_signed_by(self, key: VerificationKey) -> dict[str, Any]:
        if self.algorithm is not key.algorithm:
            raise RefusalError(Reason.WRONG_ALGORITHM, "the header's alg is not that of its key")
        if not key.signed(self.signing_input, self.signature):
            raise RefusalError(Reason.BAD_SIGNATURE, "the signature does not match")
        try:
            payload = _decode_laxly(self.encoded_payload)  # The signature fixes its spelling.
        except ValueError:
            raise RefusalError(Reason.MALFORMED, _NOT_THREE_PARTS) from None
        claims = parse_object(payload)
        if claims is None:
            raise RefusalError(Reason.WRONG_SHAPE, "the payload is not a JSON object")
        return claims


def token_text(token: object) -> str:
    if not isinstance(token, str):
        raise RefusalError(Reason.MALFORMED, f"the token is {type(token).__name__}, not str")
    if len(token) > MAX_TOKEN_LENGTH:
        raise RefusalError(Reason.TOO_LARGE, f"the token is over {MAX_TOKEN_LENGTH} characters")
    return token


def parse_envelope(text: str, expected_type: str) -> Envelope:
    """Make every check that needs no key, so that noise never causes a fetch."""
    try:
        header, payload, signature = text.encode("ascii").split(b".")
        kid, algorithm = _read_header(header, expected_type)
        raw_signature = _decode(signature)
    except ValueError:
        raise RefusalError(Reason.MALFORMED, _NOT_THREE_PARTS) from None
    return Envelope(kid, algorithm, header + b"." + payload, raw_signature, payload)


def parse_proof_envelope(text: str) -> tuple[dict[str, Any], Envelope]:
    """A proof has its key in the header, and no kid."""
    try:
        encoded, payload, signature = text.encode("ascii").split(b".")
        header, algorithm = _parse_header(_decode(encoded), PROOF)
        raw_signature = _decode(signature)
    except ValueError:
        raise RefusalError(Reason.MALFORMED, _NOT_THREE_PARTS) from None
    return header, Envelope("", algorithm, encoded + b"." + payload, raw_signature, payload)


def parse_self_issued(
    text: str, algorithms: Mapping[str, JWSAlgModel]
) -> tuple[Envelope, dict[str, Any]]:
    """A plain JWT, with its claims unverified: they say where to find its key."""
    try:
        encoded, payload, signature = text.encode("ascii").split(b".")
        header, algorithm = _parse_header(_decode(encoded), PLAIN, algorithms)
        claims, raw_signature = parse_object(_decode(payload)), _decode(signature)
    except ValueError:
        raise RefusalError(Reason.MALFORMED, _NOT_THREE_PARTS) from None
    kid = str(header.get("kid", ""))
    return Envelope(kid, algorithm, encoded + b"." + payload, raw_signature, payload), claims or {}


def is_plain_jwt(text: str) -> bool:
    """What its header says, unverified: enough to choose who verifies it."""
    try:
        header = parse_object(_decode(text[:MAX_TOKEN_LENGTH].partition(".")[0].encode("ascii")))
    except ValueError:
        return False
    return header is not None and _type_in(header) == PLAIN


def encoded_sha256(data: bytes) -> str:
    return binascii.b2a_base64(sha256(data).digest()).translate(_TO_URL_SAFE, b"=\n").decode()


@lru_cache(maxsize=64)  # All the tokens of one key have the same header.
def _read_header(encoded: bytes, expected_type: str) -> tuple[str, JWSAlgModel]:
    header_json = _decode(encoded)
    if len(header_json) > MAX_HEADER_BYTES:
        raise RefusalError(Reason.TOO_LARGE, f"the header is over {MAX_HEADER_BYTES} bytes")
    header, algorithm = _parse_header(header_json, expected_type)
    if not isinstance(kid := header.get("kid"), str):
        raise RefusalError(Reason.MALFORMED, "the header has no kid")
    return kid, algorithm


def _parse_header(
    header_json: bytes, expected_type: str, algorithms: Mapping[str, JWSAlgModel] = ALGORITHMS
) -> tuple[dict[str, Any], JWSAlgModel]:
    header = parse_object(header_json)
    if header is None:
        raise RefusalError(Reason.MALFORMED, "the header is not a JSON object")
    # RFC 7515 §4.1.11: no extension is understood here.
    if "crit" in header:
        raise RefusalError(Reason.MALFORMED, "the header demands an extension with crit")
    algorithm = find_algorithm(header.get("alg"), algorithms)
    if algorithm is None:
        raise RefusalError(Reason.WRONG_ALGORITHM, "the header's alg is not supported")
    if _type_in(header) != expected_type:
        raise RefusalError(Reason.WRONG_TYPE, f"the header's typ is not {expected_type}")
    return header, algorithm


def _type_in(header: Mapping[str, Any]) -> str | None:
    typ = header.get("typ")
    return typ.lower().removeprefix("application/") if isinstance(typ, str) else None


def _decode_laxly(part: bytes) -> bytes:
    return binascii.a2b_base64(part.translate(_FROM_URL_SAFE) + b"==")


def _decode(part: bytes) -> bytes:
    """Only the one right spelling, or a token would have many. Quicker than joserfc's check."""
    data = _decode_laxly(part)
    if binascii.b2a_base64(data).translate(_TO_URL_SAFE, b"=\n") != part:
        raise ValueError("not base64url")
    return data
