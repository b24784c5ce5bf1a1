"""config/presets/subscription-app.toml in production, in staging and on a laptop."""

import shutil
import time

import httpx2
import psycopg
import pytest
from flask import Flask

from authserver_sdk import ClientCredentials, UserToken
from authserver_sdk.flask import protect
from authserver_sdk.guards import (
    DevelopmentBypass,
    Guard,
    RateLimits,
    ServiceSecret,
    current_principal,
    requires,
)
from authserver_sdk.postgres import functions_sql, set_claims
from sdk.tests.guarded_apps import STRANGER, outcome, wsgi_client
from tests.deployments.support import CONFIG, PRESETS, add_user, installed, new_secret
from tests.manual.examples import command_lines, curl
from tests.support.api import PASSWORD
from tests.support.application import access_claims, ok
from tests.support.programs import on_sqlite, wait_until

LESSONS = "https://api.example.com"
FROM_THE_EDGE = {"X-Service-Auth": "the-secret-of-the-edge-worker"}
ROUTES = {
    "/lessons/free": "content:read",
    "/lessons/pro": "pro_content:read",
    "/lessons/premium": "premium_content:read",
}
SCHEMA = """
    CREATE ROLE {role} LOGIN;
    CREATE TABLE progress (lesson text, owner text DEFAULT auth.uid());
    ALTER TABLE progress ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON progress USING (owner = auth.uid());
    GRANT SELECT, INSERT ON progress TO {role};
"""


def lessons_api(verifier, database_url, limit="1000/hour", on_a_laptop=False):
    edge = ServiceSecret(
        FROM_THE_EDGE["X-Service-Auth"],
        name="edge",
        abilities=["content:read", "rate_limits:bypass"],
    )
    guard = Guard(
        verifier,
        anonymous_abilities=["previews:read"],
        service_secret=edge,
        rate_limits=RateLimits(anonymous=limit, user=limit, service=limit),
        development=DevelopmentBypass(enabled=on_a_laptop, abilities=ROUTES.values()),
    )
    app = Flask(__name__)
    protect(app, guard)
    for path, ability in ROUTES.items():
        app.add_url_rule(path, path, requires(ability)(lambda: {}))

    @app.get("/previews")
    @requires("previews:read", public=True)
    def previews():
        return {}

    def as_the_caller(query, *values):
        with psycopg.connect(database_url) as connection:
            set_claims(connection, current_principal())
            return [lesson for (lesson,) in connection.execute(query, values)]

    @app.put("/me/<lesson>")
    @requires("progress:track")
    def finish(lesson):
        return as_the_caller("INSERT INTO progress VALUES (%s) RETURNING lesson", lesson)

    @app.get("/me")
    @requires("progress:track")
    def me():
        return as_the_caller("SELECT lesson FROM progress")

    return app


@pytest.fixture
def lessons_database(postgres):
    name = postgres.create_database()
    with psycopg.connect(postgres.url(name)) as owner:
        owner.execute(functions_sql() + SCHEMA.format(role=name))
    yield postgres.url(name).replace("//test@", f"//{name}@")
    postgres.drop_database(name)


@on_sqlite
def test_a_subscription_app(
    empty_database, lessons_database, start_server, tmp_path, closing, new_verifier, serve
):
    variables = installed("subscription-app", empty_database)
    shutil.copytree(tmp_path / "data", tmp_path / "staging")  # so it even has production's keys
    server = start_server(variables)
    staging = start_server(variables | {"AUTHSERVER_DATA_DIR": "staging"})
    for_a_laptop = {"AUTHSERVER_DATA_DIR": "data-dev", "SEED_PASSWORD": "walnut-ferry-quartz"}
    laptop = start_server(variables | for_a_laptop, "--dev")
    verifier = new_verifier(server.ready(), LESSONS)
    api, app = serve(server, lessons_api(verifier, lessons_database)), server.application("app")
    app.redirect_uri = "https://app.example.com/callback"
    for name in ("una", "vic", "abe"):
        add_user(server, name)
    una, vic = (app.tokens(name, password=PASSWORD) for name in ("una", "vic"))

    management, secret = server.url("/api/v1/admin"), new_secret(server, "billing")
    as_billing = ClientCredentials(
        issuer=server.issuer, client_id="billing", client_secret=secret, resource=management
    )
    billing = closing(httpx2.Client(auth=as_billing, base_url=management, trust_env=False))

    def write(tokens, **attributes):
        path = f"/users/{access_claims(tokens)['sub']}/attributes"
        return outcome(billing.patch(path, json={"attributes": attributes}))

    def standing(tokens):
        claims = access_claims(tokens)
        opens = [path for path in ROUTES if api(f"GET {path}", tokens) == 200]
        return (
            claims["subscription_plan"],
            claims["subscription_active"],
            claims["user_role"],
            opens,
        )

    # Billing writes the plan, each plan includes the one before, and a lapsed one is as free.
    free, pro, premium = ROUTES
    assert standing(una) == ("free", False, "user", [free])
    for plan, is_active, roles, opens in [
        ("pro", True, ["free", "pro"], [free, pro]),
        ("premium", True, ["free", "premium"], [free, pro, premium]),
        ("premium", False, ["free"], [free]),
    ]:
        assert write(una, subscription_plan=plan, subscription_active=is_active) == 204
        una = ok(app.refresh(una))
        assert standing(una) == (plan, is_active, "user", opens)
        assert access_claims(una)["roles"] == roles
    assert write(una, user_role="admin") == (403, "users:update")

    # Without a token there are previews, and content for the edge worker. A token comes first.
    assert (api("GET /previews"), api(f"GET {free}")[0]) == (200, 401)
    assert api(f"GET {free}", headers=FROM_THE_EDGE) == 200
    assert api("GET /me", headers=FROM_THE_EDGE) == (403, "progress:track")
    assert api("GET /me", una, FROM_THE_EDGE) == 200
    assert api(f"GET {free}", "junk", FROM_THE_EDGE) == (401, "The token is refused: malformed.")

    # Admins and services are not held to the limit.
    server.run("users", "set-attributes", "abe", '{"user_role": "admin"}')
    abe = app.tokens("abe", password=PASSWORD)
    assert standing(abe) == ("free", False, "admin", [free, pro, premium])
    service = ok(server.application("billing", secret).own_token())
    strict = serve(server, lessons_api(verifier, lessons_database, limit="1/hour"))

    def twice(*credentials):
        return [strict.send(f"GET {free}", *credentials).status_code for _ in range(2)]

    assert twice(una) == [200, 429]
    assert twice(abe) == twice(service) == twice(None, FROM_THE_EDGE) == [200, 200]

    # The query has no WHERE, and yet each sees only their own rows.
    assert (api("PUT /me/verbs", una), api("PUT /me/nouns", vic)) == (200, 200)
    assert [ok(api.send("GET /me", each)) for each in (una, vic, abe)] == [["verbs"], ["nouns"], []]

    # Vic's client refreshes when little time is left, and again when its token is turned down.
    refreshes, later = [], [0]
    as_vic = UserToken(
        issuer=server.issuer,
        client_id="app",
        api_url=api.url,
        access_token=vic["access_token"],
        expires_at=access_claims(vic)["exp"],
        refresh_token=vic["refresh_token"],
        on_refresh=refreshes.append,
        clock=lambda: time.time() + later[0],
    )
    client = closing(httpx2.Client(auth=as_vic, base_url=api.url, trust_env=False))

    def statuses(path):
        answer = client.get(path)
        return [each.status_code for each in (*answer.history, answer)], len(refreshes)

    assert statuses("/me") == ([200], 0)
    later[0] = access_claims(vic)["exp"] - time.time() - 50
    assert statuses("/me") == ([200], 1)
    write(vic, subscription_plan="pro", subscription_active=True)
    wait_until(lambda: verifier.verify(refreshes[0].access_token).status == "revoked", "the feed")
    assert statuses(pro) == ([401, 200], 2)

    # On a laptop, seeded users need only curl, and a caller on loopback not even a token.
    seeds = CONFIG / "seeds" / "subscription-app.toml"
    laptop.ready().run("apply", PRESETS / "subscription-app.toml")
    laptop.run("apply", seeds)
    local = lessons_api(new_verifier(laptop, LESSONS), lessons_database, on_a_laptop=True)
    local_api, grant = serve(laptop, local), {"username": "pro@example.com", "password": PASSWORD}
    seeded = curl(*command_lines("docs/deployments.md", "curl"), laptop.ready())
    assert local_api(f"GET {pro}", seeded) == 200
    assert local_api(f"GET {premium}", seeded) == (403, "premium_content:read")
    assert local_api(f"GET {premium}") == 200
    assert outcome(wsgi_client(local, STRANGER).get(premium)) == (401, "This needs a bearer token.")

    # Staging has no password grant, even with those seeds. Production takes nothing of staging's.
    staging.variables["SEED_PASSWORD"] = PASSWORD
    staging.ready().run("apply", seeds)
    refused = staging.ready().application("laptop").token("password", **grant)
    assert refused.json()["error"] == "unsupported_grant_type"
    staged_app = staging.application("app", None, app.redirect_uri)
    staged = staged_app.tokens("pro@example.com", password=PASSWORD)
    assert new_verifier(staging, LESSONS).verify(staged["access_token"]).status == "valid"
    assert api(f"GET {free}", staged) == (401, "The token is refused: wrong_issuer.")
    assert server.refusal(app.refresh(staged)) == ("invalid_grant", "refresh_token_unknown")
