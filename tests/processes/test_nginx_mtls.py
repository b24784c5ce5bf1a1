"""examples/nginx-mtls.conf, in a real nginx, with certificates shown in real handshakes."""

import ssl
from contextlib import ExitStack
from types import SimpleNamespace

import httpx2
import pytest
from jwt.algorithms import ECAlgorithm

from authserver_sdk.guards import ClientCertificates
from sdk.tests.guarded_apps import bearer, challenge
from tests.processes.guarded_service import notes_service
from tests.processes.nginx import nginx_ending_tls
from tests.processes.shared_servers import example_server, running
from tests.support.application import NOTES, VERIFIER, access_claims, ok
from tests.support.certificates import Certificate
from tests.support.listeners import Listener
from tests.support.programs import free_port
from tests.support.servers import RealServer

HEADER = "X-Client-Cert"
GUARD = {"client_certificates": ClientCertificates(header=HEADER), "trusted_proxies": ["127.0.0.1"]}
SITE_AUTHORITY = Certificate("CN=Site authority", is_ca=True)
CLIENT_AUTHORITY = Certificate("CN=Client authority", is_ca=True)
ISSUED, SELF_SIGNED = "tls_client_auth", "self_signed_tls_client_auth"
# A client for each method, which is its id too.
OWN = {ISSUED: Certificate("CN=bank", CLIENT_AUTHORITY), SELF_SIGNED: Certificate("CN=kiosk")}
ANOTHER = Certificate("CN=shop", CLIENT_AUTHORITY)

each_client = pytest.mark.parametrize("client_id", OWN)


def trusting_the_site():
    return ssl.create_default_context(cadata=SITE_AUTHORITY.pem)


class ServerBehindNginx(RealServer):
    def new_http(self):
        return httpx2.Client(verify=trusting_the_site(), trust_env=False, timeout=60)


def declare_clients(server):
    public_key = ECAlgorithm.to_jwk(OWN[SELF_SIGNED].key.public_key(), as_dict=True)
    for method, identity in {
        ISSUED: {"tls_client_auth_subject_dn": "CN=bank"},
        SELF_SIGNED: {"jwks": {"keys": [public_key]}},
    }.items():
        server.declare(
            method,
            client_secret=None,
            token_endpoint_auth_method=method,
            tls_client_certificate_bound_access_tokens=True,
            resources=[NOTES],
            **identity,
        )


@pytest.fixture(scope="module")
def site(sqlite_template, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mtls")
    ports = [free_port() for _ in range(3)]
    issuer, mtls_origin, api_origin = (f"https://localhost:{port}" for port in ports)
    settings = {
        "trusted_proxies": "127.0.0.1",
        "mtls__header": HEADER,
        "mtls__origin": mtls_origin,
        "mtls__ca_certificates": CLIENT_AUTHORITY.pem,
    }
    with ExitStack() as stack:
        enter = stack.enter_context
        server = enter(
            example_server(sqlite_template, folder, issuer, ServerBehindNginx, **settings)
        )
        declare_clients(server.ready())
        api = enter(running(Listener()))
        enter(nginx_ending_tls(folder, ports, SITE_AUTHORITY, server.port, api.url))
        # Handed over, since the verifier does not know the site's authority.
        keys = ok(server.get("/.well-known/jwks.json"))
        api.serve(enter(notes_service(issuer, keys, **GUARD)))
        aliases = ok(server.get("/.well-known/openid-configuration"))["mtls_endpoint_aliases"]
        yield SimpleNamespace(server=server, notes=f"{api_origin}/notes", **aliases)


def send(site, certificate, url, method="GET", **options):
    tls = trusting_the_site()
    if certificate:
        tls.load_cert_chain(certificate.save(site.server.folder / "client.pem"))
    with httpx2.Client(verify=tls, trust_env=False, timeout=60) as http:
        return http.request(method, url, **options)


def ask_for_tokens(site, client_id, certificate, url=None, headers=None):
    application = site.server.application(client_id)
    form = {
        "grant_type": "authorization_code",
        "client_id": client_id,
        "code": application.code(scope="openid profile notes.read"),
        "redirect_uri": application.redirect_uri,
        "code_verifier": VERIFIER,
    }
    return send(site, certificate, url or site.token_endpoint, "POST", data=form, headers=headers)


def assert_refused_everywhere(site, certificate, headers, reason_at_the_api):
    at_userinfo = send(site, certificate, site.userinfo_endpoint, headers=headers)
    assert site.server.refusal(at_userinfo) == ("invalid_token", "token_of_another_certificate")
    at_api = send(site, certificate, site.notes, headers=headers)
    assert at_api.status_code == 401
    assert reason_at_the_api in challenge(at_api)["error_description"]


@each_client
def test_a_token_is_good_only_with_the_certificate_that_got_it(site, client_id):
    own = OWN[client_id]
    tokens = ok(ask_for_tokens(site, client_id, own))
    claims, headers = access_claims(tokens), bearer(tokens["access_token"])
    assert claims["cnf"] == {"x5t#S256": own.thumbprint}
    assert ok(send(site, own, site.userinfo_endpoint, headers=headers))["name"] == "Ada Example"
    assert ok(send(site, own, site.notes, headers=headers)) == {"reader": claims["sub"]}

    assert_refused_everywhere(site, ANOTHER, headers, "wrong_certificate")
    assert_refused_everywhere(site, None, headers, "certificate_required")


@pytest.mark.parametrize(
    ("client_id", "certificate", "reason"),
    [
        (ISSUED, None, "certificate_missing"),
        (ISSUED, ANOTHER, "certificate_of_another"),
        (ISSUED, Certificate("CN=bank"), "certificate_untrusted"),
        (SELF_SIGNED, None, "certificate_missing"),
        (SELF_SIGNED, Certificate("CN=kiosk"), "certificate_of_another"),
    ],
)
def test_a_client_needs_its_own_certificate(site, client_id, certificate, reason):
    refused = ask_for_tokens(site, client_id, certificate)
    assert site.server.refusal(refused) == ("invalid_client", reason)


@pytest.mark.parametrize("name", [HEADER, "x_client_cert", "X-Client_Cert"])
def test_a_visitor_cannot_fill_the_header(site, name):
    own, server = OWN[ISSUED], site.server
    filled = {name: own.escaped}
    for url in (site.token_endpoint, server.url("/oauth/token")):
        refused = ask_for_tokens(site, ISSUED, None, url, filled)
        assert server.refusal(refused) == ("invalid_client", "certificate_missing")

    headers = bearer(ok(ask_for_tokens(site, ISSUED, own))["access_token"]) | filled
    assert_refused_everywhere(site, None, headers, "certificate_required")
    assert_refused_everywhere(site, ANOTHER, headers, "wrong_certificate")
