import numpy as np
import pytest

from sv_pipeline_tests.engine.books import CLOSES, FILES, make_fund
from sv_pipeline_tests.engine.homes import set_prices, update

KEYS = """models = [{ model = "ccc", paths = 1000 }, { model = "aggregate", univariate = "garch", paths = 1000 }]
lead = "aggregate"
alphas = [0.01, 0.025]
horizons = [1, 5]
benchmark = "^GSPC"
group_by = ["sector"]
limits = { horizon = 5, value_at_risk = 0.005, relative = 500.0 }

[portfolios.mix]
weights = { US = 0.6, DE = 0.38, NEW = 0.02 }
value = 1e6
currency = "USD"
models = ["ccc"]

[scenarios.january]
from = 2020-01-02
to = 2020-01-31

[scenarios."=1+1"]
shocks = { US = -0.2 }
"""
CRASHES = {"2020-02-20": 0.08, "2020-03-02": 0.12, "2020-03-12": 0.18, "2020-03-24": 0.24, "2020-03-31": 0.28}


@pytest.fixture(scope="package")
def fund(tmp_path_factory):
    """A euro fund that holds an unknown line, breaches a limit and overshoots its VaR five times, last today.

    Its figures of 2020-03-26 were published, and then restated by a corrected price.
    """
    closes = CLOSES.assign(NEW=CLOSES["^GSPC"].where(CLOSES.index >= "2020-02-24", np.nan))
    for date, fall in CRASHES.items():
        closes.loc[date:, "US"] *= 1 - fall
    wrong = closes[:"2020-03-26"].copy()
    wrong.loc["2020-03-26", "US"] *= 1.03
    files = FILES | {"2020-03-20": FILES["2020-03-20"] | {"UNKNOWN": 10}}
    settings = {"models": '["historical", "ewma"]', "lead": '"ewma"'}
    update(home := make_fund(tmp_path_factory.mktemp("fund"), files, wrong, KEYS, **settings))
    set_prices(home, closes)
    update(home)
    return home
