import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("support")

from support.processes import Processes  # noqa: E402

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The garbage collector runs seldom, and skips the modules and tests, which live to the end."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


def pytest_collection_modifyitems(items):
    """The files that wait for processes go first, so that the others fill their idle time."""
    waiting = {item.path for item in items if {"processes", "served"} & {*item.fixturenames}}
    items.sort(key=lambda item: (item.path.name != "test_faults.py", item.path not in waiting))


@pytest.fixture(scope="session")
def data():
    """The folder of public test files."""
    folder = os.environ.get("SMOOTHSDP_TEST_DATA")
    if not folder:
        pytest.skip("SMOOTHSDP_TEST_DATA does not name the folder of public test files")
    return Path(folder)


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A client of one `smoothsdp serve`, which the tests that break nothing share."""
    with Processes(tmp_path_factory.mktemp("service")) as started:
        _, client = started.serve(max_body_bytes="20MB")
        yield client
