from collections.abc import Iterable

import click
from sqlalchemy.orm import Session

from authserver.cli.options import TEXT, config_option, json_option, open_services, operator
from authserver.cli.output import print_rows
from authserver.core.clock import format_time
from authserver.core.state import read_state
from authserver.tokens.models import SigningKeyRow
from authserver.tokens.rotation import list_keys


@click.group()
def keys() -> None:
    """List, rotate and withdraw signing keys."""


@keys.command("list")
@json_option
@config_option
def list_(as_json: bool) -> None:
    """List the keys."""
    services = open_services()
    with services.database.read() as session:
        _print_keys(session, list_keys(session), services.clock.now(), as_json)


@keys.command()
@click.option("--now", "at_once", is_flag=True, help="Sign with the new keys at once.")
@json_option
@config_option
def rotate(at_once: bool, as_json: bool) -> None:
    """Publish new keys. They sign once verifiers have had time to fetch them."""
    services = open_services()
    with services.database.write(operator()) as tx:
        successors = services.key_rotation.rotate(tx, at_once=at_once)
    with services.database.read() as session:
        _print_keys(session, successors, services.clock.now(), as_json)


@keys.command()
@click.argument("kid", type=TEXT)
@config_option
def withdraw(kid: str) -> None:
    """Stop publishing and trusting a compromised key, at once."""
    services = open_services()
    with services.database.write(operator()) as tx:
        changed = services.key_rotation.withdraw(tx, kid)
    click.echo(f"Withdrew {kid}." if changed else f"{kid} is withdrawn already.")


def _print_keys(session: Session, rows: Iterable[SigningKeyRow], now: int, as_json: bool) -> None:
    state = read_state(session)
    described = (
        {
            "kid": row.kid,
            "alg": row.alg,
            "status": row.status(state, now),
            "signs_from": format_time(row.signs_from),
            "signs_until": row.signs_until and format_time(row.signs_until),
        }
        for row in rows
    )
    print_rows(described, ("kid", "alg", "status", "signs_from", "signs_until"), as_json)
