"""One round of token requests. It counts only if the answers were real tokens."""

import json
import subprocess
from base64 import b64encode
from dataclasses import dataclass
from urllib.parse import urlencode

import jwt
from machine import FOLDER, BenchmarkError, on_core
from servers import AUDIENCE, CLIENT_ID, CLIENT_SECRET, SCOPE, Server

CONNECTIONS = 16
_KEY_BITS = {"RS256": 2048, "ES256": 256}
ALGORITHMS = tuple(_KEY_BITS)

_BASIC = "Basic " + b64encode(f"{CLIENT_ID}:{CLIENT_SECRET}".encode()).decode()
_FORM = urlencode({"grant_type": "client_credentials", "resource": AUDIENCE, "scope": SCOPE})


@dataclass(frozen=True)
class Round:
    per_second: float
    p99_ms: float


def run_round(server: Server, alg: str, core: int, seconds: int) -> Round:
    options = ("-t", 1, "-c", CONNECTIONS, "-d", seconds, "-s", FOLDER / "load.lua")
    command = on_core(core, "wrk", *options, server.token_endpoint, "--", _BASIC, _FORM)
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise BenchmarkError(f"wrk failed against {server.name}:\n{done.stdout}{done.stderr}")
    report = json.loads(done.stdout.splitlines()[-1])
    if report["not_ok"] or report["unanswered"] or None in report["last_answers"]:
        raise BenchmarkError(
            f"{server.name} gave {report['requests']} answers, {report['not_ok']} of them not 200, "
            f"and left {report['unanswered']} requests unanswered"
        )
    ids = [_verified_id(server, alg, answer["access_token"]) for answer in report["last_answers"]]
    if len(set(ids)) < len(ids):
        raise BenchmarkError(f"{server.name} gave the same token twice")
    return Round(
        report["requests"] / report["microseconds"] * 1e6, report["p99_microseconds"] / 1000
    )


def _verified_id(server: Server, alg: str, token: str) -> str:
    try:
        key = jwt.PyJWKSet.from_dict(server.jwks)[jwt.get_unverified_header(token)["kid"]]
        claims = jwt.decode(token, key, algorithms=[alg], issuer=server.issuer, audience=AUDIENCE)
    except (jwt.PyJWTError, KeyError) as error:
        raise BenchmarkError(f"{server.name} gave no valid {alg} token: {error}") from None
    if key.key.key_size != _KEY_BITS[alg]:
        raise BenchmarkError(f"{server.name} signs {alg} with a key of {key.key.key_size} bits")
    if claims.get("scope") != SCOPE:
        raise BenchmarkError(f"{server.name} gave a token without the scope {SCOPE}")
    return str(claims["jti"])
