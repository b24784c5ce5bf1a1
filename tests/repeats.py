"""Which tests only repeat another. `make test` leaves them out, and CI runs them after it.

Most are a test's second database. Others have the mark `repeat`.
"""

from fnmatch import fnmatch

from tests.support.postgres import is_installed

# These are about storing, so neither database repeats the other.
ON_BOTH = ("tests/promises/*", "tests/operations/test_storage.py")
# PostgreSQL lets writers overlap, and is the fussier about generated values.
POSTGRESQL_FIRST = ("tests/chaos/*", "*_races.py", "*/test_openapi.py", "*/test_bad_input.py")


def repeats_among(items):
    has_postgres = is_installed()

    def is_on_second_database(item):
        first = "postgresql" if has_postgres and _is_in(item, POSTGRESQL_FIRST) else "sqlite"
        return _backend_of(item) not in (first, None) and not _is_in(item, ON_BOTH)

    run_anyway = {_function_of(item) for item in items if not is_on_second_database(item)}
    return {
        item
        for item in items
        if item.get_closest_marker("repeat")
        or (is_on_second_database(item) and _function_of(item) in run_anyway)
    }


def _is_in(item, files):
    return any(fnmatch(item.nodeid.partition("::")[0], pattern) for pattern in files)


def _function_of(item):
    return item.nodeid.partition("[")[0]


def _backend_of(item):
    return item.callspec.params.get("backend") if hasattr(item, "callspec") else None
