import os
from collections import Counter
from pathlib import Path

import click

from authserver.cli.config import config_option
from authserver.cli.options import json_option, open_services, operator
from authserver.cli.output import print_json
from authserver.core.errors import InputError
from authserver.manifest.diff import diff_data, diff_lines
from authserver.manifest.exporting import export_manifest
from authserver.manifest.reading import read_manifest


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--dry-run", is_flag=True, help="Show what would change, and change nothing.")
@click.option("--prune", is_flag=True, help="Remove what a manifest made and this one lacks.")
@json_option
@config_option
def apply(file: Path, dry_run: bool, prune: bool, as_json: bool) -> None:
    """Make the database match a manifest."""
    manifest = read_manifest(file, os.environ)
    if prune and not manifest.model_fields_set:  # as a failed export leaves it
        raise InputError(f"{file}: is empty. To remove everything, write `clients = []` in it.")
    changes = open_services().apply_manifest(
        operator(), file, manifest, dry_run=dry_run, prune=prune
    )
    if as_json:
        print_json({"dry_run": dry_run, "changes": diff_data(changes)})
    elif not changes:
        click.echo("No changes.")
    else:
        actions = Counter(entry.change.action for entry in changes)
        counts = f"{actions['create']} created, {actions['update']} changed"
        counts += f", {actions['remove']} removed" if prune else ""
        click.echo("\n".join(diff_lines(changes)))
        click.echo(
            f"\nDry run, nothing was saved. It would be: {counts}." if dry_run else f"\n{counts}."
        )


@click.command()
@config_option
def export() -> None:
    """Print the configuration as a manifest, without passwords and secrets."""
    with open_services().database.read() as session:
        click.echo(
            export_manifest(session).encode(), nl=False
        )  # TOML is UTF-8, whatever the locale
