"""What several checks need, each opened once. What cannot be had is None: one check says why."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from authserver.core.clock import Clock
from authserver.core.engines import connect, for_reading
from authserver.core.errors import AuthserverError
from authserver.core.keyring import Keyring
from authserver.core.outbound import Answer, Outbound, OutboundError
from authserver.core.settings import Settings
from authserver.core.state import State
from authserver.migrations import is_current
from authserver.services import echo
from authserver.upkeep.existing import require_database, require_keys, sqlite_path

MADE_UP_ADDRESS = "192.0.2.1"  # RFC 5737. It is only ever a header's text.
_LONGEST_ANSWER = 256 * 1024


class Deployment:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self.settings, self.clock = settings, clock
        self._outbound, self._closing = Outbound(settings.outbound), ExitStack()
        self.echoed_at = clock.now()

    def close(self) -> None:
        self._closing.close()

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        with for_reading(self.engine).connect() as connection:
            yield connection

    @contextmanager
    def session(self) -> Iterator[Session]:
        with self.connection() as connection, Session(connection) as session:
            yield session

    @cached_property
    def engine(self) -> Engine:
        if path := sqlite_path(self.settings):
            require_database(path)
        engine = connect(self.settings)
        self._closing.callback(engine.dispose)
        return engine

    @cached_property
    def state(self) -> State | None:
        """None unless the database can be read by this version."""
        with suppress(AuthserverError, DBAPIError, OSError), self.session() as session:
            return session.get(State, 1) if is_current(session.connection()) else None
        return None

    def load_keyring(self) -> Keyring:
        require_keys(self.settings)
        return Keyring.load(self.settings)

    def get(self, path: str, headers: dict[str, str] | None = None) -> Answer:
        url = self.settings.url(path)
        answer = self._outbound.send(
            url, None, headers, from_stranger=False, max_bytes=_LONGEST_ANSWER
        )
        return answer.expect(200)

    @cached_property
    def echoed(self) -> dict[str, echo.Seen | None] | None:
        """Its `seen` is None if the server cannot open what this node's first key seals."""
        answer = self._echo({"X-Forwarded-For": MADE_UP_ADDRESS, echo.UNDERSCORED: "yes"})
        self.echoed_at = self.clock.now()
        return answer

    @property
    def seen(self) -> echo.Seen | None:
        return self.echoed["seen"] if self.echoed else None

    def takes_underscored_address(self) -> bool:
        """Some proxies drop this header's other spellings, and pass those of the rest."""
        answer = self._echo({"X_Forwarded_For": MADE_UP_ADDRESS})
        seen = answer and answer["seen"]
        return not seen or seen["forwarded_for"].endswith(MADE_UP_ADDRESS)

    def _echo(self, headers: dict[str, str]) -> dict[str, echo.Seen | None] | None:
        with suppress(AuthserverError, OutboundError, OSError):
            ticket = echo.new_ticket(self.load_keyring())
            body = self.get("/health", {echo.HEADER: ticket, **headers}).json()
            if isinstance(body, dict) and "seen" in body:
                return body
        return None
