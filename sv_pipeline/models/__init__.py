"""Volatility models. `base` says what each offers, and `table` lists them by name."""
