"""Records this version's data: `make release-data`. Only pytest has the fixtures that it needs."""

from importlib.metadata import version

from authserver.core.tables import Table
from authserver.services import prepare_to_serve
from tests.promises import stored
from tests.promises.filling import SETTINGS, fill
from tests.support.servers import InProcessServer


def test_record_an_installation_in_use(make_server, backend, postgres, mailbox, stopping):
    server = make_server(**SETTINGS, **mailbox.settings)
    held = fill(server, mailbox, stopping)
    counts = stored.row_counts(server.services.database.engine)
    assert [name for name in Table.metadata.tables if not counts[name]] == ["setup_tokens"]
    stored.save(_place("in-use", backend), server, postgres, held)


def test_record_a_new_installation(empty_database, backend, postgres, tmp_path, stopping):
    server = stopping(InProcessServer(empty_database, tmp_path))
    prepare_to_serve(server.services)
    token = (tmp_path / "data" / "setup.token").read_text().strip()
    stored.save(_place("new", backend), server, postgres, {"token": token})


def _place(name, backend):
    path = stored.RELEASES / version("authserver") / f"{name}-{backend}"
    assert not path.with_suffix(".json").exists(), "a release's data is never replaced"
    return path
