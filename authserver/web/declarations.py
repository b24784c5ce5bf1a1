"""How a route says who may call it."""

from dataclasses import dataclass
from enum import Enum, auto

from authserver.accounts.models import AccountKind


class Credential(Enum):
    NONE = auto()
    SESSION = auto()
    ACCESS_TOKEN = auto()
    CLIENT = auto()
    CONFIDENTIAL_CLIENT = auto()


class Cors(Enum):
    NONE = auto()
    CLIENT_ORIGINS = auto()
    ANY_ORIGIN = auto()


@dataclass(frozen=True)
class Access:
    credential: Credential
    account_kinds: tuple[AccountKind, ...] = ()
    scope: str | None = None
    # The alias of a built-in resource. A token must be for it, and `abilities` are its own.
    resource: str | None = None
    abilities: tuple[str, ...] = ()
    cors: Cors = Cors.NONE
    # A POST must come from one of our own pages, unless this is set or it uses no cookie.
    cross_site_post: bool = False

    def __post_init__(self) -> None:
        """Refuses a demand that the guard would have nothing to check against."""
        is_personal = self.credential in (Credential.SESSION, Credential.ACCESS_TOKEN)
        if is_personal != bool(self.account_kinds):
            raise ValueError("account_kinds go with a session or an access token, and must")
        if self.credential is Credential.SESSION and len(self.account_kinds) != 1:
            raise ValueError("a session belongs to one kind of account")
        if self.scope and self.credential is not Credential.ACCESS_TOKEN:
            raise ValueError("only an access token has a scope")
        if (self.abilities and not self.resource) or (self.resource and not is_personal):
            raise ValueError("abilities need a resource, and a credential that holds them")

    @property
    def checks_forgery(self) -> bool:
        return self.credential in (Credential.NONE, Credential.SESSION) and not self.cross_site_post


PUBLIC = Access(Credential.NONE)
