"""The fenced blocks of the README and the guides."""

import re
import shlex

from tests.support.programs import ROOT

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
