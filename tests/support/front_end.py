"""A first-party front end in one browser: it signs in by JSON, and keeps the cookies."""

import re
from urllib.parse import parse_qsl, urlsplit

import pyotp

from tests.support.api import Api
from tests.support.authenticator import Authenticator
from tests.support.visitor import PASSWORDS, Visitor

ONE_FACTOR, TWO_FACTOR, PHISHING_RESISTANT = (
    f"urn:authserver:acr:{name}" for name in ("one-factor", "two-factor", "phishing-resistant")
)
NEW_PASSWORD = "saffron gondola thimble 58"


class FrontEnd:
    """`address` is sent as X-Forwarded-For, for a server that trusts the test as its proxy."""

    def __init__(self, server, kind="user", address=None):
        self.server, self.http = server, server.new_http()
        if address:
            self.http.headers["X-Forwarded-For"] = address
        suffix = "/admin" if kind == "admin" else ""
        self.auth = Api(server, f"/api/v1/auth{suffix}", self.http)
        self.account = Api(server, f"/api/v1/account{suffix}", self.http)
        self.visitor = Visitor(self.http, server.url(""))

    def try_login(self, username="ada", password=None, **fields):
        password = PASSWORDS[username] if password is None else password
        return self.auth.send(
            "POST", "/login", {"username": username, "password": password, **fields}
        )

    def login(self, username="ada", password=None, **fields):
        response = self.try_login(username, password, **fields)
        assert response.status_code == 200, response.text
        return response.json()

    def try_code(self, code, **fields):
        return self.auth.send("POST", "/second-factor/code", {"code": code, **fields})

    def code(self, code, **fields):
        return self.auth("POST", "/second-factor/code", {"code": code, **fields})

    @property
    def me(self):
        """None if nobody is signed in."""
        response = self.auth.send("GET", "/me")
        return None if response.status_code == 401 else self.auth("GET", "/me")

    def add_app(self):
        begun = self.account("POST", "/totp/set-up")
        app = App(self.server.clock, begun["secret"])
        confirmation = {"ticket": begun["ticket"], "code": app.code_at(-30)}
        app.recovery_codes = self.account("POST", "/totp", confirmation)["recovery_codes"]
        return app

    def add_passkey(self, **traits):
        passkey = Authenticator(self.server.issuer, **traits)
        credential = passkey.create(self.account("POST", "/passkeys/options")["options"])
        passkey.recovery_codes = self.account("POST", "/passkeys", {"credential": credential})[
            "recovery_codes"
        ]
        return passkey

    def try_passkey(self, passkey, path="/passkey", **client_data):
        credential = passkey.get(self.auth("POST", f"{path}/options")["options"], **client_data)
        return self.auth.send("POST", path, {"credential": credential})

    def new_key(self, name="script", **fields):
        return self.account("POST", "/api-keys", {"name": name, **fields})["key"]


class App:
    """An authenticator app."""

    def __init__(self, clock, secret):
        self.secret = secret
        self._clock, self._totp = clock, pyotp.TOTP(secret.replace(" ", ""))

    def code_at(self, seconds_from_now=0):
        return self._totp.at(self._clock.now() + seconds_from_now)

    def next_code(self):
        self._clock.advance(seconds=30)
        return self.code_at()


def signed_in(server, username="ada", password=None, kind="user", **options):
    front_end = FrontEnd(server, kind, **options)
    front_end.login(username, password)
    return front_end


def delivered(server, mailbox):
    """The mail that has been sent since the last call."""
    server.services.housekeeping.run_once()
    messages = list(mailbox.messages)
    mailbox.clear()
    return messages


def link_in(message):
    (link,) = re.findall(r"https?://\S+", message.get_content())
    return link


def secret_in(link):
    return parse_qsl(urlsplit(link).query)[-1][1]
