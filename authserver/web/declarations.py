"""How a route says who may call it."""

from dataclasses import dataclass
from enum import Enum, Flag, auto

from authserver.accounts.models import AccountKind
from authserver.core.rate_limits import RateLimit


class Credential(Flag):
    NONE = auto()
    SESSION = auto()
    ACCESS_TOKEN = auto()
    API_KEY = auto()
    DAEMON_TOKEN = auto()
    FORWARDED = auto()  # whatever a proxy's visitor sent, which is the route's own job to judge
    CLIENT = auto()
    CONFIDENTIAL_CLIENT = auto()
    INITIAL_ACCESS_TOKEN = auto()  # if `client_registration` asks for one
    REGISTRATION_TOKEN = auto()
    METRICS_TOKEN = auto()


PERSONAL = Credential.SESSION | Credential.ACCESS_TOKEN | Credential.API_KEY


class Cors(Enum):
    NONE = auto()
    CLIENT_ORIGINS = auto()
    FRONT_ENDS = auto()  # with cookies
    ANY_ORIGIN = auto()


@dataclass(frozen=True)
class Access:
    credentials: Credential
    account_kinds: tuple[AccountKind, ...] = ()
    services: bool = False  # a service's access token is accepted too
    scope: str | None = None
    # The alias of a built-in resource. A token must be for it, and `abilities` are its own.
    resource: str | None = None
    abilities: tuple[str, ...] = ()
    # A service with narrow rights needs no abilities here. The operation checks those rights.
    delegable: bool = False
    # A person must have signed in recently, and with their second factor if they have one.
    changes_credentials: bool = False
    rate_limit: RateLimit | None = None
    tiered: bool = False  # it counts towards the limit of the caller's tier
    cors: Cors = Cors.NONE
    # A change made with a cookie must come from one of our own pages, unless this is set.
    cross_site_post: bool = False
    # Its GET spends or ends something, as its protocol demands. A HEAD or a prefetch must not.
    acts_when_opened: bool = False
    takes_json: bool = False
    takes_long_forms: bool = False
    takes_dpop: bool = False  # from a client, to bind what it gets
    # A public client's call writes a row, and so counts as an anonymous one.
    limits_public_clients: bool = False

    def __post_init__(self) -> None:
        """Refuses a demand that the guard would have nothing to check against."""
        is_personal = bool(self.credentials & PERSONAL)
        if len(self.credentials) > 1 and self.credentials not in PERSONAL | Credential.DAEMON_TOKEN:
            raise ValueError("only sessions and bearer tokens can be combined")
        if is_personal != bool(self.account_kinds):
            raise ValueError("account_kinds go with a session or an access token, and must")
        if Credential.SESSION in self.credentials and len(self.account_kinds) != 1:
            raise ValueError("a session belongs to one kind of account")
        if self.scope and self.credentials is not Credential.ACCESS_TOKEN:
            raise ValueError("only an access token has a scope")
        if self.changes_credentials and (Credential.API_KEY in self.credentials or not is_personal):
            raise ValueError("credentials are changed by a person, and never with an API key")
        if (self.abilities and not self.resource) or (self.resource and not is_personal):
            raise ValueError("abilities need a resource, and a credential that holds them")


PUBLIC = Access(Credential.NONE)
ACTS_WHEN_OPENED = Access(Credential.NONE, acts_when_opened=True)
