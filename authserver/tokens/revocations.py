"""The revocations in memory, so that checking a token costs the same however many there are."""

from collections import deque

from sqlalchemy import select
from sqlalchemy.orm import Session

from authserver.core.state import Cut, Revocation
from authserver.tokens.keyset import SignedClaims


class RevocationList:
    """One thread at a time may call `follow`, while any number call `refuses`."""

    def __init__(self) -> None:
        self._seen_version = 0
        self._versions: dict[tuple[str, str], int] = {}
        self._by_age: deque[tuple[int, tuple[str, str], int]] = deque()

    def follow(self, session: Session, version: int, now: int) -> None:
        """Catch up with the state's `version`, and forget what can match no live token."""
        if version != self._seen_version:
            unseen = (Revocation.version > self._seen_version) & (Revocation.expires_at > now)
            for entry in session.scalars(
                select(Revocation).where(unseen).order_by(Revocation.version)
            ):
                self._versions[entry.claim, entry.value] = entry.version
                self._by_age.append((entry.expires_at, (entry.claim, entry.value), entry.version))
            self._seen_version = version
        while self._by_age and self._by_age[0][0] <= now:
            _, match, entry_version = self._by_age.popleft()
            if self._versions.get(match) == entry_version:
                del self._versions[match]

    def refuses(self, claims: SignedClaims) -> bool:
        """Versions decide, not times: a token made from the new state passes in the same second."""
        made_from: int = claims["ver"]
        return any(made_from < self._versions.get((cut, claims.get(cut, "")), 0) for cut in Cut)
