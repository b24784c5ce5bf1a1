"""The manual's Python, SQL and curl lines, run against a real server. Only addresses change."""

from types import SimpleNamespace
from typing import Annotated

import fastapi
import flask
import httpx2
import psycopg
import pydantic
import pytest
import sqlalchemy
from django.utils.module_loading import import_string
from fastapi.testclient import TestClient
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

import authserver_sdk
import authserver_sdk.testing
from authserver_sdk import guards
from authserver_sdk.flask import protect
from authserver_sdk.postgres import functions_sql
from tests.manual.examples import at, blocks, command_lines, curl, pages_with
from tests.manual.test_declarations import CONTEXT
from tests.processes.shared_servers import example_server
from tests.support.application import NOTES, access_claims, ok
from tests.support.front_end import signed_in
from tests.support.keys import Key
from tests.support.listeners import Listener

RUN = set()


def runs(*pages):
    RUN.update(pages)
    return pytest.mark.parametrize("page", pages)


@pytest.fixture(scope="module")
def server(sqlite_template, tmp_path_factory):
    with example_server(sqlite_template, tmp_path_factory.mktemp("manual")) as server:
        server.apply(CONTEXT)
        server.ready()
        server.author, server.reader = (server.web.tokens(name) for name in ("ada", "bo"))
        yield server


@pytest.fixture
def run(server, tmp_path, monkeypatch):
    """Runs a block among those names, and returns all names afterwards."""

    verifiers = []

    def run_block(text, **names):
        names["__name__"] = "example"
        exec(at(server, text).replace("/run/secrets", str(tmp_path)), names)
        return SimpleNamespace(**names)

    def start(verifier, *arguments, begin=authserver_sdk.Verifier.__init__, **options):
        begin(verifier, *arguments, **options)
        verifiers.append(verifier)

    # An example's verifier would otherwise go on polling after its test.
    monkeypatch.setattr(authserver_sdk.Verifier, "__init__", start)
    yield run_block
    for verifier in verifiers:
        verifier.close()


def bearer(tokens):
    return {"Authorization": f"Bearer {tokens['access_token']}"}


def updates_by(server, client):
    holders = (bearer(server.author), bearer(server.reader), {})
    return [client.put("/classrooms/42/notes", headers=each).status_code for each in holders]


def test_every_page_with_python_is_run_here():
    assert set(pages_with("python")) == RUN


@runs("README.md")
def test_the_readmes_service(server, run, page):
    (service,) = blocks(page, "python")
    assert len([line for line in service.splitlines() if line]) <= 10
    assert updates_by(server, run(service).app.test_client()) == [200, 403, 401]


@runs("sdk/README.md")
def test_the_sdks_readme(server, run, page):
    may = run(*blocks(page, "python")).may_update_notes
    assert [may(each["access_token"]) for each in (server.author, server.reader)] == [True, False]


@runs("docs/protecting-an-api.md")
def test_verifying(server, run, page):
    first, bound, faked, proving, plain = blocks(page, "python")
    tokens = [server.author["access_token"], server.reader["access_token"]]
    status = run(first).status_for_update
    assert [status(each, "42") for each in (*tokens, None)] == [200, 403, 401]
    assert run(plain).may_read_notes(tokens[1])

    fake, sent = run(faked).fake, {}
    client = SimpleNamespace(get=lambda _path, headers: sent.update(headers))
    token = run(proving.replace("{fake.audience}", NOTES), fake=fake, client=client).token
    given = {"headers": sent, "path": "/notes", "scheme": "DPoP", "der": None}
    assert run(bound, verifier=fake.verifier(), token=token, **given).result.status == "valid"


@runs("docs/guards.md")
def test_guarding(server, run, page, tmp_path):
    for_flask, paths, for_fastapi, for_django, *options = blocks(page, "python")
    app = run(for_flask, app=flask.Flask(__name__)).app
    assert updates_by(server, app.test_client()) == [200, 403, 401]

    known = {name: getattr(guards, name) for name in guards.__all__}
    known["verifier"] = authserver_sdk.Verifier(issuer=server.issuer, audience=NOTES)
    types = {"Annotated": Annotated, "Principal": authserver_sdk.Principal}
    types["Note"] = pydantic.create_model("Note")
    client = TestClient(run(for_fastapi, app=fastapi.FastAPI(), **known, **types).app)
    posts = (
        client.post("/notes", json={}, headers=bearer(t)) for t in (server.author, server.reader)
    )
    assert [each.status_code for each in posts] == [200, 403]
    assert all(map(import_string, run(for_django).MIDDLEWARE))

    for name in ("notes-api", "edge"):
        (tmp_path / name).write_text("a secret that is long enough for either of the two")
    for text in (paths, *options):
        text = "import os\nfrom pathlib import Path\n" + text.replace("Guard(", "guard = Guard(")
        app = flask.Flask(__name__)
        app.put("/classrooms/<room>/notes")(guards.requires("notes:update")(lambda room: room))
        protect(app, run(text, **known).guard)
        assert updates_by(server, app.test_client())[:2] == [200, 403]


@runs("docs/calling-an-api.md")
def test_calling(server, run, page, stopping):
    api, app = stopping(Listener()), flask.Flask(__name__)
    as_service, as_user = (
        text.replace("resource=", f'api_url="{api.url}", resource=')
        for text in blocks(page, "python")
    )
    protect(app, guards.Guard(authserver_sdk.Verifier(issuer=server.issuer, audience=NOTES)))
    app.get("/notes")(guards.requires("notes:read")(lambda: [guards.current_principal().subject]))
    api.serve(app)

    assert run(as_service.replace(f"{NOTES}/notes", f"{api.url}/notes")).notes == ["indexer"]

    tokens, saved = server.terminal.tokens(scope="openid notes.read"), []
    store = SimpleNamespace(load=lambda: tokens["refresh_token"], save=saved.append)
    notes = httpx2.get(f"{api.url}/notes", auth=run(as_user, store=store).auth).json()
    assert notes == [access_claims(tokens)["sub"]]
    assert ok(server.terminal.refresh({"refresh_token": saved[0]}))


@runs("docs/atproto.md")
def test_verifying_a_dids_token(run, page):
    result = run(*blocks(page, "python"), token="no JWT").result
    assert (result.status, result.reason) == ("invalid", "malformed")


@runs("docs/row-level-security.md")
def test_row_level_security(server, run, page, postgres):
    class Base(DeclarativeBase):
        pass

    class Note(Base):
        __tablename__ = "notes"
        owner: Mapped[str] = mapped_column(primary_key=True)

    name, fake = postgres.create_database(), authserver_sdk.testing.FakeIssuer()
    with psycopg.connect(postgres.url(name)) as owner:
        owner.execute(functions_sql() + "; CREATE TABLE notes (owner text, room text)")
        owner.execute("INSERT INTO notes VALUES ('ada', '1'), ('bo', '42'), ('cy', '43')")
        owner.execute(*blocks(page, "sql"))
        owner.execute(f"CREATE ROLE {name} LOGIN; GRANT SELECT ON notes TO {name}")
    url = postgres.url(name).replace("://test@", f"+psycopg://{name}@")
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    token = fake.token(sub="ada", abilities=[], object_abilities={"classroom:42": ["notes:read"]})
    known = {"Session": Session, "engine": engine, "select": sqlalchemy.select, "Note": Note}
    known["current_principal"] = lambda: fake.verifier().verify(token).principal

    (reading,) = blocks(page, "python")
    found = run(reading + "    owners = {each.owner for each in notes}", **known)

    assert found.owners == {"ada", "bo"}


def test_the_curl_lines(server, monkeypatch):
    job, secret = Key(), "app-secret"
    monkeypatch.setenv("GATEWAY_SECRET", secret)
    gateway, deployer = blocks("docs/exchange.md", "toml")
    inline = ", ".join(f'{name} = "{value}"' for name, value in job.jwks["keys"][0].items())
    server.apply(f"{gateway}{deployer}jwks = {{ keys = [{{ {inline} }}] }}")
    server.declare("notes-api", resources=[NOTES])
    server.declare(
        "demo-service", client_secret="demo-service-secret", grant_types=["client_credentials"]
    )
    now, key = server.clock.now(), signed_in(server).new_key()
    claims = {"iss": "https://token.actions.githubusercontent.com", "aud": server.issuer}
    claims |= {"sub": "job", "exp": now + 60, "repository_id": "4711", "ref": "refs/heads/main"}
    variables = {"SECRET": secret, "TOKEN": server.author["access_token"]}
    variables["JOB_TOKEN"] = job.sign(claims)

    pages = set(pages_with("sh")) - {"docs/deployments.md"}  # whose line is in its story's test
    lines = [line for page in sorted(pages) for line in command_lines(page, "curl")]

    answers = [curl(line.replace("as_key_…", key), server, variables) for line in lines]

    assert answers
    assert all(each.get("access_token") or each.get("active") or each["items"] for each in answers)
