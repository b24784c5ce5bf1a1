"""How an operation is declared. Its route, its guard, its command and its OpenAPI entry follow."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, TypeVar, get_type_hints

from sqlalchemy.orm import Session

from authserver.access.builtin import OWN_ACCOUNT
from authserver.accounts.models import AccountKind
from authserver.core.fields import Spec
from authserver.core.rate_limits import RateLimit

ADMIN_PREFIX = "/api/v1/admin"
ACCOUNT_PREFIX = "/api/v1/account"
AUTH_PREFIX = "/api/v1/auth"

READS, EDITS = OWN_ACCOUNT
CHANGES = RateLimit("account changes", calls=60)

Function = TypeVar("Function", bound=Callable[..., Any])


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


class OpenTo(Enum):
    ANYONE = auto()
    SESSIONS = auto()
    ALL_BUT_API_KEYS = auto()  # for what a leaked key could turn against its owner
    ANY_CREDENTIAL = auto()


@dataclass(frozen=True)
class Operation:
    method: str
    path: str  # with parameters in braces
    needs: str | None
    run: Callable[..., Any]
    kind: AccountKind  # of the accounts that call it
    open_to: OpenTo = OpenTo.ANY_CREDENTIAL
    changes_credentials: bool = False  # never with an API key, and only after a recent sign-in
    has_own_limits: bool = False  # so the caller's tier does not count it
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
    def manages(self) -> bool:
        return self.path.startswith(ADMIN_PREFIX)

    @property
    def name(self) -> str:
        words = self.path.removeprefix("/api/v1/").replace("{", "").replace("}", "").split("/")
        return "_".join([self.method.lower(), *words]).replace("-", "_")

    @property
    def path_parameters(self) -> list[str]:
        return [part[1:-1] for part in self.path.split("/") if part.startswith("{")]


# For an account's own credentials. Only a session can be asked to sign in again.
OWN_CREDENTIALS: dict[str, Any] = {
    "open_to": OpenTo.SESSIONS,
    "changes_credentials": True,
    "rate_limit": CHANGES,
}


class Operations:
    def __init__(self, prefix: str, *, for_admins_too: bool = False) -> None:
        """Admins have their own cookies, and so their own routes: the same, under `/admin`."""
        self._prefixes = {AccountKind.ADMIN if prefix == ADMIN_PREFIX else AccountKind.USER: prefix}
        if for_admins_too:
            self._prefixes[AccountKind.ADMIN] = f"{prefix}/admin"
        self.operations: list[Operation] = []

    def __call__(
        self, route: str, needs: str | None = None, *, users_only: bool = False, **options: Any
    ) -> Callable[[Function], Function]:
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
            for kind, prefix in self._prefixes.items():
                if kind is AccountKind.USER or not users_only:
                    self.operations.append(
                        Operation(method, prefix + path, needs, run, kind, **settings)
                    )
            return run

        return declare
