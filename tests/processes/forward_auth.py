"""Runs the settings of docs/proxy.md in a real Caddy or Traefik, without TLS."""

from contextlib import contextmanager

from tests.manual.examples import blocks
from tests.processes.shared_servers import listening
from tests.support.programs import replaced, require, wait_until
from tests.support.servers import get_on_loopback


def caddy_asking_the_server(folder, port, server_port, application_url):
    caddy = require("caddy", "caddy")
    replacements = {
        "wiki.example.com {": f"http://127.0.0.1:{port} {{\nbind 127.0.0.1",
        "127.0.0.1:8000": f"127.0.0.1:{server_port}",
        "127.0.0.1:8080": application_url,
    }
    site = replaced(*blocks("docs/proxy.md", "caddyfile"), replacements)
    (folder / "Caddyfile").write_text("{\nadmin off\n}\n" + site)
    homes = dict.fromkeys(("XDG_CONFIG_HOME", "XDG_DATA_HOME"), str(folder))
    return listening([caddy, "run"], folder, port, homes)


@contextmanager
def traefik_asking_the_server(folder, port, server_port, application_url):
    traefik = require("traefik", "traefik, from conda-forge")
    replacements = {
        "wiki.example.com": "127.0.0.1",
        "127.0.0.1:8000": f"127.0.0.1:{server_port}",
        "http://127.0.0.1:8080": application_url,
    }
    (folder / "wiki.yaml").write_text(replaced(*blocks("docs/proxy.md", "yaml"), replacements))
    command = [
        traefik,
        "--global.checkNewVersion=false",
        f"--entryPoints.web.address=127.0.0.1:{port}",
        "--providers.file.filename=wiki.yaml",
    ]
    with listening(command, folder, port):
        site = f"http://127.0.0.1:{port}"
        wait_until(lambda: get_on_loopback(site).status_code != 404, "Traefik's routes")
        yield
