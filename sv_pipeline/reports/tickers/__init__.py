"""The chapter on tickers: their part of the overview, and a page for each."""
