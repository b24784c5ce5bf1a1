"""The fenced blocks of the README and the guides."""

import json
import re
import shlex
import subprocess

from tests.support.programs import ROOT, require
from tests.support.servers import process_environment

PAGES = {
    str(path.relative_to(ROOT)): path
    for path in (
        *sorted(ROOT.glob("*.md")),
        ROOT / "sdk/README.md",
        *sorted(ROOT.glob("docs/*.md")),
    )
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.M | re.S)


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


def command_lines(page, program):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [line for line in lines if _program_of(line) == program]


def _program_of(line):
    return next((word for word in shlex.split(line, comments=True) if "=" not in word), None)


def curl(line, server, variables=()):
    """Runs the line against that server, and returns the JSON that it prints."""
    require("curl", "curl")
    line = at(server, line)
    assert server.issuer in line
    printed = subprocess.check_output(
        line.replace("curl ", "curl --silent --fail-with-body ", 1),
        shell=True,
        cwd=server.folder,
        env=process_environment({"no_proxy": "*", **dict(variables)}),
    )
    return json.loads(printed)


def at(server, text):
    for address in ("https://id.example.com", "http://localhost:8000"):
        text = text.replace(address, server.issuer)
    return text
