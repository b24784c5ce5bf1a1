"""Options and tuning for the server's tests and the SDK's."""

import gc

import pytest


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail if any test is skipped")
    parser.addoption("--repeats", action="store_true", help="run only what is usually left out")
    parser.addoption("--thorough", action="store_true", help="run that too, and axe on every page")
    parser.addoption("--record-surface", action="store_true", help="promise what is new")
    parser.addoption("--chaos", action="store_true", help="inject every fault, many times")
    parser.addoption("--chaos-seed", type=int, default=1, help="orders the faults and the load")


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    # One more than there are cores, since tests wait for disks, databases and other processes.
    return (yield) + 1


def pytest_collection_finish():
    # Every test builds and drops a server. The collector need not walk all modules each time.
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("no_skips") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nTests were skipped, and --no-skips is set.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
