"""The reference pages are up to date, and all pages link only to what exists."""

import re

import pytest

from authserver.core.settings_loader import load_settings
from authserver.manifest.reading import Manifest
from tests.manual import references
from tests.manual.examples import PAGES
from tests.support.programs import ROOT


@pytest.mark.parametrize("page", references.PAGES, ids=lambda page: page.name)
def test_the_references_are_those_of_the_code(page):
    assert "<!-- generated: " in page.read_text()
    assert page.read_text() == references.up_to_date(page), "run: make references"


def test_every_section_of_a_manifest_has_its_reference():
    found = re.findall(r"generated: \[+(\w+)", (ROOT / "docs" / "manifest.md").read_text())
    assert {*found, "admin_roles"} == Manifest.model_fields.keys()


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", (ROOT / "README.md").read_text()))
    assert {page.name for page in (ROOT / "docs").glob("*.md")} == listed


def test_the_example_settings_load():
    settings = load_settings(ROOT / "config" / "settings.example.toml", {})
    assert settings.issuer == "https://id.example.com"


@pytest.mark.parametrize("page", PAGES.values(), ids=list(PAGES))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings
            ]
