"""Other people's public keys (RFC 7517), as clients and workloads' issuers publish them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

from joserfc.errors import JoseError
from joserfc.jwk import JWKRegistry, Key
from joserfc.util import urlsafe_b64decode
from pydantic import AfterValidator, BeforeValidator
from pydantic_core import from_json

MAX_KEYS = 20
_MEMBERS = {"RSA": ("n", "e"), "EC": ("crv", "x", "y"), "OKP": ("crv", "x")}
_CURVES = {"EC": "P-256", "OKP": "Ed25519"}
_PRIVATE_MEMBERS = {"d", "p", "q", "dp", "dq", "qi", "oth", "k"}
_KINDS = "RSA of 2048 to 8192 bits, P-256 or Ed25519"


class PrivateKeyError(ValueError):
    def __init__(self) -> None:
        super().__init__("holds a private key, which must be replaced now that it has been shown")


def read_key(jwk: object) -> Key:
    """Raises ValueError unless it is a public key for signatures."""
    if not isinstance(jwk, dict):
        raise ValueError("is not a JSON object")
    if not _PRIVATE_MEMBERS.isdisjoint(jwk):
        raise PrivateKeyError
    with suppress(JoseError, KeyError, TypeError, ValueError):
        kty = jwk["kty"]
        # Ed25519 has two names, and its curve says enough. Entra ID ties a key to an `issuer`.
        names = ("kty", "kid", "issuer", *(() if kty == "OKP" else ("alg",)), *_MEMBERS[kty])
        members = {name: jwk[name] for name in names if jwk.get(name) is not None}
        signs = jwk.get("use", "sig") == "sig" and "verify" in jwk.get("key_ops", ["verify"])
        if signs and all(isinstance(each, str) for each in members.values()) and _is_fit(members):
            return JWKRegistry.import_key(members)
    raise ValueError(f"is not a signing key of a known kind: {_KINDS}")


def read_key_set(document: object) -> Sequence[Key]:
    """Keys for other uses, or of other kinds, are passed over (RFC 7517 §5)."""
    listed = document.get("keys") if isinstance(document, dict) else None
    if not isinstance(listed, list) or len(listed) > MAX_KEYS:
        raise ValueError(f"must be a JSON object whose member keys lists at most {MAX_KEYS}")
    keys = []
    for jwk in listed:
        try:
            keys.append(read_key(_tidied(jwk)))
        except PrivateKeyError:
            raise
        except ValueError:
            continue
    if not keys:
        raise ValueError(f"holds no public signing key: {_KINDS}")
    return keys


def _tidied(jwk: object) -> object:
    """Some libraries spell out each member that is not set, and some pad their base64."""
    if not isinstance(jwk, dict):
        return jwk
    given = {name: value for name, value in jwk.items() if value not in (None, "", [])}
    numbers = (name for name in ("n", "e", "x", "y") if isinstance(given.get(name), str))
    return given | {name: given[name].rstrip("=") for name in numbers}


def _is_fit(members: dict[str, str]) -> bool:
    if members["kty"] != "RSA":
        return members["crv"] == _CURVES[members["kty"]]
    modulus, exponent = (int.from_bytes(urlsafe_b64decode(members[each].encode())) for each in "ne")
    # A huge key would make each check cost a great deal.
    return 2048 <= modulus.bit_length() <= 8192 and exponent < 2**32


def _parsed(value: object) -> object:
    try:
        return from_json(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError("must be a JWK Set, as a table or as JSON") from None


def _usable(document: dict[str, Any]) -> dict[str, Any]:
    return {"keys": [key.as_dict() for key in read_key_set(document)]}


InlineKeys = Annotated[dict[str, Any], BeforeValidator(_parsed), AfterValidator(_usable)]
