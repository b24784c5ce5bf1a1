"""Keeps a worker's view of the state within a second of the database."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from authserver.core.clock import Clock
from authserver.core.database import Database
from authserver.core.errors import UnavailableError
from authserver.core.keyring import Keyring
from authserver.core.settings import Settings
from authserver.core.state import read_state, read_versions
from authserver.core.wake_ups import Topic
from authserver.oauth.catalog import Catalog
from authserver.oauth.errors import InvalidTokenError
from authserver.tokens.keyset import SignedClaims, TokenType
from authserver.tokens.revocations import RevocationList

REFRESH_AFTER_SECONDS = 0.25
MAX_AGE_SECONDS = 0.75
_WAIT_SECONDS = 5


class Snapshot(NamedTuple):
    version: int
    catalog: Catalog
    revocations: RevocationList
    read_at: float

    def live_access_token(self, token: str, issuer: str, now: int) -> SignedClaims:
        """The claims of an access token of this server's that still holds, for any audience."""
        claims = self.catalog.keys.verify(token, TokenType.ACCESS)
        if claims is None or claims["iss"] != issuer:
            raise InvalidTokenError("token_invalid", "The access token is not valid.")
        if claims["exp"] <= now:
            raise InvalidTokenError("token_expired", "The access token has expired.")
        if self.revocations.refuses(claims):
            raise InvalidTokenError("token_revoked", "The access token has been revoked.")
        return claims


class Snapshots:
    """Requests do the refreshing, so an idle worker costs nothing and a fork breaks nothing."""

    def __init__(
        self,
        database: Database,
        settings: Settings,
        keyring: Keyring,
        clock: Clock,
        prepare_database: Callable[[], None],
    ) -> None:
        self._database, self._settings = database, settings
        self._keyring, self._clock = keyring, clock
        self._prepare_database = prepare_database
        self._revocations = RevocationList()
        self._latest: Snapshot | None = None
        self._heard_of_change_at = float("-inf")
        self._refreshing = threading.Lock()
        database.wake_ups.listeners[Topic.STATE].append(self._note_change)

    def current(self) -> Snapshot:
        """From memory, and under a second old. While one thread refreshes, the others go on."""
        latest = self._latest
        if latest is not None and latest.read_at > self._heard_of_change_at:
            age = self._clock.monotonic() - latest.read_at
            if age < (MAX_AGE_SECONDS if self._refreshing.locked() else REFRESH_AFTER_SECONDS):
                return latest
        return self.fresh()

    def last_known(self) -> Snapshot:
        """For public documents, which verifiers need even while the database is down."""
        latest = self._latest
        if latest is None:
            return self.fresh()
        try:
            return latest if self._refreshing.locked() else self.current()
        except UnavailableError:
            return latest

    def fresh(self) -> Snapshot:
        """Reflects every change that was committed before this call."""
        asked_at = self._clock.monotonic()
        if not self._refreshing.acquire(timeout=_WAIT_SECONDS):
            raise UnavailableError("The database is unavailable: it is not answering")
        try:
            if self._latest is None or self._latest.read_at <= asked_at:
                self._latest = self._read()
            return self._latest
        finally:
            self._refreshing.release()

    def _read(self) -> Snapshot:
        if self._latest is None:
            self._prepare_database()
        read_at, now = self._clock.monotonic(), self._clock.now()
        latest, catalog = self._latest, self._latest.catalog if self._latest else None
        if latest and read_versions(self._database) == (latest.version, latest.catalog.version):
            self._revocations.forget_expired(now)
            return Snapshot(latest.version, latest.catalog, self._revocations, read_at)
        with self._database.read() as session:
            state = read_state(session)
            if catalog is None or catalog.version != state.catalog_version:
                catalog = Catalog(
                    self._database, session, state, self._settings, self._keyring, now
                )
            self._revocations.follow(session, state.version, now)
            return Snapshot(state.version, catalog, self._revocations, read_at)

    def _note_change(self) -> None:
        self._heard_of_change_at = self._clock.monotonic()
