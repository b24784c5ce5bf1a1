"""The reference pages name everything that there is, and link only to what exists."""

import re

import click
import pytest

from authserver.access.resources import ResourceSpec
from authserver.access.role_spec import RoleSpec
from authserver.cli import main
from authserver.core.settings_loader import load_settings, setting_paths
from authserver.federation.provider_spec import ProviderSpec
from authserver.manifest.reading import AdminEntry, UserEntry
from authserver.oauth.activities import ActivitySpec
from authserver.oauth.client_spec import ClientSpec
from authserver.oauth.workloads import Workload
from tests.support.programs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def missing_from(page, names):
    text = (ROOT / "docs" / page).read_text()
    return [name for name in names if not re.search(rf"`{re.escape(name)}[` ]", text)]


def test_every_setting_is_documented():
    assert missing_from("settings.md", map(".".join, setting_paths())) == []


def test_every_manifest_key_is_documented():
    specs = (ResourceSpec, RoleSpec, ClientSpec, ActivitySpec, UserEntry, AdminEntry)
    assert missing_from("manifest.md", [key for spec in specs for key in spec.model_fields]) == []
    by_page = (
        missing_from(f"{each}.md", ProviderSpec.model_fields)
        for each in ("providers", "lti", "atproto")
    )
    assert set.intersection(*map(set, by_page)) == set()
    assert missing_from("exchange.md", Workload.model_fields) == []


def test_every_command_is_documented():
    text = (ROOT / "docs" / "management.md").read_text()
    rows = dict(re.findall(r"^\| (`[^|]*`) \| (.*) \|$", text, re.MULTILINE))
    for name in main.list_commands(None):
        command = main.commands[name]
        row = " ".join(cell for names, cell in rows.items() if f"`{name}`" in names)
        assert row, name
        for inner in command.commands if isinstance(command, click.Group) else ():
            assert re.search(rf"`{inner}[` ]", row), (name, inner)


def test_the_example_settings_load():
    settings = load_settings(ROOT / "config" / "settings.example.toml", {})
    assert settings.issuer == "https://id.example.com"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings
            ]
