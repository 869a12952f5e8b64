import gc
import os
import shutil
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import HealthCheck, settings

os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, which would slow down the other workers

MEMORY = "/dev/shm"

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")


def pytest_configure():
    """Keep the tests' homes in memory where there is room, since each small commit otherwise waits for the disk."""
    if os.access(MEMORY, os.W_OK) and shutil.disk_usage(MEMORY).free > 2e9:
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", MEMORY)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since a worker often waits for the disk or for a server."""
    return (os.cpu_count() or 1) + 1


def pytest_sessionstart():
    """The libraries leave millions of objects, which the garbage collector would otherwise go through too often."""
    gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    """One worker compiles the kernels, for the sample, while the others run tests that need none."""
    first = ("cli/test_run.py", "data/reader/", "warehouse/test_", "ingestion/test_books", "ingestion/test_yahoo")
    items.sort(key=lambda item: next((place for place, part in enumerate(first) if part in item.nodeid), len(first)))


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _duckdb_on_one_thread():
    """The tests' tables are too small to share out, and handing over each statement takes a fifth of its time."""
    import duckdb

    connect = duckdb.connect

    def on_one_thread(*arguments, **options):
        return connect(*arguments, **options).execute("set threads = 1")

    with patch.object(duckdb, "connect", on_one_thread):
        yield


@pytest.fixture(scope="session")
def market_data():
    """The folder of real prices and published benchmarks, which the project cannot ship."""
    folder = os.environ.get("SV_PIPELINE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SV_PIPELINE_TEST_DATA does not name a folder")
    return Path(folder)


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, through Playwright. It lasts one module, since Playwright occupies the thread's event loop."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        no_lookups = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic", no_lookups])


@pytest.fixture
def page(browser):
    """A new tab at desktop width, which can reach only files and 127.0.0.1."""
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        yield context.new_page()


@pytest.fixture(scope="session")
def sp500_3000():
    """The last 3,000 percent log returns of the S&P 500 that arch ships, demeaned."""
    import numpy as np
    from arch.data import sp500

    returns = 100 * np.log(sp500.load()["Adj Close"]).diff().iloc[-3000:]
    return returns - returns.mean()
