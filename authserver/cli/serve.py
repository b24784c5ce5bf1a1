"""`authserver serve`: runs granian, which supervises the workers."""

import os
import signal
import socket
import time
from collections.abc import Callable
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit
from wsgiref.types import WSGIApplication

import click
import structlog

from authserver.cli.config import command_settings, config_option
from authserver.core.errors import AuthserverError, InputError, StartupError
from authserver.core.logs import configure_logging
from authserver.core.memory import keep_what_is_loaded, share_by_forking, share_heaps
from authserver.core.setting_sections import Serving
from authserver.core.settings import DEFAULT_PORT, SettingPath, Settings
from authserver.core.uris import is_loopback

log = structlog.get_logger()

_DEVELOPMENT_DEFAULTS: dict[SettingPath, object] = {
    ("data_dir",): Path("data-dev"),
    ("log", "format"): "text",
}
_HEAD_BYTES = 64 * 1024  # a request's line and headers
_CONNECTIONS = 1024  # for each worker, idle ones included

if TYPE_CHECKING:
    from authserver.cli.worker import LoadApp


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", type=click.IntRange(1, 65535), default=DEFAULT_PORT, show_default=True)
@click.option("--workers", type=click.IntRange(1, 256), default=1, show_default=True)
@click.option("--dev", is_flag=True, help="Demo accounts and a playground, on this machine only.")
@config_option
def serve(host: str, port: int, workers: int, dev: bool) -> None:
    """Run the server."""
    defaults = {("issuer",): f"http://localhost:{port}", **(_DEVELOPMENT_DEFAULTS if dev else {})}
    settings = command_settings(defaults)
    if dev and not (is_loopback(host) and is_loopback(urlsplit(settings.issuer).hostname)):
        raise InputError("--dev has public passwords, so its host and its issuer must be loopback.")
    configure_logging(settings.log)
    run = partial(_run_granian, settings.serving, _free_address(host, port), port, workers)
    announce = partial(
        log.info, "starting", issuer=settings.issuer, host=host, port=port, workers=workers
    )
    if workers == 1 and not dev:
        _serve_alone(settings, run, announce)
        return
    from authserver.cli import worker

    if dev:
        worker.serve_for_development(settings, run)
    else:
        worker.prepared(settings)
        announce()
        run(partial(worker.load_app, settings, None))


def _serve_alone(
    settings: Settings, run: Callable[["LoadApp"], None], announce: Callable[[], object]
) -> None:
    """Several workers share what their parent has loaded. One would only double it."""
    faults, reporter = Pipe(duplex=False)
    try:
        run(partial(_load_alone, settings, announce, reporter))
    finally:
        if faults.poll():
            raise StartupError(faults.recv())


def _load_alone(
    settings: Settings, announce: Callable[[], object], reporter: Connection, notice: Connection
) -> WSGIApplication:
    from authserver.cli import worker

    configure_logging(settings.log)
    try:
        services = worker.prepared(settings)
    except AuthserverError as error:
        reporter.send(str(error))
        os.kill(os.getppid(), signal.SIGTERM)
        notice.poll(settings.serving.drain_timeout)  # or the parent would start another
        os._exit(1)
    announce()
    return worker.working(services, notice)


def _free_address(host: str, port: int) -> str:
    """Granian would share the port with another server, and each would get half the requests."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        socket.create_server(address[:2], family=family).close()
    except (OSError, UnicodeError) as error:
        raise StartupError(
            f"Cannot listen on {host}:{port}: {error}. Choose another with --host or --port."
        ) from None
    return str(address[0])


def _run_granian(serving: Serving, address: str, port: int, workers: int, load: "LoadApp") -> None:
    share_heaps()
    share_by_forking()
    from granian.constants import HTTPModes, Interfaces
    from granian.http import HTTP1Settings
    from granian.log import LogLevels
    from granian.server import Server

    notice, announcer = Pipe(duplex=False)

    class DrainingServer(Server):  # type: ignore[valid-type,misc]
        def shutdown(self, exit_code: int = 0) -> None:
            """Readiness fails first, and requests are served while the proxies take that in."""
            announcer.send_bytes(b"")  # no worker reads it, so all see it
            log.info("draining", notice_seconds=serving.drain_notice)
            time.sleep(serving.drain_notice)
            super().shutdown(exit_code)

    keep_what_is_loaded()
    DrainingServer(
        "authserver",
        address=address,
        port=port,
        interface=Interfaces.WSGI,
        http=HTTPModes.http1,
        http1_settings=HTTP1Settings(
            header_read_timeout=serving.read_timeout * 1000, max_buffer_size=_HEAD_BYTES
        ),
        websockets=False,
        workers=workers,
        blocking_threads=_CONNECTIONS,  # started on demand; `taking_turns` limits those at work
        backpressure=_CONNECTIONS,
        respawn_failed_workers=True,
        workers_kill_timeout=serving.drain_timeout,
        log_level=LogLevels.error,
        log_dictconfig={"handlers": {}, "loggers": {"_granian": {"propagate": True}}},
    ).serve(target_loader=partial(load, notice), wrap_loader=False)
