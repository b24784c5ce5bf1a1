"""A signed line that says where the chain ended, to be kept away from the database."""

import re
from typing import NamedTuple

from authserver.audit.key import AuditKey, same
from authserver.core.errors import InputError

_FORM = re.compile(r"as_checkpoint_([0-9]{1,18})\.([0-9a-f]{64}|)\.([0-9a-f]{64})")


class Checkpoint(NamedTuple):
    sequence: int
    mac: str
    signature: str

    @classmethod
    def signed(cls, key: AuditKey, sequence: int, mac: str) -> "Checkpoint":
        return cls(sequence, mac, key.signature(f"{sequence}.{mac}"))

    @classmethod
    def parse(cls, text: str) -> "Checkpoint":
        match = _FORM.fullmatch(text.strip())
        if match is None:
            raise InputError("checkpoint: must be one line, as `audit checkpoint` prints it")
        return cls(int(match[1]), match[2], match[3])

    def is_signed_by(self, key: AuditKey) -> bool:
        return same(self.signature, self.signed(key, self.sequence, self.mac).signature)

    def __str__(self) -> str:
        return f"as_checkpoint_{self.sequence}.{self.mac}.{self.signature}"
