"""ATProto's network on loopback: a name server, a PLC directory, and every https host at once."""

import secrets
import socket
import socketserver
import ssl
import threading
from functools import partial
from urllib.parse import parse_qsl, urlencode, urlsplit

import dns.message
import dns.rcode
import dns.resolver
import dns.rrset
import flask
import jwt
from cryptography import x509

from tests.support.certificates import Certificate
from tests.support.keys import sha256
from tests.support.listeners import Listener

PAT, SAM = "did:plc:" + "pat2" * 6, "did:plc:" + "sam3" * 6
PDS, ENTRYWAY = "https://pds.sky.test", "https://entry.sky.test"


def _resolver_at(port):
    resolver = dns.resolver.Resolver(configure=False)
    resolver.port, resolver.nameservers = port, ["127.0.0.1"]
    return resolver


def _on_loopback(https_port, refused):
    really_connect = socket.create_connection

    def connect(address, *more, **options):
        if address[0] not in ("127.0.0.1", "localhost"):
            refused.append(address)
            raise ConnectionRefusedError
        port = https_port if address[1] == 443 else address[1]
        return really_connect(("127.0.0.1", port), *more, **options)

    return connect


def _reach_only(names_port, https_port):
    resolver, look_up = _resolver_at(names_port), socket.getaddrinfo
    dns.resolver.Resolver = lambda: resolver
    socket.getaddrinfo = lambda _, *more, **options: look_up("127.0.0.1", *more, **options)
    socket.create_connection = _on_loopback(https_port, [])


class Atmosphere:
    """`answers` maps a URL to what it answers, and `records` a DNS name to its TXT strings.

    Any host is an authorization server, at which the visitor is `signs_in_as` at once.
    """

    def __init__(self, folder, monkeypatch):
        self.answers, self.records, self.addresses, self.signs_in_as = {}, {}, {}, PAT
        self.in_callback, self.in_tokens, self.nonce = {}, {}, "first"
        self.requests, self.pushed, self.proofs, self.refused_connections = [], [], [], []
        self.stopped, self._flows = threading.Event(), {}
        authority = Certificate("CN=Test authority", is_ca=True)
        self._settings = {
            "outbound__allowed_networks": "127.0.0.1",
            "outbound__ca_certificates": authority.pem,
        }
        names = [x509.DNSName("*.sky.test")]
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(Certificate("CN=sky", authority, names=names).save(folder / "sky"))
        app = flask.Flask(__name__)
        app.before_request(self._answer)
        self._hosts, self._plc = Listener(tls), Listener()
        self._hosts.serve(app)
        self._plc.serve(app)
        self.plc = self._plc.url
        self._names = socketserver.UDPServer(("127.0.0.1", 0), self._answer_by_dns)
        threading.Thread(target=self._names.serve_forever, args=[0.01], daemon=True).start()
        self._ports = self._names.server_address[1], urlsplit(self._hosts.url).port
        connect = _on_loopback(self._ports[1], self.refused_connections)
        monkeypatch.setattr(socket, "create_connection", connect)
        self.add_server(PDS, ENTRYWAY)
        self.add_person(PAT, "pat.sky.test")

    def server(self, make_server, **settings):
        """With the provider `sky`, and with no way to any real name server or host."""
        server = make_server(**self._settings, **settings)
        server.services.atproto.records.resolver = _resolver_at(self._ports[0])
        server.services.outbound.resolve = lambda host: self.addresses.get(host, ["127.0.0.1"])
        self.declare(server)
        return server

    def real_server(self, start_server, variables, fakes=()):
        """Likewise cut off from the real network, in a process of its own, with no provider."""
        ours = {f"AUTHSERVER_{name.upper()}": value for name, value in self._settings.items()}
        return start_server(variables | ours, fakes=[*fakes, partial(_reach_only, *self._ports)])

    def declare(self, server, **fields):
        own = {"id": "sky", "type": "atproto", "plc_directory": self.plc, "create_accounts": True}
        server.add_provider(**own | fields)

    def add_server(self, pds, issuer, **metadata):
        self.answers[f"{pds}/.well-known/oauth-protected-resource"] = {
            "resource": pds,
            "authorization_servers": [issuer],
        }
        self.answers[f"{issuer}/.well-known/oauth-authorization-server"] = {
            "issuer": issuer,
            "pushed_authorization_request_endpoint": f"{issuer}/par",
            "authorization_endpoint": f"{issuer}/authorize",
            "token_endpoint": f"{issuer}/token",
        } | metadata

    def add_person(self, did, handle, pds=PDS, **members):
        service = {"id": "#atproto_pds", "type": "AtprotoPersonalDataServer"}
        document = {"id": did, "alsoKnownAs": [f"at://{handle}"]}
        document["service"] = [service | {"serviceEndpoint": pds}]
        self.answers[self.document_url(did)] = document | members
        self.point(handle, did)

    def point(self, handle, *dids):
        self.records[f"_atproto.{handle}."] = ["v=other", *(f"did={did}" for did in dids)]

    def document_url(self, did):
        if did.startswith("did:web:"):
            return f"https://{did.removeprefix('did:web:')}/.well-known/did.json"
        return f"{self.plc}/{did}"

    def approve(self, url):
        """The browser's visit to the authorization endpoint. Returns where it is sent next."""
        asked = dict(parse_qsl(urlsplit(url).query))
        issuer, pushed, key = self._flows.pop(asked.pop("request_uri"))
        assert (url.partition("?")[0], asked) == (
            f"{issuer}/authorize",
            {"client_id": pushed["client_id"]},
        )
        self._flows[code := secrets.token_hex(8)] = self.signs_in_as, pushed, key
        answer = {"code": code, "state": pushed["state"], "iss": issuer} | self.in_callback
        given = {name: value for name, value in answer.items() if value}
        return f"{pushed['redirect_uri']}?{urlencode(given)}"

    def stop(self):
        self.stopped.set()
        self._hosts.stop()
        self._plc.stop()
        self._names.shutdown()
        self._names.server_close()

    def _answer_by_dns(self, request, sender, _):
        query = dns.message.from_wire(request[0])
        name, answer = query.question[0].name, dns.message.make_response(query)
        texts = self.records.get(str(name), [])
        if texts is None:  # it never answers
            return
        if texts:
            in_two_parts = (f'"{text[:6]}" "{text[6:]}"' for text in texts)
            answer.answer.append(dns.rrset.from_text(name, 60, "IN", "TXT", *in_two_parts))
        else:
            answer.set_rcode(dns.rcode.NXDOMAIN)
        request[1].sendto(answer.to_wire(), sender)

    def _answer(self):
        request = flask.request
        self.requests.append(request.base_url)
        if (answer := self.answers.get(request.base_url)) is not None:
            return answer() if callable(answer) else answer
        step = {"/par": self._push, "/token": self._redeem}.get(request.path)
        if step is None:
            return "", 404
        header = jwt.get_unverified_header(request.headers["DPoP"])
        proof = jwt.decode(
            request.headers["DPoP"], jwt.PyJWK(header["jwk"]), ["ES256"], {"verify_iat": False}
        )
        assert (header["typ"], "d" in header["jwk"]) == ("dpop+jwt", False)
        assert (proof["htm"], proof["htu"]) == ("POST", request.base_url)
        assert proof["jti"] not in [each["jti"] for each in self.proofs]
        self.proofs.append(proof | {"key": header["jwk"]["x"]})
        if proof.get("nonce") != self.nonce:
            return {"error": "use_dpop_nonce"}, 400, {"DPoP-Nonce": self.nonce}
        return *step(request.form.to_dict(), header["jwk"]), {"DPoP-Nonce": self.nonce}

    def _push(self, form, key):
        self.pushed.append(form)
        request_uri = f"urn:ietf:params:oauth:request_uri:{secrets.token_hex(8)}"
        self._flows[request_uri] = flask.request.host_url.rstrip("/"), form, key
        return {"request_uri": request_uri, "expires_in": 300}, 201

    def _redeem(self, form, key):
        did, pushed, first_key = self._flows.pop(form["code"], (None, {}, None))
        shown = {name: form[name] for name in ("client_id", "redirect_uri")}
        shown["code_challenge"] = sha256(form["code_verifier"].encode())
        if key != first_key or not shown.items() <= pushed.items():
            return {"error": "invalid_grant"}, 400
        tokens = {"access_token": "opaque", "token_type": "DPoP", "scope": "atproto", "sub": did}
        return tokens | self.in_tokens, 200
