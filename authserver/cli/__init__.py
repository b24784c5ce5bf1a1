"""The `authserver` command. Each subcommand parses, calls one operation and prints the result."""

from typing import Any

import click

from authserver.accounts.models import AccountKind
from authserver.cli.accounts import accounts_group
from authserver.cli.apply import apply
from authserver.cli.audit import audit
from authserver.cli.keys import keys
from authserver.cli.options import config_option
from authserver.cli.roles import roles
from authserver.cli.serve import serve
from authserver.core.errors import AuthserverError


class _ReportsErrors(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except AuthserverError as error:
            raise click.ClickException(str(error).replace("\n", "\nError: ")) from None


@click.group(cls=_ReportsErrors, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="authserver")
@config_option
def main() -> None:
    """An OAuth 2.1 and OpenID Connect server for people, services and agents."""


for _command in (serve, apply, roles, keys, audit, *map(accounts_group, AccountKind)):
    main.add_command(_command)
