"""Writes the manual's reference tables from the code: `make references`."""

import re

import click

from authserver.cli import main
from authserver.core.settings import Settings
from authserver.manifest.reading import Manifest
from authserver.web.app import create_flask
from authserver.web.route_table import all_routes
from tests.manual.keys import rows_of
from tests.support.programs import ROOT

PAGES = [ROOT / "docs" / f"{name}.md" for name in ("settings", "manifest", "commands", "routes")]
_BLOCK = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def commands(group=main, path=()):
    """Each with the words that call it."""
    for name in group.list_commands(None):
        command = group.commands[name]
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


def routes():
    """Without the inner pages of the console and of an account, which may move."""
    found = all_routes(create_flask())
    return [each.describe() for each in found if not each.path.startswith(("/admin/", "/account/"))]


def _table(head, rows):
    lines = (head, ["---"] * len(head), *rows)
    return "".join(
        "| " + " | ".join(c.replace("|", r"\|") for c in line) + " |\n" for line in lines
    )


def _commands():
    def row(name, command):
        context = click.Context(command)
        arguments = (each for each in command.params if isinstance(each, click.Argument))
        usage = " ".join([name, *(each.make_metavar(context) for each in arguments)])
        options = (each for each in command.params if isinstance(each, click.Option))
        flags = (each.opts[0] for each in options if each.opts[0] != "--config")
        summary = " ".join(command.help.partition("\n\n")[0].split())
        return f"`{usage}`", summary, " ".join(f"`{flag}`" for flag in flags)

    return _table(("Command", "Does", "Options"), (row(*each) for each in commands()))


def _routes():
    def row(route):
        return (
            f"`{route['method']} {route['path']}`",
            ", ".join(route["credentials"]).replace("_", " "),
            ", ".join(route["callers"]),
            " ".join(f"`{name}`" for name in route["needs"]),
            route["sign_in"] or "",
            route["rate_limit"] or "",
        )

    return _table(("Route", "Credential", "Of", "Needs", "Sign-in", "Limit"), map(row, routes()))


def _block(name):
    if name in ("commands", "routes"):
        return _commands() if name == "commands" else _routes()
    if name == "settings":
        return _table(("Setting", "Default", "Meaning"), rows_of(Settings))
    section = Manifest.model_fields[name.strip("[]")].annotation
    (model, *_) = getattr(section, "__args__", [section])
    return _table(("Key", "Default", "Meaning"), rows_of(model))


def up_to_date(page):
    return _BLOCK.sub(lambda found: found[1] + _block(found[2]) + found[3], page.read_text())


if __name__ == "__main__":
    for each in PAGES:
        each.write_text(up_to_date(each))
