"""Uses a server until every table has a row, and returns what its users then hold."""

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from authserver.core.leases import Lease
from tests.agents.support import OPEN_RESOURCE, register
from tests.agents.test_device_flow import declare_device, start
from tests.federation.lms import Platform
from tests.federation.stand_in import StandIn
from tests.federation.support import through
from tests.protocol.test_proxy_check import WIKI, Proxied, list_origins
from tests.support.api import PASSWORD, as_admin, as_user
from tests.support.application import GRADES, NOTES, ok
from tests.support.front_end import FrontEnd, delivered, link_in, signed_in
from tests.support.keys import Key
from tests.support.strict_application import declare_strict

SETTINGS = {"client_registration": "open", "trusted_proxies": "127.0.0.1"}
NAME = "Çy Ñandú 例"


def fill(server, mailbox, stopping):
    list_origins(server, WIKI)
    server.run("roles", "grant", "keeper", "--admin", "root")
    root = as_admin(server)
    root("PATCH", "/settings", {"sign_up": "invite"})
    root("PATCH", "/roles/author", {"may_offer": ["reader"]})
    held = _signed_in_people(server, root) | _providers(server, stopping)
    root("POST", "/keys/rotations", {"now": True})
    held |= _applications(server) | _mail(server, root, mailbox)
    return held | _under_way(server)


def cookies_of(http):
    return {cookie.name: cookie.value for cookie in http.cookies.jar}


def _signed_in_people(server, root):
    root("POST", "/users", {"username": "cy", "name": NAME, "password": PASSWORD})
    root("PATCH", "/users/cy/attributes", {"attributes": {"plan": "gold", "seats": 3}})
    cy, ada = signed_in(server, "cy", PASSWORD), signed_in(server)
    app, passkey = cy.add_app(), cy.add_passkey()
    key = passkey.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    offer = {"to": as_user(server, "bo").persona, "role": "reader", "on": "room:1"}
    return {
        "admin_cookies": cookies_of(root.http),
        "user_cookies": cookies_of(ada.http),
        "api_key": ada.new_key(),
        "offer": ada.account("POST", "/offers", offer)["id"],
        "totp_secret": app.secret,
        "recovery_code": (passkey.recovery_codes or app.recovery_codes)[0],
        "passkey": {"id": passkey.id.hex(), "key": key.decode(), "user": passkey.user_handle},
        "tokens_of_an_old_key": server.web.tokens(scope="openid notes.read"),
    }


def _providers(server, stopping):
    stopping(StandIn(server.clock)).declare(server, create_accounts=True, keep_tokens=True)
    pat = through(server)
    stopping(Platform(server)).declare().send(server.visitor())
    server.visitor().open("/login/corp")  # a trip that has not come back
    return {"linked_cookies": cookies_of(pat.http), "tool_keys": ok(server.get("/lti/jwks.json"))}


def _applications(server):
    server.apply(OPEN_RESOURCE)
    spent = server.terminal.tokens(scope="openid offline_access notes.read")
    revoked = server.web.tokens("bo")
    ok(server.web.revoke(revoked["refresh_token"]))
    registered, proxied = register(server), Proxied(server)
    proxied.sign_in(signed_in(server))
    return {
        "spent": spent,
        "successor": ok(server.terminal.refresh(spent)),
        "revoked": revoked,
        "agent_tokens": server.agent.tokens(),
        "service_tokens": ok(server.indexer.own_token(resource=GRADES)),
        "pairwise_tokens": server.declare("apart", subject_type="pairwise").tokens(),
        "registration": registered.registration,
        "proxy_cookies": proxied.cookies,
    }


def _mail(server, root, mailbox):
    invite = root("POST", "/invites", {"roles": ["reader"]})["link"]
    delivered(server, mailbox)
    FrontEnd(server).auth("POST", "/request-password-reset", {"email": "bo@example.com"})
    (reset,) = delivered(server, mailbox)
    checkpoint = server.run("audit", "checkpoint")
    return {"invite": invite, "reset_link": link_in(reset), "checkpoint": checkpoint}


def _under_way(server):
    """No housekeeping follows these."""
    bank = declare_strict(server, dpop=Key(), resources=[NOTES], first_party=True)
    leaving = signed_in(server, "bo")
    server.declare("told", backchannel_logout_uri="http://127.0.0.1:1/").code(
        visitor=leaving.visitor
    )
    leaving.auth("POST", "/logout")
    as_admin(server)("POST", "/invites", {"email": "dee@example.com"})
    FrontEnd(server).auth("POST", "/request-password-reset", {"email": "ada@example.com"})
    FrontEnd(server).try_login("nobody", "a wrong password")
    Lease(server.services.database, server.clock, "sweeps", 60).hold()
    bank.push()  # for the server's nonce
    assertion = bank.assertion()
    return {
        "code": server.web.code(),
        "device": start(declare_device(server, first_party=True)),
        "pushed_url": bank.url_for(bank.push(client_assertion=assertion)),
        "spent_assertion": assertion,
    }
