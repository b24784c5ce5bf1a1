import click

from authserver.audit.events import latest_events
from authserver.audit.models import AuditEvent
from authserver.cli.options import config_option, json_option, open_services
from authserver.cli.output import print_rows
from authserver.core.changes import columns_of
from authserver.core.clock import format_time


@click.group()
def audit() -> None:
    """Read the audit log."""


@audit.command("list")
@click.option("--limit", type=click.IntRange(1, 100_000), default=50, show_default=True)
@json_option
@config_option
def list_(limit: int, as_json: bool) -> None:
    """List the latest events, oldest first."""
    names = AuditEvent.__table__.columns.keys()
    with open_services().database.read() as session:
        events = latest_events(session, limit)
    rows = (columns_of(event, names) | {"at": format_time(event.at)} for event in events)
    print_rows(rows, ("at", "event", "outcome", "reason", "actor", "target"), as_json)
