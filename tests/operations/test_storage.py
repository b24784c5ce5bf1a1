"""What the database holds, refuses and lets go of."""

import shutil
import stat
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import event, func, insert, select, text
from sqlalchemy.exc import IntegrityError

from authserver import migrations
from authserver.access.models import RoleGrant
from authserver.core.database import SYSTEM
from authserver.core.engines import connect
from authserver.core.tables import Table
from authserver.oauth.client_spec import DEVICE_CODE
from authserver.oauth.sweeps import BATCH_SIZE, sweep
from tests.federation.stand_in import StandIn
from tests.support.application import ok
from tests.support.races import CALLERS, at_once
from tests.support.servers import run_command
from tests.support.strict_application import declare_strict
from tests.support.visitor import PASSWORDS


def counts(server, *tables):
    with server.services.database.read() as session:
        count = select(func.count())
        return [session.scalar(count.select_from(Table.metadata.tables[name])) for name in tables]


def test_the_migrations_make_the_schema_that_the_models_describe(server):
    with server.services.database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Table.metadata) == []


def test_a_first_run_needs_no_setting_and_its_files_are_the_owners_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = run_command({}, "keys", "list").output
    assert run_command({}, "keys", "list").output == first
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")}
    assert modes == {"data": 0o700, "authserver.db": 0o600, "secret.key": 0o600}


def test_a_file_that_is_no_database_is_named_and_left_alone(tmp_path):
    (tmp_path / "authserver.db").write_text("a shopping list\n" * 99)
    result = run_command({"AUTHSERVER_DATA_DIR": str(tmp_path)}, "users", "list")
    assert "The database cannot be used: file is not a database" in result.stderr
    assert (tmp_path / "authserver.db").read_text() == "a shopping list\n" * 99


def test_no_secret_is_stored_in_clear(server):
    visitor = server.visitor()
    code = server.web.code(visitor=visitor)
    first = ok(server.web.redeem(code))
    second = ok(server.web.refresh(first))
    visitor.sign_in(visitor.open("/login"), "typed in the wrong field", "x")
    with server.services.database.read() as session:
        stored = str(
            [session.execute(select(table)).all() for table in Table.metadata.sorted_tables]
        )
        stored += str([tuple(row) for row in session.execute(text("SELECT * FROM signing_keys"))])
    assert "$argon2id$" in stored
    for secret in (
        code,
        first["access_token"][-40:],
        first["refresh_token"],
        second["refresh_token"],
        visitor.http.cookies["__Host-authserver_session"],
        server.web.secret,
        PASSWORDS["ada"],
        "typed in the wrong field",
        "PRIVATE KEY",
        "'d':",
        '"d":',
    ):
        assert secret not in stored


def test_a_new_secret_key_works_beside_the_old_one(server, make_server):
    visitor = server.visitor()
    pending = visitor.open(server.web.url())
    old_key = server.variables["AUTHSERVER_SECRET_KEYS"]
    changed = make_server(secret_keys=f"{'n' * 32},{old_key}")
    in_same_browser = changed.visitor()
    in_same_browser.http.cookies = visitor.http.cookies
    ok(changed.web.redeem(in_same_browser.sign_in(pending).answer["code"]))


@pytest.mark.parametrize(
    ("role", "role_kind", "holder", "holder_query"),
    [
        ("admin", "admin", "persona_id", "SELECT id FROM personas"),
        ("admin", "user", "persona_id", "SELECT id FROM personas"),
        ("admin", "admin", "admin_id", "SELECT id FROM accounts WHERE kind = 'user'"),
        ("reader", "user", "admin_id", "SELECT id FROM accounts WHERE kind = 'user'"),
        ("reader", "user", "admin_id", "SELECT id FROM accounts WHERE kind = 'admin'"),
        ("reader", "admin", "admin_id", "SELECT id FROM accounts WHERE kind = 'admin'"),
    ],
)
def test_the_database_itself_refuses_a_grant_across_kinds(
    server, role, role_kind, holder, holder_query
):
    with server.services.database.write(SYSTEM) as tx:
        role_id = tx.scalar(text("SELECT id FROM roles WHERE name = :role"), {"role": role})
        grant = {"role_id": role_id, "role_kind": role_kind, holder: tx.scalar(text(holder_query))}
        with pytest.raises(IntegrityError, match=r"(?i)foreign key|check constraint"):
            tx.execute(
                insert(RoleGrant).values(path="", source="", granted_by="", granted_at=0, **grant)
            )
        tx.rollback()


def test_service_tokens_and_public_documents_touch_no_table(server):
    ok(server.indexer.own_token())
    statements = []
    engine = server.services.database.engine
    event.listen(engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    ok(server.indexer.own_token())
    ok(server.get("/.well-known/jwks.json"))
    assert statements == []
    server.clock.advance(seconds=1)
    ok(server.indexer.own_token())
    assert [statement.split()[-1] for statement in statements if "BEGIN" not in statement] == [
        "state"
    ]


def test_c38_sweeps_remove_what_has_expired_and_keep_what_reuse_detection_needs(server):
    tables = ("sessions", "authorizations", "authorization_codes", "refresh_tokens", "revocations")
    server.visitor().open(server.web.url())  # abandoned at the sign-in page
    server.web.code()  # never redeemed
    server.indexer.revoke(ok(server.indexer.own_token())["access_token"])
    spent = server.web.tokens()
    live = ok(server.web.refresh(spent))
    assert counts(server, *tables) == [2, 2, 2, 2, 1]

    server.clock.advance(days=2)
    server.services.housekeeping.run_once()
    assert counts(server, *tables) == [0, 1, 1, 2, 0]
    ok(server.web.refresh(live))
    assert server.refusal(server.web.refresh(spent)) == ("invalid_grant", "refresh_token_reused")

    server.clock.advance(days=31)
    server.services.housekeeping.run_once()
    assert counts(server, *tables) == [0, 0, 0, 0, 0]


def test_c38_abandoned_requests_that_have_rows_are_swept(server, stopping):
    tables = ("pushed_requests", "device_requests", "upstream_trips", "spent_values")
    app = declare_strict(server, grant_types=["authorization_code", DEVICE_CODE])
    stopping(StandIn(server.clock)).declare(server)
    server.visitor().open(app.url_for(app.push(provider="corp")))
    ok(app.post("/oauth/device"))
    assert counts(server, *tables) == [1, 1, 1, 2]
    server.clock.advance(days=2)
    server.services.housekeeping.run_once()
    assert counts(server, *tables) == [0, 0, 0, 0]


def test_c38_a_backlog_goes_in_batches_with_tokens_issued_in_between(server):
    tokens = server.web.tokens()
    backlog = [{"version": 1, "digest": "x", "expires_at": 0}] * (2 * BATCH_SIZE + 1)
    with server.services.database.write(SYSTEM) as tx:
        tx.execute(insert(Table.metadata.tables["revocations"]), backlog)
    batches = []
    for size in sweep(server.services):
        batches.append(size)
        tokens = ok(server.web.refresh(tokens))
    assert batches == [BATCH_SIZE, BATCH_SIZE, 1]


def test_a_database_that_cannot_hold_every_name_is_refused(postgres, tmp_path):
    name = postgres.create_database("template0 ENCODING 'LATIN1'")
    variables = {
        "AUTHSERVER_DATABASE_URL": postgres.url(name),
        "AUTHSERVER_DATA_DIR": str(tmp_path),
    }
    assert "encoding is LATIN1" in run_command(variables, "users", "list").stderr


@pytest.mark.parametrize("backend", ["postgresql"])
def test_a_database_that_has_turned_read_only_is_an_outage(server):
    tokens = server.web.tokens()
    engine = server.services.database.engine
    with engine.begin() as connection:
        read_only = f"ALTER DATABASE {engine.url.database} SET default_transaction_read_only = on"
        connection.execute(text(read_only))
    engine.dispose()
    assert server.web.refresh(tokens).status_code == 503


def test_a_start_restores_the_built_in_roles_of_an_earlier_release(server):
    with server.services.database.write(SYSTEM) as tx:
        tx.execute(text("UPDATE roles SET abilities = '[]' WHERE name = 'viewer'"))
        tx.execute(text("UPDATE state SET builtins_digest = 'of an earlier release'"))

    assert "audit:read" in server.data("admin-roles", "show", "viewer")["abilities"]


NEXT_REVISION = """
from alembic import op

revision, down_revision = "9999", "{last}"


def upgrade():
    op.execute("CREATE TABLE added_later (id INTEGER)")
"""


def test_c39_of_those_who_find_an_older_schema_together_one_migrates(server, tmp_path, monkeypatch):
    tokens, last = server.web.tokens(), migrations.revisions()[-1]
    folder = shutil.copytree(Path(migrations.__file__).parent, tmp_path / "next_release")
    (folder / "versions" / "9999_next.py").write_text(NEXT_REVISION.format(last=last))
    monkeypatch.setattr(migrations, "_FOLDER", folder)
    engines = [connect(server.services.settings) for _ in range(CALLERS)]
    migrated = at_once(engines, migrations.migrate)
    for engine in engines:
        engine.dispose()
    assert migrated.count(True) == 1
    ok(server.web.refresh(tokens))
