"""Every route meets every kind of credential, and answers as its declaration says."""

import re
from typing import NamedTuple

import pytest
from structlog.testing import capture_logs

from authserver.web.app import create_flask
from authserver.web.declarations import Credential
from authserver.web.route_table import all_routes
from tests.proof.callers import every_caller

# The walk is long, and the guard decides alike on both databases.
pytestmark = pytest.mark.parametrize("backend", ["sqlite"])

ROUTES = all_routes(create_flask())
SIGN_IN = {"user": "/login", "admin": "/admin/login"}


class Outcome(NamedTuple):
    verdict: int | str
    why: str | None = None


LET_IN = Outcome("let in")


def declared_outcome(route, caller):
    access, accepts = route.access, route.access.credentials
    if accepts == Credential.NONE:
        return LET_IN
    if accepts in (Credential.CLIENT, Credential.CONFIDENTIAL_CLIENT):
        if caller.shows == "public client":
            return LET_IN if accepts == Credential.CLIENT else Outcome(401, "public_client")
        return LET_IN if caller.shows == "confidential client" else Outcome(401, "client_missing")

    if Credential.SESSION in accepts:
        if caller.shows == "session" and caller.actor in access.account_kinds:
            return by_abilities(access, caller)
        if accepts == Credential.SESSION:
            return Outcome("sent to sign in", SIGN_IN[access.account_kinds[0]])
        if "Authorization" not in caller.headers:
            return Outcome(401, "not_signed_in")
    if "token" not in caller.shows:
        return Outcome(401, "token_missing")
    if Credential.DAEMON_TOKEN in accepts and "daemon" in caller.shows:
        return LET_IN if caller.shows == "daemon token" else Outcome(401, "daemon_token_from_afar")
    if caller.shows != "access token" or Credential.ACCESS_TOKEN not in accepts:
        return Outcome(401, "token_invalid")
    if access.resource not in (None, caller.audience):
        return Outcome(401, "wrong_audience")
    if caller.actor not in [*access.account_kinds, *["service"] * access.services]:
        return Outcome(403, "wrong_actor_type")
    if access.scope not in (None, *caller.scopes):
        return Outcome(403, "scope_missing")
    return by_abilities(access, caller)


def by_abilities(access, caller):
    missing = [ability for ability in access.abilities if ability not in caller.abilities]
    if missing and not (access.delegable and caller.has_narrow_rights):
        return Outcome(403, f"ability_missing {missing[0]}")
    return LET_IN


def send(server, route, caller):
    """Unknown ids and a body that no operation takes, so that being let in changes little."""
    headers = caller.headers | {"Sec-Fetch-Site": "same-origin"}
    if route.method == "GET":
        body = {}
    elif route.access.takes_json:
        body = {"json": []}
    else:
        body = {"data": caller.form | {"unused": "1"}}
    server.http.cookies.clear()
    url = server.url(re.sub(r"\{\w+\}", "unknown", route.path))
    return server.http.request(route.method, url, headers=headers, **body)


def observed_outcome(server, route, caller):
    # From the log, since the audit table folds a flood of refusals into counts.
    with capture_logs() as lines:
        response = send(server, route, caller)
    status = response.status_code
    if status >= 500 or status in (405, 429):
        return Outcome(status, response.text)

    # Only the guard challenges. An operation's own 403 comes after the caller was let in.
    if status == 401 or "www-authenticate" in response.headers:
        why = [line["reason"] for line in lines if line["event"] == "refused"]
        if route.path.startswith("/api/v1/") and "required" in response.json()["error"]:
            why.append(response.json()["error"]["required"])
        return Outcome(status, " ".join(why))

    # Signing out ends at the sign-in page too, but takes the cookie away.
    destination = response.headers.get("location", "").removeprefix(server.issuer)
    if destination in SIGN_IN.values() and "set-cookie" not in response.headers:
        return Outcome("sent to sign in", destination)
    return LET_IN


def test_every_route_answers_every_credential_as_it_declares(server):
    callers = every_caller(server)
    surprises, never_entered = [], []
    for route in sorted(ROUTES, key=lambda route: route.path.endswith("/logout")):
        declared = {name: declared_outcome(route, caller) for name, caller in callers.items()}
        if LET_IN not in declared.values():
            never_entered.append(route)
        for name, caller in callers.items():
            if (observed := observed_outcome(server, route, caller)) != declared[name]:
                surprises.append(
                    f"{route.method} {route.path}, {name}: {observed}, not {declared[name]}"
                )
    assert not surprises, "\n".join(surprises)
    assert never_entered == []


def test_the_routes_command_lists_the_routes_that_are_walked(server):
    listed = server.data("routes")
    assert listed == [route.describe() for route in ROUTES]
    assert {"/oauth/token", "/login", "/api/v1/admin/users"} <= {row["path"] for row in listed}
