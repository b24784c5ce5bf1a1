import os
from pathlib import Path

import click

from authserver.cli.options import config_option, json_option, open_services, operator
from authserver.cli.output import print_json
from authserver.manifest.diff import diff_data, diff_lines
from authserver.manifest.reading import read_manifest


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--dry-run", is_flag=True, help="Show what would change, and change nothing.")
@json_option
@config_option
def apply(file: Path, dry_run: bool, as_json: bool) -> None:
    """Make the database match a manifest."""
    manifest = read_manifest(file, os.environ)
    changes = open_services().apply_manifest(operator(), file, manifest, dry_run=dry_run)
    if as_json:
        print_json({"dry_run": dry_run, "changes": diff_data(changes)})
    elif not changes:
        click.echo("No changes.")
    else:
        created = sum(entry.change.created for entry in changes)
        counts = f"{created} created, {len(changes) - created} changed"
        click.echo("\n".join(diff_lines(changes)))
        click.echo(
            f"\nDry run, nothing was saved. It would be: {counts}." if dry_run else f"\n{counts}."
        )
