"""A secret's file changes under a running server."""

import os
import signal
import ssl

import psycopg
import pytest
from aiosmtpd.smtp import AuthResult
from structlog.testing import capture_logs

from authserver.core.outbound import OutboundError
from tests.audit.support import sql
from tests.conftest import COMMON
from tests.federation.stand_in import StandIn
from tests.federation.support import callback_for, through
from tests.mail.support import deliver, queue, recipients
from tests.nodes.support import AUTHORITY, SCRAPER, Scrape, Volume, for_loopback, workers_of
from tests.strict import test_mutual_tls as mutual_tls
from tests.support.application import ok
from tests.support.certificates import Certificate
from tests.support.front_end import FrontEnd, signed_in
from tests.support.mail import Mailbox
from tests.support.programs import free_port, is_listening, on_sqlite, wait_until
from tests.support.redis import Redis
from tests.support.servers import InProcessServer
from tests.support.strict_application import declare_strict

OLD, NEW = COMMON["AUTHSERVER_SECRET_KEYS"], "n" * 32
STRANGER = Certificate("CN=Stranger", is_ca=True).pem


@pytest.fixture
def mounting(database, tmp_path, stopping):
    """A server that reads `contents` from a volume."""

    def make(settings=(), **contents):
        volume = Volume(tmp_path, **contents)
        others = {f"AUTHSERVER_{name.upper()}": value for name, value in dict(settings).items()}
        server = stopping(InProcessServer(database | others | volume.variables, tmp_path))
        server.volume = volume
        return server

    return make


def change(server, **contents):
    """Returns why it was refused, if it was."""
    server.volume.change(**contents)
    with capture_logs() as logs:
        server.services.housekeeping.run_once()
    refusals = (line["cause"] for line in logs if line["event"] == "a mounted secret is refused")
    return next(refusals, None)


@on_sqlite
def test_a_running_server_follows_a_file_and_keeps_the_old_value_for_a_bad_one(
    database, tmp_path, start_server
):
    volume = Volume(tmp_path, metrics__token=SCRAPER)
    server = start_server(database | volume.variables).ready()
    faults = {"hunter2": "must be at least 32", "\n": "is empty", None: "cannot be read"}
    for content, why in faults.items():
        volume.change(metrics__token=content)
        wait_until(lambda: why in server.process.output, why)  # noqa: B023
        assert Scrape(server)("reloads_total", outcome="taken") is None
    volume.change(metrics__token=NEW)
    wait_until(lambda: "a mounted secret has changed" in server.process.output, "the change")
    assert Scrape(server, NEW)("reloads_total", setting="metrics", outcome="refused") == 3
    assert server.get("/metrics", headers={"Authorization": f"Bearer {SCRAPER}"}).status_code == 401
    assert "hunter2" not in server.process.output

    # A new worker is forked with the value from the start, and must not answer once with that.
    (worker,) = workers_of(server)
    os.kill(worker, signal.SIGKILL)
    wait_until(lambda: workers_of(server) - {worker} and is_listening(server.port), "a new worker")
    assert Scrape(server, NEW)("database_up") == 1


def test_the_secret_key_changes_without_a_restart_and_nothing_is_lost(
    mounting, make_server, mailbox, stopping
):
    server = mounting(secret_keys=OLD)
    corp, away = stopping(StandIn(server.clock)), server.visitor()
    corp.declare(server, create_accounts=True)
    app, tokens = signed_in(server).add_app(), server.web.tokens("bo")
    callback = callback_for(away)
    queue(server)
    assert "is still needed for signing_keys" in change(server, secret_keys=NEW)
    assert "holds no key" in change(server, secret_keys=",")
    server.volume.change(secret_keys=f"{NEW}\n{OLD}")

    checked = server.attempt("keys", "reseal", "--check")
    assert (checked.exit_code, "4 in signing_keys, 1 in mail_outbox" in checked.stdout) == (1, True)
    report = server.data("keys", "reseal")

    assert report["resealed"] == dict.fromkeys(
        ["mail_outbox", "upstream_trips", "providers", "totp_seeds"], 1
    ) | {"signing_keys": 4}
    assert server.events(event="secrets.resealed")[0]["details"]["rows"] == report["resealed"]
    assert "They can go at" in server.run("keys", "reseal", "--check")
    assert change(server) is change(server, secret_keys=NEW) is None
    assert away.open(callback).path == "/account"
    restarted = make_server(clock=server.clock, secret_keys=NEW, **mailbox.settings)
    for each in (server, restarted):
        ada, tokens = FrontEnd(each), ok(each.web.refresh(tokens))
        ada.login()
        ada.code(app.next_code())
        through(each)
    deliver(restarted, minutes=1)
    assert recipients(mailbox) == ["ada@example.com"]
    assert restarted.data("audit", "verify")["intact"]


@on_sqlite
def test_the_databases_password_changes(mounting, guarded_postgres):
    name, empty = guarded_postgres.create_database(), guarded_postgres.create_database()

    def url(password, database=name):
        return guarded_postgres.url(database).replace("test@", f"{name}:{password}@")

    with psycopg.connect(guarded_postgres.url(name), autocommit=True) as owner:
        owner.execute(f"CREATE USER {name} SUPERUSER PASSWORD 'first'")
        server = mounting(database_url=url("first"))
        keys = ok(server.get("/.well-known/jwks.json"))
        for bad, why in (
            ("hunter2", "must be postgresql://"),
            ("sqlite:///other.db", "needs a restart"),
            (url("first", empty), "lacks this server's tables"),
            (url("hunter2"), "password authentication failed"),
        ):
            cause = change(server, database_url=bad)
            assert (why in cause, "hunter2" in cause) == (True, False)
            assert sql(server, "SELECT count(*) FROM signing_keys") == [(len(keys["keys"]),)]

        owner.execute(f"ALTER USER {name} PASSWORD 'hunter2'")
        owner.execute(
            f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = '{name}'"
        )
    server.clock.advance(seconds=1)
    assert server.get("/health/ready").status_code == 503
    assert change(server) is None
    ok(server.get("/health/ready"))


@on_sqlite
def test_redis_moves(mounting, redis, tmp_path, stopping):
    server, other = mounting(redis_url=redis.fresh_url()), stopping(Redis(tmp_path))
    assert "Connection refused" in change(server, redis_url=f"redis://127.0.0.1:{free_port()}")
    FrontEnd(server).try_login(password="wrong")
    assert redis.command("DBSIZE") > other.command("DBSIZE") == 0
    redis.fresh_url()
    assert change(server, redis_url=other.url) is None
    FrontEnd(server).try_login(password="wrong")
    assert other.command("DBSIZE") > redis.command("DBSIZE") == 0


@on_sqlite
@pytest.mark.filterwarnings("ignore:Session.login_data")
def test_the_mail_password_and_authority_change(mounting, tmp_path, stopping):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(for_loopback(AUTHORITY).save(tmp_path / "mail.pem"))

    def authenticator(_server, _session, _envelope, _mechanism, login):
        return AuthResult(success=login.password == b"second", handled=False)

    mailbox = stopping(Mailbox(authenticator=authenticator, tls_context=tls))
    settings = mailbox.settings | {"mail__security": "starttls", "mail__username": "id"}
    server = mounting(settings, mail__password="first", mail__ca_certificates=STRANGER)
    queue(server)
    for step in ({}, {"mail__ca_certificates": AUTHORITY.pem}, {"mail__password": "second"}):
        assert recipients(mailbox) == []
        server.clock.advance(minutes=10)
        assert change(server, **step) is None
    assert "certificates in PEM" in change(server, mail__ca_certificates="junk")
    queue(server)
    deliver(server, minutes=1)
    assert recipients(mailbox) == ["ada@example.com"] * 2


@on_sqlite
def test_the_authorities_of_other_servers_and_of_clients_change(mounting, remote_site):
    settings = {"trusted_proxies": "127.0.0.1", "mtls__header": "X-Client-Cert"}
    server = mounting(settings, outbound__ca_certificates=STRANGER, mtls__ca_certificates=STRANGER)
    app = declare_strict(server, tls_client_auth_subject_dn="CN=app", **mutual_tls.BY_SUBJECT)
    certificate, url = Certificate("CN=app", AUTHORITY).escaped, remote_site.serve("/", b"hello")
    assert mutual_tls.outcome(app, certificate) == "certificate_untrusted"
    with pytest.raises(OutboundError, match="its certificate is not trusted"):
        server.services.outbound.get(url, from_stranger=False)

    change(
        server,
        outbound__ca_certificates=remote_site.authority.pem,
        mtls__ca_certificates=AUTHORITY.pem,
    )

    assert "certificates in PEM" in change(server, mtls__ca_certificates="junk")
    assert mutual_tls.outcome(app, certificate) is True
    assert server.services.outbound.get(url, from_stranger=False).body == b"hello"
