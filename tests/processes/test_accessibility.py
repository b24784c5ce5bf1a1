"""axe-core: light at a desktop's width, and dark at a phone's.

It passes over pages that are built like another, unless pytest is given `--thorough`.
"""

import pytest

from tests.node import FOLDER, find_node
from tests.pages.showing import Showing
from tests.pages.tour import Tour
from tests.support.programs import on_sqlite

LOOKS = [pytest.param("light", 1280, marks=pytest.mark.repeat), ("dark", 320)]
AUDIT = """async () => {
  document.querySelectorAll("details").forEach((each) => (each.open = true));
  const tags = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa"];
  const found = await axe.run({ runOnly: tags, resultTypes: ["violations"], preload: false });
  const faults = found.violations.map((each) => `${each.id}: ${each.nodes[0].html}`);
  // WCAG 1.4.10, which axe leaves to people.
  return document.documentElement.scrollWidth > innerWidth ? [...faults, "too wide"] : faults;
}"""


def with_something_new(pages):
    """Those with an element, by its tag and class, that no earlier one of their kind had."""
    seen = set()
    for page in sorted(pages, key=lambda page: -len(page.shape)):
        kind = "console" if "div.console" in page.shape else page.path
        if new := {(kind, each) for each in page.shape} - seen:
            seen |= new
            yield page


@on_sqlite
@pytest.mark.parametrize(("scheme", "width"), LOOKS)
def test_no_page_violates_wcag(request, make_server, mailbox, stopping, new_tab, scheme, width):
    find_node()
    tour, faults = Tour(make_server, mailbox, stopping), []
    tab = new_tab(color_scheme=scheme, viewport={"width": width, "height": 800})
    tab.add_init_script(path=FOLDER / "node_modules" / "axe-core" / "axe.min.js")
    showing, pages = Showing(tab), tour.pages()

    for page in pages if request.config.option.thorough else with_something_new(pages):
        showing.show(tour.server, page.response)
        faults += (f"{page.url[:90]}: {fault}" for fault in tab.evaluate(AUDIT))

    assert not faults, "\n".join(faults)
    tab.evaluate("document.body.append(document.createElement('input'))")
    assert tab.evaluate(AUDIT) == ["label: <input>"]
