"""Verified TLS to PostgreSQL and Redis, and PgBouncer. The mail tests have SMTP's TLS."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from structlog.testing import capture_logs

from tests.audit.support import sql
from tests.conftest import COMMON
from tests.nodes.support import AUTHORITY, for_loopback
from tests.processes.shared_servers import listening
from tests.support.application import ok
from tests.support.certificates import Certificate
from tests.support.front_end import FrontEnd
from tests.support.programs import (
    EXAMPLE_MANIFEST,
    free_port,
    on_sqlite,
    require,
)
from tests.support.races import at_once
from tests.support.redis import Redis
from tests.support.servers import InProcessServer, run_command


@pytest.fixture
def authorities(tmp_path):
    right, wrong = tmp_path / "right.pem", tmp_path / "wrong.pem"
    right.write_text(AUTHORITY.pem)
    wrong.write_text(Certificate("CN=Another", is_ca=True).pem)
    return right, wrong


def test_postgresql_must_prove_its_name(guarded_postgres, postgres, authorities):
    (right, wrong), url = authorities, guarded_postgres.url(guarded_postgres.create_database())

    def listing(url):
        return run_command(COMMON | {"AUTHSERVER_DATABASE_URL": url}, "keys", "list")

    for refused, why in (
        (f"{url}?sslrootcert={wrong}", "certificate verify failed"),
        (
            f"{url.replace('127.0.0.1', 'localhost')}?sslrootcert={right}",
            "does not match host name",
        ),
        (f"{postgres.url('postgres')}?sslrootcert={right}", "server does not support SSL"),
    ):
        result = listing(refused)
        assert (result.exit_code, why in result.stderr) == (1, True), result.output
    assert "RS256" in listing(f"{url}?sslrootcert={right}").stdout


@on_sqlite
def test_redis_must_prove_its_name(make_server, tmp_path, stopping, authorities):
    (right, wrong), port = authorities, free_port()
    both = for_loopback(AUTHORITY).save(tmp_path / "redis.pem")
    tls = ["--tls-port", port, "--tls-cert-file", both, "--tls-key-file", both]
    redis = stopping(Redis(tmp_path, *tls, "--tls-auth-clients", "no"))

    def failures(host, authority):
        server = make_server(redis_url=f"rediss://{host}:{port}?ssl_ca_certs={authority}")
        with capture_logs() as logs:
            FrontEnd(server).try_login(password="wrong")
        return " ".join(line["cause"] for line in logs if "Redis" in line["event"])

    assert "CERTIFICATE_VERIFY_FAILED" in failures("127.0.0.1", wrong)
    assert "Hostname mismatch" in failures("localhost", right)
    assert redis.command("DBSIZE") == 0
    assert failures("127.0.0.1", right) == ""
    assert redis.command("DBSIZE") > 0


@pytest.fixture
def pooled_url(postgres, tmp_path):
    """An empty database, where each transaction gets the session that has been idle longest."""
    program, port = require("pgbouncer", "pgbouncer", ["/usr/sbin"]), free_port()
    (tmp_path / "pgbouncer.ini").write_text(
        f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=test\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = any\npool_mode = transaction\ndefault_pool_size = 4\nserver_round_robin = 1\n"
    )
    user = ["--user", "nobody"] if os.geteuid() == 0 else []  # it refuses to run as root
    with listening([program, *user, tmp_path / "pgbouncer.ini"], tmp_path, port):
        yield f"postgresql://test@127.0.0.1:{port}/{postgres.create_database()}"


def test_migrations_locks_and_flows_work_through_pgbouncer(pooled_url, tmp_path, stopping):
    variables = COMMON | {"AUTHSERVER_DATABASE_URL": pooled_url}
    variables["AUTHSERVER_DATA_DIR"] = str(tmp_path / "data")
    nodes = [stopping(InProcessServer(variables, tmp_path)) for _ in range(3)]
    with capture_logs() as logs, ThreadPoolExecutor() as pool:
        key_sets = list(pool.map(lambda node: ok(node.get("/.well-known/jwks.json")), nodes))
    assert key_sets[0] == key_sets[1] == key_sets[2]
    assert [line["event"] for line in logs].count("migrated") == 1

    server = nodes[0]
    server.run("apply", EXAMPLE_MANIFEST)
    for node in nodes:
        node.clock.advance(seconds=2)
    tokens = server.web.tokens()
    for node in nodes * 7:  # psycopg would prepare a statement at its sixth run
        tokens = ok(node.web.refresh(tokens))
    code = server.web.code()
    statuses = [each.status_code for each in at_once(nodes, lambda node: node.web.redeem(code))]
    assert sorted(statuses) == [200, 400, 400, 400, 400, 400]
    assert server.data("audit", "verify")["intact"]  # it reads through a cursor
    held = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory'"
    assert sql(server, held) == sql(server, "SELECT 1 FROM pg_prepared_statements") == []
