"""Mail and the password go only to a server that has proved its name."""

import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from aiosmtpd.smtp import AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from structlog.testing import capture_logs

from tests.mail.support import causes, deliver, queue, recipients, waiting
from tests.support.mail import Mailbox
from tests.support.programs import on_sqlite

pytestmark = [on_sqlite, pytest.mark.filterwarnings("ignore:Session.login_data")]


@pytest.fixture
def certified(tmp_path):
    """A server's TLS context for 127.0.0.1, and its certificate."""
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=mail")
    now, day, pem = datetime.now(UTC), timedelta(days=1), serialization.Encoding.PEM
    names = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(names, False).sign(key, hashes.SHA256()).public_bytes(pem)
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (tmp_path / "mail.pem").write_bytes(private + certificate)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "mail.pem")
    return context, "# Főtanúsítvány\n" + certificate.decode()


def cause_of_failure(server):
    with capture_logs() as logs:
        deliver(server, minutes=1)
    [cause] = causes(logs)
    assert waiting(server) == 1
    return cause


@pytest.mark.parametrize(("security", "option"), [("starttls", "tls"), ("tls", "ssl")])
def test_the_certificate_and_the_login_must_be_right_and_until_then_mail_waits(
    server, make_server, stopping, certified, security, option
):
    (context, certificate), passwords = certified, []

    def authenticator(_server, _session, _envelope, _mechanism, login):
        passwords.append(login.password)
        return AuthResult(success=login == (b"id", b"hunter2"), handled=False)

    options = {f"{option}_context": context, "auth_require_tls": security == "starttls"}
    mailbox = stopping(Mailbox(authenticator=authenticator, **options))
    login = {"mail__username": "id", "mail__password": "hunter2"}
    right = mailbox.settings | login | {"mail__security": security}
    right["mail__ca_certificates"] = certificate

    def worker(**wrong):
        return make_server(clock=server.clock, **right | wrong)

    queue(server)
    assert "CERTIFICATE_VERIFY_FAILED" in cause_of_failure(worker(mail__ca_certificates=""))
    assert "Hostname mismatch" in cause_of_failure(worker(mail__host="localhost"))
    assert passwords == []
    cause = cause_of_failure(worker(mail__password="hunter3"))
    assert ("535" in cause, "hunter3" in cause) == (True, False)
    deliver(worker(), minutes=1)
    assert (recipients(mailbox), passwords[-1]) == (["ada@example.com"], b"hunter2")


def test_a_server_that_offers_no_starttls_gets_nothing(make_server, mailbox):
    server = make_server(**mailbox.settings | {"mail__security": "starttls"})
    queue(server)
    assert "STARTTLS extension not supported" in cause_of_failure(server)
    assert mailbox.asked_for == []


def test_settings_that_cannot_work_stop_the_start(server):
    good = {"HOST": "127.0.0.1", "SENDER": "id@example.com", "USERNAME": "id", "PASSWORD": "x"}
    for name, value, error in (
        ("SENDER", "Example", "mail.sender: must be one address"),
        ("SENDER", "a@example.com, b@example.com", "mail.sender: must be one address"),
        ("SENDER", "Example <id@example.com", "mail.sender: must be one address"),
        ("CA_CERTIFICATES", "ca.pem", "CA_CERTIFICATES: must be the text of certificates"),
        ("HOST", "localhost:587", "mail.host: must be a host name or an IP address"),
        ("PASSWORD", "pässword", "mail.password: must be ASCII"),
    ):
        settings = good | {name: value}
        server.variables |= {f"AUTHSERVER_MAIL__{key}": each for key, each in settings.items()}
        result = server.attempt("users", "list")
        assert (result.exit_code, error in result.stderr) == (1, True), result.output
        del server.variables[f"AUTHSERVER_MAIL__{name}"]
