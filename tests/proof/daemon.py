"""The management API, as a job on the server's own machine calls it."""

from tests.support.api import Api


def as_daemon(server):
    server.services.daemon_token.rotate_if_due()
    token = (server.folder / "data" / "daemon.token").read_text().strip()
    return Api(server, "/api/v1/admin", token=token)
