import json
from contextlib import contextmanager

from sqlalchemy import event, text

from authserver.audit.events import Event, record, record_refusal
from authserver.core.database import SYSTEM, Origin


def write(server, *targets, origin=SYSTEM, **details):
    with server.services.database.write(origin) as tx:
        for target in targets:
            record(tx, Event.ACCOUNT_CHANGED, target, **details)


def refuse(server, address="192.0.2.1", target=None, reason="secret_wrong"):
    origin = Origin("anonymous", address, "a-request")
    record_refusal(server.services.database, origin, Event.TOKEN, target, reason)


def sql(server, *statements):
    """As someone who can write to the database, and has no key."""
    with server.services.database.engine.begin() as connection:
        for statement in statements:
            result = connection.execute(text(statement))
        return result.all() if result.returns_rows else None


def verdict(server, *flags):
    result = server.attempt("audit", "verify", "--json", *flags)
    found = json.loads(result.stdout)
    assert result.exit_code == (0 if found["intact"] else 1)
    return found


def fault(server, *flags):
    found = verdict(server, *flags)["fault"]
    return found and (found["kind"], found["sequence"])


@contextmanager
def statements_of(server):
    statements, engine = [], server.services.database.engine

    def note(*call):
        statements.append(call[2])

    event.listen(engine, "before_cursor_execute", note)
    yield statements
    event.remove(engine, "before_cursor_execute", note)


def writes_among(statements):
    return [each for each in statements if each != "BEGIN" and not each.startswith("SELECT")]
