"""One caller for each kind of credential: what it sends, and what it is meant to be."""

from base64 import b64encode
from dataclasses import dataclass, field

from authserver.access.builtin import MANAGEMENT_ABILITIES
from tests.proof.daemon import as_daemon
from tests.support.api import PASSWORD, as_admin, as_service, as_user, new_admin

OWN_ACCOUNT = frozenset({"account:read_own", "account:edit_own"})
MANAGING = frozenset(MANAGEMENT_ABILITIES)
VIEWING = frozenset(ability for ability in MANAGING if ability.endswith(":read"))
ADMINS = {
    "chief": (["keeper", "admin"], MANAGING),
    "watcher": (["viewer"], VIEWING),
    "idler": ([], frozenset()),
}


@dataclass(frozen=True)
class Caller:
    shows: str
    headers: dict = field(default_factory=dict)
    form: dict = field(default_factory=dict)
    actor: str | None = None
    audience: str | None = None
    abilities: frozenset = frozenset()
    scopes: tuple = ()
    has_narrow_rights: bool = False


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def session(api, actor, abilities):
    cookie = "; ".join(f"{name}={value}" for name, value in api.http.cookies.items())
    return Caller("session", {"Cookie": cookie}, actor=actor, abilities=abilities)


def token(tokens, actor, audience, abilities=frozenset(), scopes=("openid",)):
    headers = bearer(tokens["access_token"])
    return Caller("access token", headers, {}, actor, audience, abilities, scopes)


def every_caller(server):
    callers = _users(server) | _admins(server) | _services(server)
    daemon = as_daemon(server).headers
    basic = b64encode(f"{server.web.client_id}:{server.web.secret}".encode()).decode()
    return callers | {
        "nobody": Caller("nothing"),
        "garbage bearer": Caller("false token", bearer("garbage")),
        "ID token": Caller("false token", bearer(server.web.tokens()["id_token"])),
        "agent": token(server.agent.tokens(), "agent", "application", scopes=()),
        "public client": Caller("public client", form={"client_id": server.terminal.client_id}),
        "confidential client": Caller("confidential client", {"Authorization": f"Basic {basic}"}),
        "daemon": Caller("daemon token", daemon),
        "daemon by proxy": Caller("proxied daemon token", daemon | {"X-Forwarded-For": "::1"}),
    }


def _users(server):
    # A role with every ability, so that only being a user keeps her out of management.
    server.apply('[[roles]]\nname = "owner"\nsuperuser = true')
    server.run("roles", "grant", "owner", "--user", "ada")
    own = server.declare("own", first_party=True, resources=["self-service"])
    foreign = server.declare("foreign", resources=["self-service"])
    prying = server.declare("prying", first_party=True, resources=["management"])
    return {
        "user session": session(as_user(server), "user", OWN_ACCOUNT),
        "user for self-service": token(own.tokens(), "user", "self-service", OWN_ACCOUNT),
        "user without abilities": token(foreign.tokens(), "user", "self-service"),
        "user for management": token(prying.tokens(), "user", "management"),
        "user for an application": token(server.web.tokens(), "user", "application"),
        "user without openid": token(
            server.web.tokens(scope="notes.read"), "user", "application", scopes=()
        ),
    }


def _admins(server):
    for_admins = {"account_kind": "admin", "first_party": True}
    console = server.declare("console", resources=["management"], **for_admins)
    profile = server.declare("profile", resources=["self-service"], **for_admins)
    callers = {
        "admin for self-service": token(
            profile.tokens("root"), "admin", "self-service", OWN_ACCOUNT
        ),
        "admin without keys": session(
            as_admin(server), "admin", OWN_ACCOUNT | MANAGING - {"keys:update", "settings:update"}
        ),
    }
    for name, (roles, abilities) in ADMINS.items():
        signed_in = new_admin(server, name, *roles)
        tokens = console.tokens(name, password=PASSWORD)
        callers[f"{name} session"] = session(signed_in, "admin", OWN_ACCOUNT | abilities)
        callers[f"{name} token"] = token(tokens, "admin", "management", abilities)
    return callers


def _services(server):
    def service(client_id, abilities=frozenset(), **fields):
        headers = as_service(server, client_id, resources=["management"], **fields).headers
        narrow = "manages" in fields
        return Caller("access token", headers, {}, "service", "management", abilities, (), narrow)

    return {
        "service with an admin role": service("monitor", VIEWING, admin_roles=["viewer"]),
        "service with no role": service("bare"),
        "service with narrow rights": service(
            "roster", manages={"roles": ["reader"], "object_kinds": ["classroom"]}
        ),
    }
