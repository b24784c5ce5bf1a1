"""`authserver doctor`, on a real server behind a real proxy."""

import json
import sqlite3
from contextlib import closing

import pytest
from cryptography import x509

from authserver.core.clock import Clock
from tests.processes.nginx import nginx_with
from tests.support.certificates import Certificate
from tests.support.programs import (
    free_port,
    on_sqlite,
)
from tests.support.servers import run_command

CHECKS = ["issuer", "proxy", "clock", "database", "redis", "mail", "keys"]


class Shifted(Clock):
    def __init__(self, seconds):
        self._seconds = seconds

    def now(self):
        return super().now() + self._seconds


def examine(variables, clock=None, **settings):
    """What each check says, as one text. Whatever is wrong must come with its remedy."""
    variables = variables | {f"AUTHSERVER_{name.upper()}": str(v) for name, v in settings.items()}
    result = run_command(variables, "doctor", "--json", clock=clock)
    report, said = json.loads(result.stdout), {}
    for each in report["findings"]:
        assert bool(each["remedy"]) == (each["status"] in ("warning", "failed"))
        line = f"{each['status']}: {each['message']} {each['remedy'] or ''}"
        said[each["check"]] = said.get(each["check"], "") + line
    has_failed = any(each["status"] == "failed" for each in report["findings"])
    assert (result.exit_code, report["healthy"]) == (int(has_failed), not has_failed)
    return said


@pytest.fixture
def nobody_home():
    return {"AUTHSERVER_ISSUER": f"http://127.0.0.1:{free_port()}"}


def test_a_sound_deployment_passes_and_each_mistake_shows(
    database, backend, start_server, redis, mailbox, tmp_path
):
    server = start_server(database | mailbox.variables | {"AUTHSERVER_REDIS_URL": redis.url})
    variables = server.ready().variables
    said = examine(variables)
    assert list(said) == CHECKS
    if backend == "postgresql":  # the tests' own is set up for speed
        assert said.pop("database").startswith("warning: fsync is off")
    assert [text for text in said.values() if not text.startswith("ok")] == []
    assert mailbox.messages == []
    assert "ok       redis     Redis takes writes." in server.run("doctor")

    ahead, behind = (examine(variables, Shifted(by))["clock"] for by in (600, -600))
    assert "seconds ahead of the server at the issuer" in ahead
    assert ("ahead of PostgreSQL" in ahead) == (backend == "postgresql")
    assert "behind the newest audit event" in behind
    assert "overdue for rotation" in examine(variables, Shifted(91 * 86400))["keys"]
    assert "calls itself" in examine(variables, issuer=server.issuer + "/")["issuer"]
    assert "it answered 404" in examine(variables, issuer=server.issuer + "/id")["issuer"]
    other_key = examine(variables, secret_keys="x" * 32)["keys"]
    assert "lacks this node's first secret key" in other_key
    assert "a secret key that this server does not have" in other_key
    newer = f"{'x' * 32},{variables['AUTHSERVER_SECRET_KEYS']}"
    assert "Run `authserver keys reseal`" in examine(variables, secret_keys=newer)["keys"]
    assert server.get("/health", headers={"Authserver-Doctor": "guess"}).json()["seen"] is None
    assert "any caller can choose" in examine(variables, trusted_proxies="0.0.0.0/0")["proxy"]
    mailbox.replies["id@example.com"] = "550 not \x1b[2J yours"
    assert "the sender is refused: 550 not [2J yours" in examine(variables)["mail"]

    elsewhere = variables | {"AUTHSERVER_DATABASE_URL": f"sqlite:///{tmp_path}/other.db"}
    run_command(elsewhere, "keys", "list")
    assert "keys that are not in this database" in examine(elsewhere)["issuer"]


@on_sqlite
def test_the_proxy_is_judged_by_what_reaches_the_server(database, start_server, tmp_path):
    port, certificate = free_port(), Certificate("CN=id", names=[x509.DNSName("localhost")])
    pem, site = certificate.save(tmp_path / "id.pem"), tmp_path / "site.conf"
    settings = database | {"AUTHSERVER_TRUSTED_PROXIES": "127.0.0.1"}
    server = start_server(settings, issuer=f"https://localhost:{port}").ready()
    trusted, passing = "ok: The proxy at 127.0.0.1 is trusted", "underscores_in_headers on;"
    but_one = f'{passing} proxy_set_header X_Forwarded_For "";'
    for comes_from, header, more, certificates_in, expected in [
        ("127.0.0.1", "$proxy_add_x_forwarded_for", "", "Client-Cert", trusted),
        ("127.0.0.1", "$remote_addr", passing, "", "failed: The proxy passes on a caller's X_For"),
        ("127.0.0.1", "$remote_addr", but_one, "ClientCert", trusted),
        ("127.0.0.1", "$remote_addr", but_one, "Client-Cert", "passes on a caller's Client_Cert"),
        ("127.0.0.2", "$remote_addr", "", "", "Add 127.0.0.2 to trusted_proxies"),
        ("127.0.0.1", "$http_x_forwarded_for", "", "", "so anyone can forge it"),
        ("127.0.0.1", '""', "", "", "failed: The proxy does not set X-Forwarded-For"),
    ]:
        site.write_text(
            f"server {{ listen 127.0.0.1:{port} ssl; ssl_certificate {pem};"
            f"ssl_certificate_key {pem}; proxy_set_header X-Forwarded-For {header}; {more}"
            f"proxy_bind {comes_from};"
            f"location / {{ proxy_pass http://127.0.0.1:{server.port}; }} }}"
        )
        mtls = {"mtls__header": certificates_in} if certificates_in else {}
        with nginx_with(site, tmp_path, port, {}):
            said = examine(server.variables, outbound__ca_certificates=certificate.pem, **mtls)
            assert expected in said["proxy"]
            assert "into outbound.ca_certificates" in examine(server.variables)["issuer"]


def test_what_is_away_is_named_without_its_password_and_nothing_is_created(nobody_home, tmp_path):
    variables = nobody_home | {"AUTHSERVER_DATA_DIR": str(tmp_path / "data")}
    said = examine(variables)
    assert "cannot be reached: [Errno 111] Connection refused" in said["issuer"]
    assert said["database"].startswith("failed: There is no database at")
    assert said["keys"].startswith("failed: There is no")
    assert said["mail"].startswith("warning: There is no mail server")
    assert list(tmp_path.iterdir()) == []

    place = f"me:hunter2@127.0.0.1:{free_port()}"
    mail = {"mail__host": "127.0.0.1", "mail__port": free_port(), "mail__sender": "a@example.com"}
    urls = {"database_url": f"postgresql://{place}/id", "redis_url": f"redis://{place}"}
    said = examine(variables, **mail, **urls)
    for check in ("database", "redis", "mail"):
        assert said[check].startswith("failed")
        assert "Connection refused" in said[check]
    assert "hunter2" not in str(said)
    said = examine(variables, database_url="mysql://x", redis_url="memcached://x")
    assert "failed: database_url: must be" in said["database"]
    assert "failed: redis_url: must be" in said["redis"]
    assert "did you mean" in examine(variables, isuer="x")["settings"]


@on_sqlite
def test_a_database_that_is_open_newer_or_damaged(database, nobody_home, tmp_path):
    file, variables = tmp_path / "data" / "authserver.db", database | nobody_home
    file.chmod(0o644)
    assert "chmod 600" in examine(variables)["database"]
    with closing(sqlite3.connect(file, isolation_level=None)) as connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    assert "Upgrade authserver" in examine(variables)["database"]
    whole = file.read_bytes()
    for content in (whole[:8192] + bytes(8192) + whole[16384:], b"a shopping list" * 99):
        file.write_bytes(content)
        assert "authserver db restore" in examine(variables)["database"]


@pytest.mark.parametrize("backend", ["postgresql"])
def test_a_database_that_is_empty_or_read_only(empty_database, nobody_home):
    url = empty_database["AUTHSERVER_DATABASE_URL"] + "?options=-cdefault_transaction_read_only=on"
    said = examine(empty_database | nobody_home, database_url=url)["database"]
    assert "failed: PostgreSQL is read-only" in said
    assert "warning: It is empty" in said
