"""Callers of the JSON API."""

import json

from tests.support.application import ok

PASSWORD = "a long password"


class Api:
    def __init__(self, server, prefix, http=None, token=None):
        self.server, self._prefix, self.http = server, prefix, http or server.http
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def send(self, method, path, body=None, headers=None, **query):
        """With a body, or for a POST, it says that it is JSON."""
        body = {} if body is None and method == "POST" else body
        headers = self.headers | (headers or {})
        url = self.server.url(self._prefix + path)
        return self.http.request(method, url, json=body, params=query, headers=headers)

    def __call__(self, method, path, body=None, **query):
        response = self.send(method, path, body, **query)
        assert response.is_success, response.text
        return response.json() if response.content else None

    def items(self, path, **query):
        return self("GET", path, **query)["items"]

    def refused(self, method, path, body=None, **query):
        """The status, and the message with whatever ability it asks for."""
        response = self.send(method, path, body, **query)
        assert response.is_client_error, response.text
        error = response.json()["error"]
        return response.status_code, " ".join(
            filter(None, (error["message"], error.get("required")))
        )

    def events(self, path, after=None, **query):
        """One helping of a stream that does not stay open, and the id to resume from."""
        headers = {} if after is None else {"Last-Event-ID": after}
        response = self.send("GET", path, headers=headers, **query)
        assert response.headers["content-type"].startswith("text/event-stream"), response.text
        blocks = list(sse_blocks(response.text.splitlines()))
        return [(each["event"], each["data"]) for each in blocks if "data" in each], blocks[-1][
            "id"
        ]


def sse_blocks(lines):
    block = {}
    for line in lines:
        if line:
            name, _, value = line.partition(": ")
            block[name] = json.loads(value) if name == "data" else value
        else:
            yield block
            block = {}


def signed_in(server, path, username, password):
    visitor = server.visitor()
    page = visitor.sign_in(visitor.open(path), username, password)
    assert not page.asks_for_password, page.text
    return visitor


def as_admin(server, username="root", password=None):
    """By a browser session."""
    return Api(server, "/api/v1/admin", signed_in(server, "/admin/login", username, password).http)


def new_admin(server, username, *roles):
    flags = [flag for role in roles for flag in ("--role", role)]
    server.run("admins", "create", username, *flags, stdin=PASSWORD)
    return as_admin(server, username, PASSWORD)


def as_service(server, client_id="ops", **fields):
    service = server.declare(client_id, grant_types=["client_credentials"], **fields)
    tokens = ok(service.own_token(resource=server.url("/api/v1/admin")))
    return Api(server, "/api/v1/admin", token=tokens["access_token"])


def as_user(server, username="ada", password=None):
    """By a browser session. `persona` is the id of the user's first."""
    visitor = signed_in(server, "/login", username, password)
    api = Api(server, "/api/v1/account", visitor.http)
    api.visitor, api.persona = visitor, api.items("/personas")[0]["id"]
    return api


def new_user(server, username):
    server.run("users", "create", username, stdin=PASSWORD)
    return as_user(server, username, PASSWORD)
