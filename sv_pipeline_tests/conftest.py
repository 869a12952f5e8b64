import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def market_data():
    """The folder of real prices and published benchmarks, which the project cannot ship."""
    folder = os.environ.get("SV_PIPELINE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SV_PIPELINE_TEST_DATA does not name a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def sp500_3000():
    """The last 3,000 percent log returns of the S&P 500 that arch ships, demeaned."""
    import numpy as np
    from arch.data import sp500

    returns = 100 * np.log(sp500.load()["Adj Close"]).diff().iloc[-3000:]
    return returns - returns.mean()
