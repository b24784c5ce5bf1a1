"""A token's envelope: its size, header and signature."""

from dataclasses import dataclass

from joserfc.jwa import JWSAlgModel
from joserfc.util import urlsafe_b64decode

from ._json import parse_object
from ._keys import VerificationKey, find_algorithm
from .result import Reason, RefusalError

MAX_TOKEN_LENGTH = 16 * 1024
MAX_HEADER_BYTES = 1024

# RFC 9068 §4. This is what keeps an ID token from passing as an access token.
_ACCESS_TOKEN_TYPES = ("at+jwt", "application/at+jwt")


@dataclass(frozen=True, slots=True)
class UnverifiedToken:
    kid: str
    algorithm: JWSAlgModel
    signing_input: bytes
    signature: bytes
    untrusted_payload: bytes

    def payload_signed_by(self, key: VerificationKey) -> bytes:
        if self.algorithm is not key.algorithm:
            raise RefusalError(Reason.WRONG_ALGORITHM, "the header's alg is not that of its key")
        if not key.signed(self.signing_input, self.signature):
            raise RefusalError(Reason.BAD_SIGNATURE, "the signature does not match")
        return self.untrusted_payload


def parse_access_token(token: object) -> UnverifiedToken:
    """Make every check that needs no key, so that noise never causes a fetch."""
    if not isinstance(token, str):
        raise RefusalError(Reason.MALFORMED, f"the token is {type(token).__name__}, not str")
    if len(token) > MAX_TOKEN_LENGTH:
        raise RefusalError(Reason.TOO_LARGE, f"the token is over {MAX_TOKEN_LENGTH} characters")
    try:
        segments = token.encode("ascii").split(b".")
        header_json, payload, signature = map(urlsafe_b64decode, segments)
    except ValueError:
        raise RefusalError(Reason.MALFORMED, "the token is not three base64url parts") from None
    kid, algorithm = _read_header(header_json)
    return UnverifiedToken(kid, algorithm, b".".join(segments[:2]), signature, payload)


def _read_header(header_json: bytes) -> tuple[str, JWSAlgModel]:
    if len(header_json) > MAX_HEADER_BYTES:
        raise RefusalError(Reason.TOO_LARGE, f"the header is over {MAX_HEADER_BYTES} bytes")
    header = parse_object(header_json)
    if header is None:
        raise RefusalError(Reason.MALFORMED, "the header is not a JSON object")
    # RFC 7515 §4.1.11: no extension is understood here.
    if "crit" in header:
        raise RefusalError(Reason.MALFORMED, "the header demands an extension with crit")
    algorithm = find_algorithm(header.get("alg"))
    if algorithm is None:
        raise RefusalError(Reason.WRONG_ALGORITHM, "the header's alg is not supported")
    typ, kid = header.get("typ"), header.get("kid")
    if not isinstance(typ, str) or typ.lower() not in _ACCESS_TOKEN_TYPES:
        raise RefusalError(Reason.WRONG_TYPE, "the header's typ is not at+jwt")
    if not isinstance(kid, str):
        raise RefusalError(Reason.MALFORMED, "the header has no kid")
    return kid, algorithm
