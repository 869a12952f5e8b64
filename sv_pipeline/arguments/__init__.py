"""The checks on the series that users pass to the Python functions. The code behind them trusts its input."""
