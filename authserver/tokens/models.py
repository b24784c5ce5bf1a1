from enum import StrEnum
from typing import Any

from sqlalchemy.orm import Mapped, mapped_column

from authserver.core.state import State
from authserver.core.tables import Table


class KeyStatus(StrEnum):
    NEXT = "next"  # published, so that caches have it by the time it signs
    SIGNING = "signing"
    RETIRING = "retiring"  # published until its last token has expired
    RETIRED = "retired"
    WITHDRAWN = "withdrawn"


class SigningKeyRow(Table):
    """A key's status follows from the clock, so a rotation takes effect with no further write."""

    __tablename__ = "signing_keys"

    kid: Mapped[str] = mapped_column(primary_key=True)
    alg: Mapped[str]
    public_jwk: Mapped[dict[str, Any]]
    sealed_private_key: Mapped[str | None]  # erased once it signs no more
    created_at: Mapped[int]
    signs_from: Mapped[int]
    signs_until: Mapped[int | None]
    withdrawn_at: Mapped[int | None]

    @property
    def seal_purpose(self) -> str:
        return f"signing key {self.kid}"

    def status(self, state: State, now: int) -> KeyStatus:
        if self.withdrawn_at is not None:
            return KeyStatus.WITHDRAWN
        if self.signs_until is None or now < self.signs_until:
            return KeyStatus.NEXT if now < self.signs_from else KeyStatus.SIGNING
        expired = now >= state.last_expiry(self.signs_until)
        return KeyStatus.RETIRED if expired else KeyStatus.RETIRING
