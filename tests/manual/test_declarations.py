"""The manual's manifests, settings, commands and templates, used as they are printed."""

import json
import shlex
import shutil
import tomllib

import pytest
import yaml

from authserver.core.settings import Settings
from authserver.core.settings_loader import load_settings
from tests.manual.examples import blocks, command_lines, pages_with
from tests.pages.test_brand import SVG, folder_with, reset_letter
from tests.support.programs import EXAMPLE_MANIFEST, ROOT, on_sqlite
from tests.support.servers import run_command

# What the examples take for granted, beside the example manifest.
CONTEXT = """
roles = [{ name = "free" }, { name = "student" }, { name = "registrar" }]
resources = [{ audience = "https://search.example.com" }]
"""
A_PROVIDER = '[[providers]]\nid = "sky"\ntype = "atproto"\n'


@on_sqlite
@pytest.mark.parametrize("page", pages_with("toml"))
def test_each_manifest_applies_and_each_settings_file_loads(server, page, tmp_path, monkeypatch):
    (tmp_path / "logo.svg").write_text(SVG)
    (tmp_path / "templates").mkdir()
    server.apply(CONTEXT)
    for text in blocks(page, "toml"):
        for name in (each.partition("}")[0] for each in text.split("${")[1:]):
            monkeypatch.setenv(name, "from-the-environment")
        keys = tomllib.loads(text)
        if keys.keys() <= Settings.model_fields.keys():
            file = server.manifest(text.replace("/etc/authserver", str(tmp_path)))
            variables = {"AUTHSERVER_MAIL__PASSWORD": "as the page says"} if "mail" in keys else {}
            assert load_settings(file, variables).model_fields_set == keys.keys()
        elif page == "docs/proxy.md":  # its resource would replace the example's
            elsewhere = {"AUTHSERVER_DATA_DIR": str(tmp_path / "empty")}
            assert run_command(elsewhere, "apply", server.manifest(text)).exit_code == 0
        else:
            is_part_of_a_provider = isinstance(keys.get("providers"), dict)
            file = server.manifest(A_PROVIDER * is_part_of_a_provider + text)
            before = server.run("export")
            server.run("apply", file)
            assert server.run("export") != before


@on_sqlite
@pytest.mark.parametrize("page", [p for p in pages_with("sh") if command_lines(p, "authserver")])
def test_each_command_runs(make_server, mailbox, page, request, tmp_path, monkeypatch):
    server = make_server(**mailbox.settings)
    server.apply(CONTEXT)
    for folder in ("config", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    shutil.copy(EXAMPLE_MANIFEST, tmp_path / "manifest.toml")
    (tmp_path / "users.csv").write_text("username,email\ncy,cy@example.com\n")
    for line in command_lines(page, "authserver"):
        words = shlex.split(line.removesuffix("&"), comments=True)
        for assignment in words[: words.index("authserver")]:
            monkeypatch.setenv(*assignment.split("=", 1))
        words = words[words.index("authserver") + 1 :]
        if words[0] == "serve":  # the tests of processes start it, so here it is only parsed
            words.append("--help")
        elif words[:2] == ["db", "copy"]:
            postgres = request.getfixturevalue("postgres")
            words[2] = postgres.url(postgres.create_database())
            server.stop()
        if ">" in words:
            *words, _, file = words
            (tmp_path / file).write_text(server.run(*words))
        else:
            server.run(*words)


@on_sqlite
def test_the_templates_and_the_catalogue_take_effect(make_server, mailbox, tmp_path):
    page, letter = blocks("docs/pages.md", "jinja")
    (catalogue,) = blocks("docs/pages.md", "po")
    files = {"base.html": page, "mail/base.txt": letter, "locales/es.po": catalogue}
    server = make_server(brand__templates=folder_with(tmp_path, files), **mailbox.settings)

    visitor = server.visitor()
    asked = visitor.open(server.terminal.url(scope="notes.read", ui_locales="es"))

    assert "https://help.example.edu/" in asked.links.values()
    assert "Leer tus notas" in visitor.sign_in(asked).text
    assert "The Northwind help desk" in reset_letter(server, mailbox).get_content()


@pytest.mark.parametrize(("language", "parse"), [("json", json.loads), ("yaml", yaml.safe_load)])
def test_the_documents_are_well_formed(language, parse):
    found = [parse(text) for page in pages_with(language) for text in blocks(page, language)]
    assert {type(each) for each in found} <= {dict, list}
    assert found
