"""From option chains to implied volatility, a module for each stage.

`quotes` stores what the files hold, `terms` reduces each changed chain to a row for each expiry, and `maturities`
interpolates those rows for `implied_volatility`. So a new maturity needs no quotes, and a new day only its own.
"""

FEED = "chain"  # in `quarantine`, `warnings` and `_files`
