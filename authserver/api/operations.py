"""How an operation is declared. Its route, its guard, its command and its OpenAPI entry follow."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_type_hints

from sqlalchemy.orm import Session

from authserver.access.role_spec import CredentialType
from authserver.core.database import Origin, Transaction
from authserver.core.fields import Spec
from authserver.core.rate_limits import RateLimit
from authserver.core.state import lock_state
from authserver.oauth.client_spec import Delegation
from authserver.oauth.configuration import check_references
from authserver.services import Services

ADMIN_PREFIX = "/api/v1/admin"
ACCOUNT_PREFIX = "/api/v1/account"

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Caller:
    services: Services
    origin: Origin
    account_id: str = ""  # of a user, for self-service
    persona_id: str | None = None  # the one that a user's token is bound to
    credential: CredentialType = CredentialType.SESSION
    manages: Delegation = field(default_factory=Delegation)  # a service's narrow rights

    @property
    def now(self) -> int:
        return self.services.clock.now()

    def read(self) -> AbstractContextManager[Session]:
        return self.services.database.read()

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        with self.services.database.write(self.origin) as tx:
            lock_state(tx)
            yield tx

    @contextmanager
    def configure(self) -> Iterator[Transaction]:
        """For a change to resources, roles or clients, which must still fit together after it."""
        with self.write() as tx:
            yield tx
            check_references(tx)


@dataclass(frozen=True)
class Message:
    id: int
    event: str
    data: dict[str, Any]


@dataclass(frozen=True)
class Stream:
    """Server-sent events. `after` gives those past a position, and the position that it reached."""

    latest: Callable[[Session], int]
    after: Callable[[Session, int], tuple[Sequence[Message], int]]


@dataclass(frozen=True)
class Download:
    media_type: str
    filename: str
    lines: Iterator[str]


@dataclass(frozen=True)
class Operation:
    method: str
    path: str  # with parameters in braces
    needs: str
    run: Callable[..., Any]
    command: str | None = None
    columns: Sequence[str] = ()  # of the table that the command prints for a list
    status: int = 200
    delegable: bool = False  # also open to a service with narrow rights, which `run` then checks
    rate_limit: RateLimit | None = None
    summary: str = ""
    query: type[Spec] | None = None
    body: type[Spec] | None = None
    returns: Any = None

    @property
    def name(self) -> str:
        words = self.path.removeprefix("/api/v1/").replace("{", "").replace("}", "").split("/")
        return "_".join([self.method.lower(), *words]).replace("-", "_")

    @property
    def path_parameters(self) -> list[str]:
        return [part[1:-1] for part in self.path.split("/") if part.startswith("{")]


class Operations:
    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self.operations: list[Operation] = []

    def __call__(self, route: str, needs: str, **options: Any) -> Callable[[Function], Function]:
        """The function takes a `Caller`, the path's parameters, and perhaps `query` and `body`."""
        method, path = route.split(" ")

        def declare(run: Function) -> Function:
            hints = get_type_hints(run)
            returns = None if hints["return"] is type(None) else hints["return"]
            settings = {
                "status": 200 if returns else 204,
                "summary": inspect.getdoc(run),
                **options,
            }
            settings |= {"query": hints.get("query"), "body": hints.get("body"), "returns": returns}
            self.operations.append(Operation(method, self._prefix + path, needs, run, **settings))
            return run

        return declare
