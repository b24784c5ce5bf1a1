"""A program that was written against a release keeps working in every later one."""

from pathlib import Path

from tests.nodes.support import SCRAPER
from tests.promises.surface import surface
from tests.support.programs import on_sqlite

SNAPSHOT = Path(__file__).with_name("surface.txt")


@on_sqlite
def test_nothing_leaves_the_public_surface(make_server, request):
    present = surface(make_server(client_registration="open", metrics__token=SCRAPER))
    promised = set(SNAPSHOT.read_text().splitlines())
    if request.config.option.record_surface:
        promised |= present
        SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(promised)))

    assert sorted(promised - present) == [], "these were promised, and are gone"
    assert sorted(present - promised) == [], "to promise these too, run: make references"
