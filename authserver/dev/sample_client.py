"""Starts the sample API, and calls it."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlsplit

from authserver.core.errors import StartupError
from authserver.dev.demo import AUDIENCE
from authserver.services import Services


@contextmanager
def running_sample_api(services: Services) -> Iterator[str]:
    """Yields its URL. It is handed the key set, as the server is not yet listening."""
    settings = services.settings
    jwks = json.dumps(services.snapshots.fresh().catalog.keys.jwks(services.clock.now()))
    arguments = [settings.issuer, AUDIENCE, settings.url("/.well-known/jwks.json"), jwks]
    with subprocess.Popen(  # noqa: S603 - our own interpreter and module
        [sys.executable, "-m", "authserver.dev.sample_api", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,  # Ctrl-C is for the server, which then closes this one's input
    ) as process:
        port = process.stdout.readline().strip() if process.stdout else ""
        if not port:
            raise StartupError("The sample API did not start. Its error is above.")
        try:
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def call_sample_api(base_url: str, method: str, path: str, token: str) -> tuple[int, Any]:
    connection = HTTPConnection(urlsplit(base_url).netloc, timeout=10)
    try:
        connection.request(method, path, headers={"Authorization": f"Bearer {token}"})
        answer = connection.getresponse()
        return answer.status, json.load(answer)
    except OSError as error:
        return 502, {"error": {"code": "UNAVAILABLE", "message": f"No answer: {error.strerror}"}}
    finally:
        connection.close()
