"""What an operator does with a preset, and a caller of the service that it is for."""

import re
import time

from authserver.core.clock import Clock
from sdk.tests.guarded_apps import bearer, outcome
from tests.support.api import PASSWORD
from tests.support.forks import PROCESSES
from tests.support.programs import ROOT, replaced
from tests.support.servers import run_command

CONFIG = ROOT / "config"
PRESETS = CONFIG / "presets"


def installed(preset, database):
    """Applies it as it is shipped. Returns the variables for a server, with its settings."""
    applied = run_command(database, "apply", PRESETS / f"{preset}.toml")
    assert applied.exit_code == 0, applied.output
    settings = CONFIG / "settings" / f"{preset}.toml"
    return database | ({"AUTHSERVER_CONFIG": str(settings)} if settings.exists() else {})


def edited(preset, replacements=(), providers=()):
    """Its text, with the named providers uncommented, and then our places for the example's."""
    text = (PRESETS / f"{preset}.toml").read_text()
    for provider in providers:
        (block,) = re.findall(rf'# \[\[providers]]\n# id = "{provider}"\n(?:# .*\n)+', text)
        text = text.replace(block, re.sub(r"(?m)^# ", "", block))
    return replaced(text, dict(replacements))


def at_stand_in(provider_type, stand_in):
    line = f'\ntype = "{provider_type}"\n'
    return {line: f'{line}issuer = "{stand_in.url}"\n'}


def new_secret(server, client_id, *flags):
    secret = server.data("clients", "rotate-secret", client_id, *flags)["client_secret"]
    server.ready()  # which makes it read the database now, and not within a second
    return secret


def add_user(server, username, *flags):
    server.run("users", "create", username, *flags, stdin=PASSWORD)


class SkippingClock(Clock):
    """The real time, which a test can put forward for itself and for a server's processes."""

    def __init__(self):
        self._ahead = PROCESSES.RawValue("d")

    def now(self):
        return int(time.time() + self._ahead.value)

    def monotonic(self):
        return time.monotonic() + self._ahead.value

    def skip(self, interval):
        self._ahead.value += interval.total_seconds()

    def install(self):
        """In the server's process. No sleeper there is more than a moment late for a skip."""
        sleep = time.sleep
        Clock.now, Clock.monotonic = self.now, self.monotonic
        time.sleep = lambda seconds: sleep(min(seconds, 1))


class Service:
    """Calls the application at `url`, for the holder of `tokens` or of some other credential."""

    def __init__(self, http, url):
        self._http, self.url = http, url

    def send(self, route, tokens=None, headers=()):
        method, path = route.split()
        token = tokens["access_token"] if isinstance(tokens, dict) else tokens
        headers = (bearer(token) if token else {}) | dict(headers)
        return self._http.request(method, self.url + path, headers=headers)

    def __call__(self, *arguments, **options):
        return outcome(self.send(*arguments, **options))
