"""A resource service in a process of its own, with nothing of the server's but its public keys.

It uses a plain JWT library, as a service in any language could. In Python, prefer the SDK.
"""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.request import ProxyHandler, build_opener

from joserfc import jwt
from joserfc.errors import InvalidKeyIdError, JoseError
from joserfc.jwk import KeySet

_ABILITY_FOR = {"GET": "notes:read", "POST": "notes:create"}


class _Server(ThreadingHTTPServer):
    def __init__(self, issuer: str, audience: str, jwks_uri: str, jwks: str) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self._jwks_uri = jwks_uri
        self._keys = KeySet.import_key_set(json.loads(jwks))
        self._expected = {"iss": issuer, "aud": audience}
        self.calls_to_authserver = 0

    def verify(self, token: str) -> dict[str, Any]:
        try:
            decoded = jwt.decode(token, self._keys, ["RS256"])
        except InvalidKeyIdError:  # the keys may have been rotated
            self.calls_to_authserver += 1
            with build_opener(ProxyHandler({})).open(self._jwks_uri, timeout=5) as answer:
                self._keys = KeySet.import_key_set(json.load(answer))
            decoded = jwt.decode(token, self._keys, ["RS256"])
        if decoded.header.get("typ") != "at+jwt":
            raise ValueError("this is no access token")
        jwt.JWTClaimsRegistry(
            iss={"essential": True, "value": self._expected["iss"]},
            aud={"essential": True, "value": self._expected["aud"]},
            exp={"essential": True},
        ).validate(decoded.claims)
        return decoded.claims


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def _answer(self) -> None:
        status, body = self._decide()
        body["calls_to_authserver"] = self.server.calls_to_authserver
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(body).encode() + b"\n")

    do_GET = do_POST = _answer  # noqa: N815

    def _decide(self) -> tuple[int, dict[str, Any]]:
        try:
            claims = self.server.verify(self.headers.get("Authorization", "").partition(" ")[2])
        except (JoseError, ValueError, OSError) as error:
            return 401, {"error": {"code": "UNAUTHORIZED", "message": f"Bad token: {error}"}}
        if self.path == "/progress" and claims["actor_type"] == "agent":
            return 200, {"activity": claims["activity_id"], "learner": claims["name"]}
        if self.path != "/notes":
            return 404, {"error": {"code": "NOT_FOUND", "message": "Try /notes."}}
        required = _ABILITY_FOR[self.command]
        if required not in claims.get("abilities", ()):
            refusal = {"code": "FORBIDDEN", "message": "The token lacks an ability."}
            return 403, {"error": refusal | {"required": required}}
        return 200, {"allowed_by": required, "subject": claims["sub"]}

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal is the server's."""


def main() -> None:
    server = _Server(*sys.argv[1:])
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.server_port, flush=True)
    sys.stdin.read()  # ends with the process that started this one, however that ends


if __name__ == "__main__":
    main()
