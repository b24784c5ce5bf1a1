"""A test that takes a server or a database is for SQLite and for PostgreSQL, unless it says not."""

import shutil

import pytest
from sqlalchemy import Engine, event

pytest.register_assert_rewrite("tests.support", "tests.pages.tour")

from authserver.core.tables import Table  # noqa: E402
from tests.repeats import repeats_among  # noqa: E402
from tests.support.database_copies import DatabaseCopies  # noqa: E402
from tests.support.mail import Mailbox  # noqa: E402
from tests.support.postgres import Postgres  # noqa: E402
from tests.support.programs import EXAMPLE_MANIFEST  # noqa: E402
from tests.support.redis import Redis  # noqa: E402
from tests.support.remote_site import RemoteSite  # noqa: E402
from tests.support.servers import CHEAP_HASHING, InProcessServer, Process, RealServer, run_command  # noqa: E402

COMMON = CHEAP_HASHING | {"AUTHSERVER_SECRET_KEYS": "a-secret-key-for-the-tests-and-nothing-else"}


class _SharedStatements(dict):
    """SQLAlchemy caches compiled SQL for each engine, and every test has engines of its own."""

    def get(self, key, default=None):
        return super().get((key[0].name, *key[1:]), default)

    def __setitem__(self, key, compiled):
        super().__setitem__((key[0].name, *key[1:]), compiled)


_STATEMENTS = _SharedStatements()


@event.listens_for(Engine, "engine_connect")
def _compile_each_statement_once(connection):
    connection.execution_options(compiled_cache=_STATEMENTS)


for mapper in Table.registry.mappers:  # the ORM's writes have a cache of their own
    mapper._compiled_cache = _STATEMENTS


def pytest_collection_modifyitems(config, items):
    if not config.option.thorough:
        repeats = repeats_among(items)
        left_out = {item for item in items if (item in repeats) != config.option.repeats}
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


def _with_example(variables):
    result = run_command(COMMON | variables, "apply", EXAMPLE_MANIFEST)
    assert result.exit_code == 0, result.output


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    server.start()
    yield server
    server.remove()


@pytest.fixture
def own_postgres():
    """Not started yet, and for one test, which may stop it."""
    postgres = Postgres()
    yield postgres
    postgres.remove()


@pytest.fixture(scope="session")
def redis(tmp_path_factory):
    server = Redis(tmp_path_factory.mktemp("redis"))
    yield server
    server.stop()


@pytest.fixture
def mailbox(stopping):
    return stopping(Mailbox())


@pytest.fixture
def remote_site(tmp_path, stopping):
    return stopping(RemoteSite(tmp_path))


@pytest.fixture(scope="session")
def sqlite_template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    _with_example({"AUTHSERVER_DATA_DIR": str(folder)})
    return folder


@pytest.fixture(scope="session")
def postgres_template(postgres):
    name = postgres.create_database()
    _with_example({"AUTHSERVER_DATABASE_URL": postgres.url(name)})
    return name


@pytest.fixture(scope="session")
def postgres_copies(postgres, postgres_template):
    copies = DatabaseCopies(postgres, postgres_template)
    yield copies
    copies.stop()


@pytest.fixture(params=["sqlite", "postgresql"])
def backend(request):
    return request.param


def _database(request, backend, folder, from_template):
    variables = COMMON | {"AUTHSERVER_DATA_DIR": str(folder / "data")}
    if backend == "sqlite":
        if from_template:
            shutil.copytree(request.getfixturevalue("sqlite_template"), folder / "data")
        return variables
    postgres = request.getfixturevalue("postgres")
    if from_template:
        copies = request.getfixturevalue("postgres_copies")
        copy = copies.borrow()
        request.addfinalizer(lambda: copies.give_back(copy))
        name = copy.name
    else:
        name = postgres.create_database()
        request.addfinalizer(lambda: postgres.drop_database(name))
    return variables | {"AUTHSERVER_DATABASE_URL": postgres.url(name)}


@pytest.fixture
def empty_database(request, backend, tmp_path):
    """The variables that name a database with nothing in it."""
    return _database(request, backend, tmp_path, from_template=False)


@pytest.fixture
def database(request, backend, tmp_path):
    """The variables that name a database to which the example manifest has been applied."""
    return _database(request, backend, tmp_path, from_template=True)


@pytest.fixture
def stopping():
    """Takes anything with a `stop` method, returns it, and stops it after the test."""
    running = []
    yield lambda thing: running.append(thing) or thing
    for thing in reversed(running):
        thing.stop()


@pytest.fixture
def make_server(database, tmp_path, stopping):
    """Takes settings by their names, such as `lifetimes__code="1m"`."""

    def make(issuer="https://id.example.com", pages=(), clock=None, **settings):
        variables = {f"AUTHSERVER_{name.upper()}": value for name, value in settings.items()}
        return stopping(
            InProcessServer(database | variables, tmp_path, issuer, pages=pages, clock=clock)
        )

    return make


@pytest.fixture
def server(make_server):
    return make_server()


@pytest.fixture
def start_server(tmp_path, stopping):
    """Starts a real server. Call `ready()` on the result to wait for it."""

    def start(variables, *flags, **options):
        return stopping(RealServer(variables, tmp_path, *flags, **options))

    return start


@pytest.fixture
def start_process(tmp_path, stopping):
    return lambda command, variables=(): stopping(Process(command, dict(variables), tmp_path))


@pytest.fixture
def real_server(database, start_server):
    return start_server(database).ready()
