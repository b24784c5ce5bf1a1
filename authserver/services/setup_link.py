"""Tells the operator of a server without an admin where to create one."""

import structlog

from authserver.access.first_admin import forget_setup_token, offer_setup
from authserver.core.database import SYSTEM
from authserver.core.state import read_state
from authserver.oauth.context import Context

log = structlog.get_logger()


def announce_setup(context: Context, *, only_if_new: bool = False) -> None:
    data_dir = context.settings.data_dir
    with context.database.read() as session:
        if read_state(session).has_had_admin:
            forget_setup_token(data_dir)
            return
    try:
        with context.database.write(SYSTEM) as tx:
            token, is_new = offer_setup(tx, data_dir)
    except OSError as error:
        log.warning("no set-up link: use `authserver admins create`", cause=error.strerror)
        return
    if token and (is_new or not only_if_new):
        # On standard output, for the operator. The log is standard error, and holds no secret.
        link = context.settings.url(f"/setup?token={token}")
        print(f"\n  Create the first admin at {link}\n", flush=True)
