"""Proof Key for Code Exchange (RFC 7636), with S256 alone."""

import hmac
import re

from authlib.oauth2.rfc7636 import create_s256_code_challenge

from authserver.oauth.catalog import Client
from authserver.oauth.errors import InvalidGrantError, InvalidRequestError
from authserver.oauth.parameters import Parameters

_CHALLENGE = re.compile(r"[A-Za-z0-9_-]{43}")
_VERIFIER = re.compile(r"[A-Za-z0-9._~-]{43,128}")


def read_challenge(client: Client, parameters: Parameters) -> str | None:
    method = parameters.get("code_challenge_method")
    if not (client.settings.require_pkce or method or parameters.get("code_challenge")):
        return None
    challenge = parameters.require("code_challenge")
    if method != "S256":  # §4.3: an absent method means "plain"
        raise InvalidRequestError("pkce_not_s256", "The code_challenge_method must be S256.")
    if not _CHALLENGE.fullmatch(challenge):
        raise InvalidRequestError(
            "code_challenge_malformed", "The code_challenge must be 43 base64url characters."
        )
    return challenge


def check_verifier(challenge: str | None, verifier: str | None) -> None:
    if challenge is None:
        if verifier is not None:  # RFC 9700 §4.8.2: someone has stripped the challenge
            raise InvalidGrantError("pkce_downgrade", "The code was issued without a challenge.")
    elif verifier is None:
        raise InvalidGrantError("code_verifier_missing", "The code needs its code_verifier.")
    elif not _VERIFIER.fullmatch(verifier):
        raise InvalidGrantError(
            "code_verifier_malformed", "The code_verifier must be 43 to 128 unreserved characters."
        )
    elif not hmac.compare_digest(create_s256_code_challenge(verifier), challenge):
        raise InvalidGrantError("code_verifier_wrong", "The code_verifier does not match.")
