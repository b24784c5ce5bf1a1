"""config/presets/content-management.toml, with its settings and a front end of its own."""

from urllib.parse import quote

from flask import Blueprint, Flask

from authserver_sdk.flask import declare, protect
from authserver_sdk.guards import ApiKeys, Guard, requires
from tests.deployments.support import at_stand_in, edited, installed, new_secret
from tests.federation.brands import CONTOSO, Entra, GitHub, Google, address
from tests.federation.stand_in import CLIENT_ID, SECRET, StandIn
from tests.federation.support import round_trip
from tests.support.api import PASSWORD, new_admin
from tests.support.application import access_claims
from tests.support.front_end import NEW_PASSWORD, FrontEnd, link_in, secret_in
from tests.support.programs import on_sqlite, wait_until

CONTENT, STUDIO = "https://content.example.com", "https://studio.example.com"
EDITED = ("content", "datatypes", "fields", "media", "routes")
NEEDS = {"GET": "read", "POST": "create", "PUT": "update", "PATCH": "update", "DELETE": "delete"}


def content_api(verifier, secret):
    app = Flask(__name__)
    protect(app, Guard(verifier, api_keys=ApiKeys(client_id="content-api", client_secret=secret)))
    for name in (*EDITED, "users", "webhooks"):
        routes = Blueprint(name, __name__)
        declare(routes, requires(resource=name))
        routes.add_url_rule(f"/{name}", "any", dict, methods=NEEDS)
        app.register_blueprint(routes)
    return app


class Studio(FrontEnd):
    """The front end, in a browser of its own."""

    def __init__(self, server):
        super().__init__(server)
        self.http.headers["Origin"] = STUDIO

    def tokens(self):
        return self.auth("POST", "/token", {"client_id": "studio"})


def every_operation(*names):
    return {f"{name}:{operation}" for name in names for operation in NEEDS.values()}


@on_sqlite
def test_a_content_management_system(
    empty_database, start_server, mailbox, stopping, new_verifier, serve
):
    variables = installed("content-management", empty_database) | mailbox.variables
    server = start_server(variables).ready()
    verifier = new_verifier(server, CONTENT)
    api = serve(server, content_api(verifier, new_secret(server, "content-api")))
    operator = new_admin(server, "root", "admin")

    def abilities(studio):
        return set(access_claims(studio.tokens())["abilities"])

    # Val registers, and is a viewer although she asks for more.
    val, email = Studio(server), "val@example.org"
    asked = {"email": email, "password": PASSWORD, "role": "admin", "roles": ["admin"]}
    registered = val.auth.send("POST", "/register", asked)
    assert registered.headers["access-control-allow-origin"] == STUDIO
    assert val.me["roles"] == ["viewer"]
    assert abilities(val) == {"content:read", "media:read", "routes:read"}

    # She forgets her password, and the mail leads to the front end's own page.
    val.auth("POST", "/logout")
    assert val.me is None
    val.auth("POST", "/request-password-reset", {"email": email})
    (link,) = wait_until(
        lambda: [link for link in map(link_in, mailbox.messages) if "reset" in link], "the mail"
    )
    assert link.startswith(f"{STUDIO}/reset-password?token=")
    val.auth(
        "POST", "/confirm-password-reset", {"token": secret_in(link), "password": NEW_PASSWORD}
    )
    assert server.reason(val.try_login(email, PASSWORD)) == "wrong_password"
    assert val.login(email, NEW_PASSWORD)["user"]["email"] == email

    # Any one provider will do instead of a password.
    server.variables |= {"PROVIDER_CLIENT_ID": CLIENT_ID, "PROVIDER_CLIENT_SECRET": SECRET}
    for name, kind in {"google": Google, "github": GitHub, "entra": Entra, "sso": StandIn}.items():
        upstream, theirs = stopping(kind(server.clock)), f"{name}@example.org"
        upstream.person["email"], upstream.emails = theirs, [address(theirs, primary=True)]
        server.variables |= {"PROVIDER_ISSUER": upstream.url, "PROVIDER_TENANT": CONTOSO}
        ours = {} if name == "sso" else at_stand_in(name, upstream)
        server.run("apply", server.manifest(edited("content-management", ours, [name])), "--prune")
        guest = Studio(server.ready())
        (offered,) = guest.auth.items("/providers")
        back = round_trip(guest.visitor, f"{offered['url']}?return_to={quote(STUDIO)}/")
        assert (offered["id"], back.location) == (name, f"{STUDIO}/")
        assert guest.me["roles"] == ["viewer"]

    # One rule guards all of /media, and each method needs its own ability.
    viewing = val.tokens()
    assert api("GET /media", viewing) == 200
    assert api("GET /media")[0] == 401
    for method in ("POST", "PUT", "PATCH", "DELETE"):
        assert api(f"{method} /media", viewing) == (403, f"media:{NEEDS[method]}")
    operator("POST", "/grants", {"role": "editor", "user": email})
    assert abilities(val) == every_operation(*EDITED) | {"users:read"}
    editing = val.tokens()
    assert [api(f"{method} /media", editing) for method in NEEDS] == [200] * 5
    assert api("GET /users", editing) == 200
    assert api("POST /users", editing) == (403, "users:create")

    # An admin has everything, and also what is declared afterwards.
    operator("POST", "/grants", {"role": "admin", "user": guest.me["user_id"]})
    assert abilities(guest) == every_operation(*EDITED, "users")
    (resource,) = (each for each in operator.items("/resources") if each["audience"] == CONTENT)
    declared = f"/resources/{resource['id']}/abilities"
    operator("POST", declared, {"name": "webhooks:create"})
    assert api("POST /webhooks", guest.tokens()) == 200
    assert api("POST /webhooks", val.tokens()) == (403, "webhooks:create")

    # Operators can neither rename nor delete what the preset brought, but add their own.
    protected = {f"/roles/{role}": "other" for role in ("viewer", "editor", "admin")}
    protected |= {f"{declared}/{name}": "other:read" for name in ("media:read", "users:delete")}
    for path, other in protected.items():
        for change in (("PATCH", path, {"name": other}), ("DELETE", path)):
            status, why = operator.refused(*change)
            assert (status, "protected" in why) == (409, True), why
    operator("POST", "/roles", {"name": "hooks", "abilities": ["webhooks:create"]})
    operator("PATCH", "/roles/hooks", {"name": "publisher"})

    # A pipeline's key follows what its owner may do.
    key = val.new_key("nightly build")
    assert api("PUT /content", key) == 200
    assert api("POST /webhooks", key) == (403, "webhooks:create")
    operator("POST", "/grants", {"role": "publisher", "user": email})
    operator("POST", "/revocations", {"role": "editor", "user": email})
    wait_until(lambda: api("PUT /content", key) == (403, "content:update"), "the revocation")
    assert (api("GET /content", key), api("POST /webhooks", key)) == (200, 200)
