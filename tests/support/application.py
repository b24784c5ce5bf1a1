"""An OAuth client, as plain as can be."""

import hashlib
from base64 import urlsafe_b64encode
from urllib.parse import urlencode

import jwt

NOTES = "https://notes.example.com"
GRADES = "https://grades.example.com"
ACTIVITY = "https://course.example.com/calculus/limits"
VERIFIER = "a-verifier-that-is-long-enough-for-rfc-7636-to-accept-it"
CHALLENGE = urlsafe_b64encode(hashlib.sha256(VERIFIER.encode()).digest()).decode().rstrip("=")


def claims_of(token):
    return jwt.decode(token, options={"verify_signature": False})


def access_claims(tokens):
    return claims_of(tokens["access_token"])


def ok(response):
    assert response.status_code == 200, response.text
    return response.json()


def given(parameters):
    """None takes a default away."""
    return {name: value for name, value in parameters.items() if value is not None}


class Application:
    def __init__(self, server, client_id, secret=None, redirect_uri=None):
        self.server, self.client_id = server, client_id
        self.secret, self.redirect_uri = secret, redirect_uri

    def request(self, **overrides):
        defaults = {
            "response_type": "code",
            "client_id": self.client_id,
            "redirect_uri": self.redirect_uri,
            "scope": "openid",
            "state": "the-state",
            "code_challenge": CHALLENGE,
            "code_challenge_method": "S256",
        }
        return given(defaults | overrides)

    def url(self, **overrides):
        query = urlencode(self.request(**overrides), doseq=True)
        return self.server.url(f"/oauth/authorize?{query}")

    def code(self, username="ada", visitor=None, password=None, **overrides):
        visitor = visitor or self.server.visitor()
        answer = visitor.go_through(self.url(**overrides), username, password).answer
        assert "code" in answer, answer
        return answer["code"]

    def post(self, path, headers=None, **form):
        auth = (self.client_id, self.secret) if self.secret else None
        form = given(form if self.secret else {"client_id": self.client_id} | form)
        return self.server.http.post(self.server.url(path), data=form, auth=auth, headers=headers)

    def token(self, grant_type, **form):
        return self.post("/oauth/token", grant_type=grant_type, **form)

    def redeem(self, code, **overrides):
        form = {"code": code, "redirect_uri": self.redirect_uri, "code_verifier": VERIFIER}
        return self.token("authorization_code", **(form | overrides))

    def tokens(self, username="ada", **overrides):
        return ok(self.redeem(self.code(username, **overrides)))

    def refresh(self, tokens, **form):
        return self.token("refresh_token", refresh_token=tokens["refresh_token"], **form)

    def own_token(self, **form):
        return self.token("client_credentials", **form)

    def introspect(self, token):
        return ok(self.post("/oauth/introspect", token=token))

    def revoke(self, token, **form):
        return self.post("/oauth/revoke", token=token, **form)
