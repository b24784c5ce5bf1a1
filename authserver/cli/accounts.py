"""`users` and `admins`: the same commands, over separate name spaces."""

import sys
from collections.abc import Callable
from typing import Any

import click

from authserver.access.grants import Source, holder_of, set_roles
from authserver.accounts.directory import (
    AccountSpec,
    create_account,
    delete_account,
    disable_account,
    enable_account,
    get_account,
    list_accounts,
)
from authserver.accounts.models import Account, AccountKind
from authserver.cli.options import TEXT, config_option, json_option, open_services, operator
from authserver.cli.output import print_json, print_rows
from authserver.core.clock import format_time
from authserver.core.database import Transaction
from authserver.core.state import lock_state

_name_argument = click.argument("name", type=TEXT)


def accounts_group(kind: AccountKind) -> click.Group:
    commands = [create, list_, disable, enable, delete]
    return click.Group(
        f"{kind}s", commands, context_settings={"obj": kind}, help=f"Create and manage {kind}s."
    )


@click.command()
@click.argument("username", type=TEXT)
@click.option("--email", type=TEXT)
@click.option("--email-verified", is_flag=True, help="The address is known to be theirs.")
@click.option("--name", type=TEXT, help="The display name.")
@click.option("--role", "roles", type=TEXT, multiple=True, help="A role to grant. Repeatable.")
@click.option("--password", type=TEXT, help="Other processes can see it here. Prefer the prompt.")
@json_option
@config_option
@click.pass_obj
def create(
    kind: AccountKind,
    /,
    roles: tuple[str, ...],
    password: str | None,
    as_json: bool,
    **profile: Any,
) -> None:
    """Create an account. The password is asked for, or read from standard input."""
    AccountSpec.of(**profile)  # before anyone types a password in vain
    password = _ask_for_password() if password is None else password
    spec = AccountSpec.of(**profile, password=password)
    services = open_services()
    password_hash = services.passwords.hash(password)
    with services.database.write(operator()) as tx:
        account = create_account(tx, kind, spec, password_hash)
        set_roles(tx, holder_of(tx, account), kind, roles, Source.COMMAND)
    if as_json:
        print_json(_describe(account))
    else:
        click.echo(f"Created the {kind} {account.username}, with id {account.id}.")


@click.command("list")
@json_option
@config_option
@click.pass_obj
def list_(kind: AccountKind, as_json: bool) -> None:
    """List the accounts."""
    with open_services().database.read() as session:
        rows = map(_describe, list_accounts(session, kind))
        print_rows(rows, ("username", "email", "name", "disabled", "id"), as_json)


@click.command()
@_name_argument
@config_option
@click.pass_obj
def disable(kind: AccountKind, name: str) -> None:
    """End an account's sessions and tokens, and refuse its sign-ins."""
    changed = _change(kind, name, disable_account)
    click.echo(f"Disabled {name}." if changed else f"{name} is disabled already.")


@click.command()
@_name_argument
@config_option
@click.pass_obj
def enable(kind: AccountKind, name: str) -> None:
    """Let a disabled account sign in again."""
    changed = _change(kind, name, enable_account)
    click.echo(f"Enabled {name}." if changed else f"{name} is not disabled.")


@click.command()
@_name_argument
@click.confirmation_option(prompt="Delete this account for good?")
@config_option
@click.pass_obj
def delete(kind: AccountKind, name: str) -> None:
    """Remove an account, with its grants, sessions and tokens."""
    _change(kind, name, delete_account)
    click.echo(f"Deleted {name}.")


def _change(
    kind: AccountKind, name: str, operation: Callable[[Transaction, Account], object]
) -> object:
    with open_services().database.write(operator()) as tx:
        lock_state(tx)
        return operation(tx, get_account(tx, kind, name))


def _ask_for_password() -> str:
    if sys.stdin.isatty():
        return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    try:
        return sys.stdin.buffer.readline(8192).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise click.UsageError("The password on standard input is not valid UTF-8.") from None


def _describe(account: Account) -> dict[str, Any]:
    return {
        "id": account.id,
        "username": account.username,
        "email": account.email,
        "email_verified": account.email_verified,
        "name": account.name,
        "disabled": account.disabled_at is not None,
        "created_at": format_time(account.created_at),
    }
