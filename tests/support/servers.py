"""The server under test: in this process with a fake clock, or as the real command."""

import json
import logging
import os
import signal
import ssl
import subprocess
import sys
from contextlib import chdir, suppress

import httpx2
import structlog
from click.testing import CliRunner

from authserver.audit.query import AuditFilter
from authserver.audit.search import find_events
from authserver.cli import main
from authserver.core.clock import Clock
from authserver.core.settings_loader import load_settings
from authserver.services import Mode, build_services
from authserver.web.app import create_app
from tests.support.application import ACTIVITY, Application
from tests.support.clock import FakeClock
from tests.support.forks import Fork
from tests.support.programs import free_port, wait_until
from tests.support.visitor import Visitor

AUTHSERVER = [sys.executable, "-m", "authserver"]
ISSUER = "https://id.example.com"
# Loading the trusted certificates for each client is slow, and real servers speak plain HTTP.
_ON_LOOPBACK = {
    "verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
    "trust_env": False,
    "timeout": 60,
}
CHEAP_HASHING = {
    "AUTHSERVER_PASSWORDS__MEMORY_KIB": "128",
    "AUTHSERVER_PASSWORDS__ITERATIONS": "1",
    "AUTHSERVER_PASSWORDS__PARALLELISM": "1",
}


def run_command(variables, *arguments, clock=None, stdin=None):
    """Runs `authserver ARGUMENTS` in this process, which saves starting Python each time."""
    handlers = logging.root.handlers[:]
    try:
        return CliRunner().invoke(
            main,
            [str(argument) for argument in arguments],
            env=dict.fromkeys(_inherited_settings()) | variables,
            input=stdin,
            obj=clock,
            catch_exceptions=False,
        )
    finally:
        structlog.reset_defaults()
        logging.root.handlers[:] = handlers


def get_on_loopback(url, **options):
    return httpx2.get(url, **_ON_LOOPBACK, **options)


def process_environment(variables):
    return {
        name: os.environ[name] for name in os.environ.keys() - _inherited_settings()
    } | variables


def _inherited_settings():
    return {name for name in os.environ if name.startswith("AUTHSERVER_")}


def _toml(value):
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(f"{json.dumps(key)} = {_toml(inner)}" for key, inner in value.items())
            + "}"
        )
    return json.dumps(value)


class Server:
    """What both kinds share. The applications are those of the example manifest."""

    def __init__(self, variables, folder, issuer, clock):
        self.variables = variables | {"AUTHSERVER_ISSUER": issuer}
        self.folder, self.issuer, self.clock = folder, issuer, clock
        self.http = self.new_http()
        self.web = self.application(
            "notes-web", "example-secret-for-notes-web", "https://notes.example.com/callback"
        )
        self.terminal = self.application("notes-cli", None, "http://127.0.0.1:53124/callback")
        self.indexer = self.application("indexer", "example-secret-for-indexer")
        self.agent = self.application("course-agent", None, ACTIVITY)

    def new_http(self):
        return httpx2.Client(**_ON_LOOPBACK)

    def url(self, path):
        return self.issuer.removesuffix("/") + path

    def get(self, path, **options):
        return self.http.get(self.url(path), **options)

    def userinfo(self, tokens):
        bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
        return self.get("/oauth/userinfo", headers=bearer)

    def visitor(self):
        return Visitor(self.new_http(), self.url(""))

    def application(self, client_id, secret=None, redirect_uri="https://app.example.com/cb"):
        return Application(self, client_id, secret, redirect_uri)

    def attempt(self, *arguments, stdin=None):
        with chdir(self.folder):
            return run_command(self.variables, *arguments, clock=self.clock, stdin=stdin)

    def run(self, *arguments, stdin=None):
        result = self.attempt(*arguments, stdin=stdin)
        assert result.exit_code == 0, result.output
        return result.stdout

    def data(self, *arguments):
        return json.loads(self.run(*arguments, "--json"))

    def manifest(self, text):
        path = self.folder / "manifest.toml"
        path.write_text(text)
        return path

    def apply(self, text):
        return self.run("apply", self.manifest(text))

    def declare(self, client_id="app", **fields):
        """Adds a client. Unless told otherwise it has a secret, and uses codes and refreshes."""
        defaults = {
            "client_secret": "app-secret",
            "redirect_uris": ["https://app.example.com/cb"],
            "grant_types": ["authorization_code", "refresh_token"],
        }
        fields = {"client_id": client_id} | defaults | fields
        if fields["client_secret"] is None:
            fields.setdefault("token_endpoint_auth_method", "none")
        lines = (f"{key} = {_toml(value)}" for key, value in fields.items() if value is not None)
        self.apply("[[clients]]\n" + "\n".join(lines))
        redirect_uri = (fields["redirect_uris"] or [None])[0]
        return self.application(client_id, fields["client_secret"], redirect_uri)

    def add_provider(self, **fields):
        lines = (f"{key} = {_toml(value)}" for key, value in fields.items() if value is not None)
        return self.apply("[[providers]]\n" + "\n".join(lines))

    def events(self, **matching):
        events = self.data("audit", "list", "--limit", 100_000)
        return [event for event in events if matching.items() <= event.items()]

    def refusal(self, response):
        """The error that the client saw, and the reason that was audited for that request."""
        assert 400 <= response.status_code < 500, response.text
        return response.json()["error"], self.reason(response)

    def reason(self, response):
        *_, event = self.events(request_id=response.headers["x-request-id"], outcome="refused")
        return event["reason"]


class InProcessServer(Server):
    def __init__(self, variables, folder, issuer=ISSUER, mode=Mode.SERVER, pages=(), clock=None):
        clock = clock or FakeClock()
        settings = load_settings(None, variables | {"AUTHSERVER_ISSUER": issuer})
        self.services = build_services(settings, mode, clock)
        self.app = create_app(self.services, pages, housekeeping=False)
        super().__init__(variables, folder, issuer, clock)

    def new_http(self):
        return httpx2.Client(transport=httpx2.WSGITransport(self.app))

    def attempt(self, *arguments, stdin=None):
        result = super().attempt(*arguments, stdin=stdin)
        self.clock.almost_a_second()
        return result

    def events(self, **matching):
        """In the order of writing, and without the cost of a command's start."""
        with self.services.database.read() as session:
            found = find_events(session, AuditFilter(), limit=100_000)
        events = (event.model_dump(mode="json") for event in sorted(found, key=lambda e: e.id))
        return [event for event in events if matching.items() <= event.items()]

    def stop(self):
        self.services.database.engine.dispose()


class Process:
    """A program in a process group of its own, whose output goes to a file."""

    def __init__(self, command, variables, folder, fakes=()):
        self._log = folder / f"process-{os.urandom(4).hex()}.log"
        command = [str(part) for part in command]
        with self._log.open("w") as log:
            if command[:3] == AUTHSERVER:
                environment = process_environment(variables)
                self.popen = Fork(command[3:], environment, folder, self._log, fakes)
                return
            self.popen = subprocess.Popen(
                command,
                env=process_environment(variables),
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait_for(self, url):
        def answers():
            assert self.popen.poll() is None, f"the process ended:\n{self.output}"
            with suppress(httpx2.TransportError):
                return get_on_loopback(url).status_code < 500

        wait_until(answers, url)

    def stop(self):
        self.popen.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.popen.wait(15)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()


class RealServer(Server):
    """`authserver serve`, or another `command` in which "{port}" stands for the port."""

    def __init__(self, variables, folder, *flags, command=None, issuer=None, fakes=()):
        self.port = free_port()
        self.address = f"http://localhost:{self.port}"
        super().__init__(variables, folder, issuer or self.address, Clock())
        command = command or [*AUTHSERVER, "serve", "--port", "{port}"]
        command = [str(part).replace("{port}", str(self.port)) for part in (*command, *flags)]
        self.process = Process(command, self.variables, folder, fakes)

    def ready(self, path="/health/ready"):
        self.process.wait_for(self.address + path)
        return self

    def refusal_to_start(self):
        assert self.process.popen.wait(60) == 1
        assert "Traceback" not in self.process.output
        return self.process.output

    def stop(self):
        self.http.close()
        self.process.stop()
