from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import click

from authserver.access.grants import GrantSpec, Source, grant_role, holder_of, revoke_role
from authserver.accounts.directory import get_account
from authserver.accounts.models import AccountKind
from authserver.cli.options import TEXT, config_option, open_services, operator
from authserver.core.state import lock_state

Command = TypeVar("Command", bound=Callable[..., None])


@click.group()
def roles() -> None:
    """Grant and revoke roles."""


def _names_a_grant(command: Command) -> Command:
    for option in (
        config_option,
        click.option("--on", type=TEXT, metavar="OBJECT", help="One object, such as classroom:42."),
        click.option("--admin", type=TEXT, metavar="NAME", help="An admin, for an admin role."),
        click.option("--user", type=TEXT, metavar="NAME", help="A username or e-mail address."),
        click.argument("role", type=TEXT),
    ):
        command = option(command)
    return command


@roles.command()
@_names_a_grant
def grant(**named: Any) -> None:
    """Give a role. It shows in the holder's next token."""
    changed, name, what = _change(partial(grant_role, source=Source.COMMAND), **named)
    click.echo(f"Granted {what} to {name}." if changed else f"{name} holds {what} already.")


@roles.command()
@_names_a_grant
def revoke(**named: Any) -> None:
    """Take a role back."""
    changed, name, what = _change(revoke_role, **named)
    if not changed:
        # Often a forgotten --on. A script must not go on believing that access has ended.
        raise click.ClickException(f"{name} has no grant of {what}, so nothing was revoked.")
    click.echo(f"Revoked {what} from {name}.")


def _change(
    operation: Callable[..., bool], role: str, user: str | None, admin: str | None, on: str | None
) -> tuple[bool, str, str]:
    name = user or admin
    if not name or (user and admin):
        raise click.UsageError("Name the holder with either --user or --admin.")
    kind, spec = AccountKind.USER if user else AccountKind.ADMIN, GrantSpec.of(role=role, on=on)
    with open_services().database.write(operator()) as tx:
        lock_state(tx)
        changed = operation(tx, holder_of(tx, get_account(tx, kind, name)), kind, spec)
    return changed, name, f"{role} on {on}" if on else role
