"""Runs the scripts in this folder, which put npm packages in front of the server."""

import json
import select
import subprocess
from functools import cache
from pathlib import Path

import pytest

from tests.support.programs import require

FOLDER = Path(__file__).parent
TIMEOUT_SECONDS = 120


def find_node():
    node = require("node", "nodejs")
    for package in json.loads((FOLDER / "package.json").read_text())["dependencies"]:
        if not (FOLDER / "node_modules" / package).is_dir():
            pytest.skip(f"{package} is not installed: run `npm ci` in tests/node")
    return node


def ask(node, script, **question):
    done = subprocess.run(
        [node, FOLDER / script],
        input=json.dumps(question),
        capture_output=True,
        text=True,
        timeout=TIMEOUT_SECONDS,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@cache
def _openid_client_process(node):
    """Starting Node costs more than a step, and the script keeps nothing from one to the next."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([node, FOLDER / "client.js"], **pipes, text=True)  # ends with our pipe


def _ask_openid_client(node, **question):
    process = _openid_client_process(node)
    print(json.dumps(question), file=process.stdin, flush=True)
    if not select.select([process.stdout], [], [], TIMEOUT_SECONDS)[0]:
        process.kill()
    if not (answer := process.stdout.readline()):
        _openid_client_process.cache_clear()
        pytest.fail(f"client.js ended with {process.wait()}. Its error is in the captured output.")
    return json.loads(answer)


class OpenIdClient:
    """One of the server's applications, played by openid-client. The steps are in client.js.

    It signs with the application's `key` and proves its `dpop` key, if it has them.
    `exchanges` are the path, status and OAuth error of each request that it has made.
    """

    def __init__(self, node, application, auth_method, discovery="oidc", **metadata):
        self._node, self._application, self._discovery = node, application, discovery
        self.exchanges = []
        self._metadata = metadata | {
            "client_id": application.client_id,
            "token_endpoint_auth_method": auth_method,
        }
        if application.secret:
            self._metadata["client_secret"] = application.secret

    def take(self, step, **given):
        answer = self._attempt(step, given)
        assert "result" in answer, answer
        return answer["result"]

    def refusal(self, step, **given):
        answer = self._attempt(step, given)
        assert "refused" in answer, answer
        return answer["refused"]

    def start(self, scope="openid", **parameters):
        """The address that the person is sent to, and what the answer will be checked against."""
        redirect_uri = self._application.redirect_uri
        started = self.take("start", redirect_uri=redirect_uri, scope=scope, **parameters)
        return started["url"], started["checks"]

    def sign_in(self, visitor, **parameters):
        url, checks = self.start(**parameters)
        return self.take("finish", url=visitor.go_through(url).location, checks=checks)

    def _attempt(self, step, given):
        keys = {
            use: {"alg": key.alg, "kid": key.kid, "private": key.private_jwk, "public": key.jwk}
            for use in ("key", "dpop")
            if (key := getattr(self._application, use, None))
        }
        answer = _ask_openid_client(
            self._node,
            issuer=self._application.server.issuer,
            discovery=self._discovery,
            metadata=self._metadata,
            step=step,
            given=given,
            keys=keys,
        )
        self.exchanges += map(tuple, answer["exchanges"])
        return answer
