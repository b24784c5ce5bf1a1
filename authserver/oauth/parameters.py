"""The one parser of query strings and form bodies. Nothing past it has to distrust its text."""

import re
from collections.abc import Mapping, Sequence
from urllib.parse import unquote_to_bytes, urlencode

from authserver.core.phrases import phrase
from authserver.oauth.errors import InvalidRequestError

MAX_PARAMETERS = 100
MAX_VALUE_BYTES = 8192
_REPEATABLE = {"resource"}  # RFC 8707 §2
_BROKEN_ESCAPE = re.compile(rb"%(?![0-9A-Fa-f]{2})")
_NOT_PLAIN = re.compile(rb"%(26|3[Dd])")
_SAFE_TO_ECHO = re.compile(r"[a-z_]{1,40}")

_FAULTS = {
    "parameter_repeated": "is repeated",
    "parameter_too_long": f"is longer than {MAX_VALUE_BYTES} bytes",
    "parameter_malformed": "has a broken percent-escape",
    "parameter_not_utf8": "is not UTF-8",
    "parameter_has_nul": "holds a NUL character",
}


class Parameters:
    """A faulty parameter reads as absent, and `check` refuses the request for it.

    So the authorization endpoint can find where to send its error before it gives up.
    """

    def __init__(
        self, encoded: bytes, max_value_bytes: int = MAX_VALUE_BYTES, most: int = MAX_PARAMETERS
    ) -> None:
        self.encoded, self._max_value_bytes, self._most = encoded, max_value_bytes, most
        self._values: dict[str, list[str]] = {}
        self._faults: dict[str, str] = {}
        self._too_many = encoded.count(b"&") >= most
        if not (self._too_many or self._take_if_plain()):
            self._take_one_by_one()

    def _take_if_plain(self) -> bool:
        """Most requests can be decoded whole, because no value is faulty or hides a separator."""
        if len(self.encoded) > self._max_value_bytes or _NOT_PLAIN.search(self.encoded):
            return False
        try:
            pairs = [each.partition("=") for each in form_decode(self.encoded).split("&")]
        except ValueError:
            return False
        given = [(name, [value]) for name, _, value in pairs if value]
        if len(values := dict(given)) == len(given):
            self._values = values
        return self._values is values

    def _take_one_by_one(self) -> None:
        for pair in self.encoded.split(b"&"):
            name, _, value = pair.partition(b"=")
            if value:  # RFC 6749 §3.1: a parameter without a value counts as absent
                self._add(name, value)

    @classmethod
    def of(cls, values: Mapping[str, str | Sequence[str]]) -> "Parameters":
        return cls(urlencode(values, doseq=True).encode())

    def changed(self, **values: str | None) -> "Parameters":
        """None takes one away."""
        self.check()
        return Parameters.of({**self._values, **{key: new or () for key, new in values.items()}})

    def only(self, *names: str) -> "Parameters":
        self.check()
        return Parameters.of({name: self.get_all(name) for name in names})

    def get(self, name: str) -> str | None:
        values = self._values.get(name)
        return values[0] if values and name not in self._faults else None

    def get_all(self, name: str) -> list[str]:
        return [] if name in self._faults else self._values.get(name, [])

    def as_dict(self) -> dict[str, str]:
        self.check()
        return {name: values[0] for name, values in self._values.items()}

    def words(self, name: str) -> tuple[str, ...]:
        """A space-separated list, without repeats."""
        return tuple(dict.fromkeys(filter(None, (self.get(name) or "").split(" "))))

    def require(self, name: str) -> str:
        value = self.get(name)
        if value is None:
            self.check(name)
            raise InvalidRequestError(
                f"{name}_missing", phrase("The parameter %(name)s is required.", name=name)
            )
        return value

    def require_token(self, name: str) -> str:
        """Without its file's newline, with which it would be unknown: a revocation would then seem
        to succeed, and a refresh would make the client throw a good token away."""
        return self.require(name).strip()

    def check(self, only: str | None = None) -> None:
        if self._too_many:
            raise InvalidRequestError(
                "too_many_parameters", f"A request has at most {self._most} parameters."
            )
        for name, fault in self._faults.items():
            if only in (None, name):
                which = f"The parameter {name}" if _SAFE_TO_ECHO.fullmatch(name) else "A parameter"
                raise InvalidRequestError(fault, f"{which} {_FAULTS[fault]}.")

    def _add(self, encoded_name: bytes, encoded_value: bytes) -> None:
        name = ""
        try:
            name = form_decode(encoded_name)
            value = form_decode(encoded_value, self._max_value_bytes)
        except ValueError as fault:
            self._faults[name] = str(fault)
            return
        if name in self._values and name not in _REPEATABLE:
            self._faults[name] = "parameter_repeated"
        self._values.setdefault(name, []).append(value)


def form_decode(encoded: bytes, max_bytes: int = MAX_VALUE_BYTES) -> str:
    """Raises ValueError, with the name of the fault."""
    raw = encoded.replace(b"+", b" ")
    if b"%" in raw:
        if _BROKEN_ESCAPE.search(raw):
            raise ValueError("parameter_malformed")
        raw = unquote_to_bytes(raw)
    if len(raw) > max_bytes:
        raise ValueError("parameter_too_long")
    if b"\0" in raw:
        raise ValueError("parameter_has_nul")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        raise ValueError("parameter_not_utf8") from None
