"""Many assets together: each one's own volatility model, what ties their shocks, and the risk of a book of them."""
