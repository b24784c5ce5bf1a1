"""config/presets/annotation-service.toml, with ATProto's network on loopback and a real nginx."""

import secrets
import sqlite3
import ssl
import time
from datetime import timedelta

import httpx2
from cryptography import x509
from flask import Flask

from authserver_sdk import ClientCredentials
from authserver_sdk.atproto import ServiceJwtVerifier
from authserver_sdk.flask import protect
from authserver_sdk.guards import (
    ClientCertificates,
    Guard,
    RateLimits,
    ServiceJwts,
    current_principal,
    requires,
)
from sdk.tests.guarded_apps import challenge
from tests.deployments.support import Service, SkippingClock, edited, installed, new_secret
from tests.federation.atmosphere import PAT, SAM, Atmosphere
from tests.processes.nginx import nginx_ending_tls
from tests.sdk.test_service_jwts import Signer
from tests.support.api import PASSWORD, Api
from tests.support.application import access_claims, ok
from tests.support.certificates import Certificate
from tests.support.front_end import FrontEnd
from tests.support.programs import free_port, on_sqlite, wait_until

CORPUS, WORKBENCH = "https://corpus.example.com", "https://annotate.example.com"
OUR_DID, INDEXER = "did:web:corpus.example.com#corpus", "did:plc:" + "idx2" * 6
INDEX, PURGE = "com.example.corpus.indexRecord", "com.example.corpus.purgeRecord"
READING = {"records:read", "annotations:read"}


def corpus_api(verifier, signers, management, limits=None):
    guard = Guard(
        verifier,
        anonymous_abilities=["records:read"],
        service_jwts=ServiceJwts(signers, abilities={INDEXER: ["records:index"]}),
        client_certificates=ClientCertificates(header="X-Client-Cert"),
        trusted_proxies=["127.0.0.1"],
        rate_limits=limits,
    )
    app = Flask(__name__)
    protect(app, guard)
    for route, rule in {
        "GET /records": requires("records:read", public=True),
        "POST /xrpc/<method>": requires("records:index", actor="service"),
        "POST /corpora/<name>/annotations": requires("annotations:create", on="corpus:{name}"),
        "POST /corpora/<name>/verdicts": requires("annotations:adjudicate", on="corpus:{name}"),
    }.items():
        method, path = route.split()
        app.add_url_rule(path, route, rule(lambda **_: {}), methods=[method])

    @app.put("/corpora/<name>")
    @requires("corpora:create")
    def create(name):
        grant = {"role": "corpus_owner", "on": f"corpus:{name}"}
        grant |= {"user": current_principal().subject}
        return management.post("/grants", json=grant).raise_for_status().json()

    @app.delete("/corpora/<name>")
    @requires("corpora:delete", on="corpus:{name}", acr="phishing-resistant", max_age=300)
    def delete(name):
        return ok(management.post("/retirements", json={"on": f"corpus:{name}"}))

    return app


@on_sqlite
def test_an_annotation_service(
    empty_database, start_server, tmp_path, monkeypatch, stopping, closing, new_verifier, serve
):
    sky, clock = stopping(Atmosphere(tmp_path, monkeypatch)), SkippingClock()
    ours, last_years, this_years = (Certificate(f"CN=CA {n}", is_ca=True) for n in range(3))
    ports = [free_port() for _ in range(3)]
    keys_file, authorities_file, secret_file = (tmp_path / name for name in ("keys", "cas", "api"))
    variables = installed("annotation-service", empty_database)
    old_key = variables.pop("AUTHSERVER_SECRET_KEYS")
    keys_file.write_text(old_key)
    authorities_file.write_text(last_years.pem)
    variables |= {
        "AUTHSERVER_SECRET_KEYS_FILE": str(keys_file),
        "AUTHSERVER_MTLS__CA_CERTIFICATES_FILE": str(authorities_file),
        "AUTHSERVER_MTLS__ORIGIN": f"https://localhost:{ports[1]}",
    }
    server = sky.real_server(start_server, variables, [clock.install])
    server.clock, line = clock, 'type = "atproto"\n'
    server.apply(edited("annotation-service", {line: f'{line}plc_directory = "{sky.plc}"\n'}))
    secret_file.write_text(new_secret(server, "corpus-api"))
    office = server.application(
        "back-office", new_secret(server, "back-office"), "https://office.example.com/callback"
    )
    workbench = server.application("workbench", None, f"{WORKBENCH}/callback")

    kinds, base_url = {"user", "service", "admin"}, server.ready().url("/api/v1/admin")
    as_the_api = ClientCredentials(
        issuer=server.issuer,
        client_id="corpus-api",
        client_secret=secret_file,
        resource=base_url,
        clock=clock.now,
    )
    callers = {INDEXER: [INDEX]}
    parts = (
        new_verifier(server, CORPUS, actor_types=kinds, clock=clock.now),
        closing(ServiceJwtVerifier(audience=OUR_DID, callers=callers, plc_directory=sky.plc)),
        closing(httpx2.Client(auth=as_the_api, base_url=base_url, trust_env=False)),
    )
    api = serve(server, corpus_api(*parts))

    def by_handle(did, handle):
        """A browser, and the page on which it lands."""
        sky.add_person(did, handle)
        sky.signs_in_as, browser = did, FrontEnd(server)
        form = browser.visitor.open(workbench.url(provider="atproto"))
        away = browser.visitor.submit(form, handle=handle)
        return browser, browser.visitor.open(sky.approve(away.location))

    def tokens(browser, **asked):
        return workbench.tokens(visitor=browser.visitor, **asked)

    def abilities(browser):
        return set(access_claims(tokens(browser))["abilities"])

    # People sign in with a handle. Sam's changes, and his DID keeps him who he is.
    (pat, _), (sam, _) = by_handle(PAT, "pat.sky.test"), by_handle(SAM, "sam.sky.test")
    before = access_claims(tokens(sam))
    assert (before["did"], before["handle"]) == (SAM, "sam.sky.test")
    clock.skip(timedelta(minutes=1))
    after = access_claims(tokens(by_handle(SAM, "samuel.sky.test")[0]))
    assert (after["sub"], after["did"], after["handle"]) == (before["sub"], SAM, "samuel.sky.test")

    # Everyone reads. Each further role includes those below it, but not the one beside it.
    assert abilities(pat) == READING
    for role, further in {
        "annotator": {"annotations:create"},
        "experimenter": {"annotations:create", "experiments:create"},
        "corpus_manager": {"annotations:create", "corpora:create"},
    }.items():
        server.run("roles", "grant", role, "--user", "pat.sky.test")
        assert abilities(pat) == READING | further
        if role != "corpus_manager":
            server.run("roles", "revoke", role, "--user", "pat.sky.test")

    # Pat makes a corpus, and so owns it. She gives Sam roles there, and can give none elsewhere.
    assert api("PUT /corpora/verbs", tokens(sam)) == (403, "corpora:create")
    assert api("PUT /corpora/verbs", tokens(pat)) == 200
    for role, path, ability in [
        ("annotator", "annotations", "annotations:create"),
        ("adjudicator", "verdicts", "annotations:adjudicate"),
    ]:
        assert api(f"POST /corpora/verbs/{path}", tokens(sam)) == (403, ability)
        terms = {"to": before["persona"], "role": role}
        offer = pat.account("POST", "/offers", terms | {"on": "corpus:verbs"})
        sam.account("POST", f"/offers/{offer['id']}/accept")
        assert api(f"POST /corpora/verbs/{path}", tokens(sam)) == 200
        assert api(f"POST /corpora/nouns/{path}", tokens(sam)) == (403, ability)
        elsewhere = pat.account.send("POST", "/offers", terms | {"on": "corpus:nouns"})
        assert server.reason(elsewhere) == "may_not_offer"

    # An administrator has every ability, but gets no token without a second factor.
    (declared,) = (each for each in server.data("resources", "list") if each["audience"] == CORPUS)
    server.run("roles", "grant", "administrator", "--user", "sam.sky.test")
    assert sam.visitor.open(workbench.url()).path == "/enrol"
    sams_app = sam.add_app()
    sam, asked = by_handle(SAM, "samuel.sky.test")
    assert (asked.path, sam.me) == ("/second-factor", None)
    assert "code" in sam.visitor.submit(asked, code=sams_app.code_at()).answer
    assert abilities(sam) == set(declared["abilities"])

    # An indexer signs its calls with its own DID's key, each for one of the methods that it has.
    signer = Signer()
    key = {"id": "#atproto", "type": "Multikey", "publicKeyMultibase": signer.multikey}
    sky.add_person(INDEXER, "indexer.sky.test", verificationMethod=[key | {"controller": INDEXER}])

    def signed(method):
        claims = {"iss": INDEXER, "aud": OUR_DID, "lxm": method, "jti": secrets.token_hex(8)}
        return signer.sign(claims | {"iat": int(time.time()), "exp": int(time.time()) + 60})

    assert api(f"POST /xrpc/{INDEX}", signed(INDEX)) == 200
    for lxm, why in {INDEX: "wrong_method", PURGE: "method_not_allowed"}.items():
        assert api(f"POST /xrpc/{PURGE}", signed(lxm)) == (401, f"The token is refused: {why}.")

    # Another shows a certificate, which counts once the mounted list of authorities has changed.
    closing(nginx_ending_tls(tmp_path, ports, ours, server.port, api.url))
    own = Certificate("CN=indexer", this_years, names=[x509.DNSName("indexer.example.com")])
    tls = ssl.create_default_context(cadata=ours.pem)
    tls.load_cert_chain(own.save(tmp_path / "indexer.pem"))
    indexer = closing(httpx2.Client(verify=tls, trust_env=False, timeout=60))
    aliases = ok(server.get("/.well-known/openid-configuration"))["mtls_endpoint_aliases"]

    def ask_as_indexer():
        form = {"grant_type": "client_credentials", "client_id": "indexer"}
        return indexer.post(aliases["token_endpoint"], data=form)

    assert server.refusal(ask_as_indexer()) == ("invalid_client", "certificate_untrusted")
    authorities_file.write_text(this_years.pem)
    wait_until(lambda: ask_as_indexer().is_success, "the new authority")
    bound, over_tls = ok(ask_as_indexer()), Service(indexer, f"https://localhost:{ports[2]}")
    assert over_tls(f"POST /xrpc/{INDEX}", bound) == 200
    without_it = api(f"POST /xrpc/{INDEX}", bound)
    assert without_it == (401, "The token is refused: certificate_required.")

    # The server's secret key and the API's secret are replaced too, and nothing is restarted.
    new_key = secrets.token_hex(32)
    keys_file.write_text(f"{new_key},{old_key}")
    wait_until(lambda: server.process.output.count("a mounted secret has changed") == 2, "the key")
    server.run("keys", "reseal")
    keys_file.write_text(new_key)
    secret_file.write_text(new_secret(server, "corpus-api", "--overlap", "1s"))
    clock.skip(timedelta(minutes=10))
    ok(sam.try_code(sams_app.code_at()))  # whose seed only the new key opens

    # Deleting needs a passkey, even of an administrator, and one that was used just now.
    def demand(of):
        refused = api.send("DELETE /corpora/verbs", of)
        assert refused.json()["error"]["code"] == "STEP_UP_REQUIRED"
        return {name: challenge(refused)[name] for name in ("acr_values", "max_age")}

    asked = {"acr_values": "urn:authserver:acr:phishing-resistant", "max_age": "300"}
    assert demand(tokens(sam)) == demand(tokens(pat)) == asked
    pat, _ = by_handle(PAT, "pat.sky.test")
    passkey = pat.add_passkey()
    ok(pat.try_passkey(passkey))
    a_while_ago = tokens(pat, **asked)
    clock.skip(timedelta(minutes=6))
    assert demand(a_while_ago) == asked
    ok(pat.try_passkey(passkey))
    assert ok(api.send("DELETE /corpora/verbs", tokens(pat, **asked)))["grants"] == 3

    # The server's own admins need a second factor too.
    server.run("admins", "create", "aud", "--role", "auditor", stdin=PASSWORD)
    auditor = FrontEnd(server, "admin")
    assert auditor.login("aud", PASSWORD)["status"] == "enrolment_required"
    auditor.add_app()

    # Anyone reads public records, and those without a token get the fewest calls.
    tiers = RateLimits(anonymous="1/day", user="2/day", service="3/day", admin="4/day")
    limited = serve(server, corpus_api(*parts, tiers))

    def calls_until_refused(token=None, headers=()):
        statuses = [limited.send("GET /records", token, headers).status_code for _ in range(5)]
        assert set(statuses) == {200, 429}
        return statuses.count(200)

    assert calls_until_refused() == 1
    assert calls_until_refused(tokens(pat)) == 2
    as_nginx_passes_it = {"X-Client-Cert": own.escaped}
    assert calls_until_refused(ok(ask_as_indexer()), as_nginx_passes_it) == 3
    assert calls_until_refused(office.tokens(visitor=auditor.visitor)) == 4
    assert api("POST /corpora/verbs/annotations") == (401, "This needs a bearer token.")

    # Only the workbench's pages may call the server across origins.
    for origin, allowed in {WORKBENCH: WORKBENCH, "https://elsewhere.example.org": None}.items():
        for path in ("/api/v1/account/offers", "/oauth/token"):
            asking = {"Origin": origin, "Access-Control-Request-Method": "POST"}
            preflight = server.http.options(server.url(path), headers=asking)
            assert preflight.headers.get("access-control-allow-origin") == allowed
    unlisted = pat.account.send("PATCH", "/profile", {"name": "P"}, {"Origin": origin})
    assert server.reason(unlisted) == "form_from_another_site"

    # The auditor's checkpoint shows that the log is whole, and would show if it were not.
    audit = Api(server, "/api/v1/admin/audit", auditor.http)
    checkpoint = audit("POST", "/checkpoints")
    assert audit("POST", "/verifications", checkpoint)["fault"] is None
    (retired,) = audit.items("", event="object.retired")
    database = sqlite3.connect(tmp_path / "data" / "authserver.db", isolation_level=None)
    database.execute("UPDATE audit_events SET actor = 'nobody' WHERE id = ?", [retired["id"]])
    database.close()
    fault = audit("POST", "/verifications", checkpoint)["fault"]
    assert (fault["kind"], fault["sequence"]) == ("altered", retired["sequence"])
