"""The tickers in the report."""
