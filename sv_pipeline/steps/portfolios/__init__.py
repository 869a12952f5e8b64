"""The walk forward of a portfolio: its days, its refits, its risk and its backtests."""
