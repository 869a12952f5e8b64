"""Stored numbers that are corrected in place."""

import duckdb
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from sv_pipeline.warehouse import migrations

# model, VaR, and the linear bounds; then the bounds on the log scale
ROWS = [
    ("garch", 0.1, -0.1, 0.3, 0.1 * np.exp(-2), 0.1 * np.exp(2)),
    ("tiny", 1e-9, -0.02, 0.02, 1e-15, 0.02),
    ("negative", -0.01, -0.03, 0.01, -0.03, 0.01),
    ("ensemble", 0.1, None, None, np.nan, np.nan),
    ("fell_back", 0.1, 0.08, 0.15, 0.08, 0.15),
]


def test_linear_intervals_are_put_on_the_log_scale_once():
    connection = duckdb.connect()
    connection.execute("attach ':memory:' as warehouse; use warehouse")
    migrations.upgrade(connection)
    connection.execute("delete from metadata where key = 'log_scale_intervals'")
    connection.executemany(
        "insert into risk (fit_date, ticker, model, value_at_risk, value_at_risk_low, value_at_risk_high) "
        "values ('2020-03-02', 'A', ?, ?, ?, ?)",
        [row[:4] for row in ROWS],
    )
    connection.execute(
        "insert into fits (date, ticker, model, used_model) "
        "values ('2020-03-02', 'A', 'fell_back', 'historical'), ('2020-02-03', 'A', 'garch', 'historical')"
    )
    for _ in range(2):
        migrations.upgrade(connection)
        found = connection.sql("select model, value_at_risk_low, value_at_risk_high from risk").df().set_index("model")
        expected = pd.DataFrame(ROWS).set_index(0)[[4, 5]]
        assert_allclose(found.loc[expected.index], expected)
