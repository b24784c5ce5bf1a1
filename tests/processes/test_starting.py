"""Starting the real server, and refusing to."""

import json
import re
import socket
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

from sqlalchemy import text

from authserver.core.database import SYSTEM
from tests.support.application import access_claims, ok
from tests.support.programs import ROOT, is_listening, on_sqlite, wait_until
from tests.support.servers import process_environment
from tests.support.visitor import PASSWORDS


def test_c39_servers_that_start_together_migrate_once_and_share_their_keys(
    empty_database, start_server
):
    del empty_database["AUTHSERVER_SECRET_KEYS"]  # so they race for the key file too
    servers = [start_server(empty_database) for _ in range(3)]
    key_sets = [ok(server.ready().get("/.well-known/jwks.json")) for server in servers]
    assert key_sets[0] == key_sets[1] == key_sets[2]
    assert len(servers[0].data("keys", "list")) == len(key_sets[0]["keys"]) == 4
    assert sum(server.process.output.count('"migrated"') for server in servers) == 1
    offered = re.findall(r"as_setup_\w+", "".join(server.process.output for server in servers))
    assert len(set(offered)) == 1  # and that link makes one admin
    for path in (servers[0].folder / "data").iterdir():
        assert stat.S_IMODE(path.stat().st_mode) == 0o600, path


def test_a_newer_schema_stops_the_start(server, database, start_server):
    with server.services.database.write(SYSTEM) as tx:
        tx.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    output = start_server(database).refusal_to_start()
    assert "schema 9999, which is newer" in output
    assert "Upgrade authserver" in output


def test_a_keyring_that_cannot_open_the_keys_stops_the_start_and_loses_nothing(
    server, database, start_server
):
    keys = server.data("keys", "list")
    output = start_server(database | {"AUTHSERVER_SECRET_KEYS": "w" * 32}).refusal_to_start()
    assert "Add that key to secret_keys" in output
    assert server.data("keys", "list") == keys


@on_sqlite
def test_a_port_in_use_stops_the_start(real_server, database, start_server):
    second = start_server(database, "--port", real_server.port)
    assert f"Cannot listen on 127.0.0.1:{real_server.port}" in second.refusal_to_start()


def test_a_running_server_follows_the_commands(real_server):
    ok(real_server.indexer.own_token())
    app = real_server.declare(grant_types=["client_credentials"])
    wait_until(lambda: app.own_token().status_code == 200, "the new client")


@on_sqlite
def test_the_log_is_json_with_request_ids_and_without_secrets(database, start_server):
    server = start_server(database | {"AUTHSERVER_LOG__LEVEL": "debug"}).ready()
    code = server.web.code()
    tokens = ok(server.web.redeem(code))
    server.get("/oauth/userinfo", params={"access_token": tokens["access_token"]})
    server.get("/a%0Aforged line")
    refused = server.web.redeem(code)
    server.stop()
    assert server.process.popen.returncode == 0

    lines = [json.loads(line) for line in server.process.output.splitlines()]
    own = [line for line in lines if line.get("request_id") == refused.headers["x-request-id"]]
    assert [line["event"] for line in own] == ["refused", "request"]
    assert (own[0]["reason"], own[1]["path"], own[1]["status"]) == (
        "code_replayed",
        "/oauth/token",
        400,
    )
    for secret in (code, PASSWORDS["ada"], server.web.secret, "as_session_", "as_refresh_", "eyJ"):
        assert secret not in server.process.output


@on_sqlite
def test_the_server_rotates_keys_by_itself(database, start_server):
    schedule = {"AUTHSERVER_KEYS__ROTATE_EVERY": "2s", "AUTHSERVER_KEYS__CACHE_LIFETIME": "1s"}
    server = start_server(database | schedule).ready()
    wait_until(lambda: len(ok(server.get("/.well-known/jwks.json"))["keys"]) > 4, "new keys")


def test_wsgi_py_serves_under_another_server(database, start_server):
    gunicorn = [
        sys.executable,
        "-m",
        "gunicorn",
        "--bind",
        "127.0.0.1:{port}",
        "--pythonpath",
        ROOT,
    ]
    command = [*gunicorn, "--preload", "--workers", "2", "wsgi:app"]
    server = start_server(
        database | {"HOME": database["AUTHSERVER_DATA_DIR"]}, command=command
    ).ready()
    tokens = ok(server.terminal.refresh(server.terminal.tokens(scope="notes.read")))
    assert access_claims(tokens)["abilities"] == ["notes:read"]


@on_sqlite
def test_senders_who_never_finish_do_not_stop_a_worker(real_server):
    with ExitStack() as stalled:
        for _ in range(40):
            sender = stalled.enter_context(
                socket.create_connection(("127.0.0.1", real_server.port))
            )
            sender.sendall(
                b"POST /oauth/token HTTP/1.1\r\nHost: localhost\r\nContent-Length: 50\r\n"
                b"Content-Type: application/x-www-form-urlencoded\r\n\r\nab"
            )
        # Granian starts threads as requests arrive, so after a burst one can wait for the next.
        with ThreadPoolExecutor() as pool:
            signing_in = pool.submit(real_server.web.tokens)
            while not wait([signing_in], timeout=1).done:
                pool.submit(real_server.get, "/health")
        assert signing_in.result()
    assert real_server.web.tokens()
    assert "Traceback" not in real_server.process.output


@on_sqlite
def test_workers_give_up_the_port_when_their_parent_is_killed(real_server):
    real_server.process.popen.kill()
    wait_until(lambda: not is_listening(real_server.port), "the worker to end")


@on_sqlite
def test_rarely_used_libraries_are_not_imported_for_a_start_and_a_page(database):
    rare = {"alembic", "dns", "httpx2", "ijson", "prometheus_client", "psycopg", "redis"}
    rare |= {"segno", "webauthn", "zxcvbn"}
    script = """
import sys
from werkzeug.test import Client
from authserver.web.app import app_from_environment
assert Client(app_from_environment()).get("/login").status_code == 200
print("loaded:", *sys.modules)
"""
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=process_environment(database), text=True
    )
    loaded = set(re.search("^loaded: (.*)", output, re.MULTILINE)[1].split())
    assert "flask" in loaded
    assert rare & loaded == set()
