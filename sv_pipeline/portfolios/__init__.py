"""Multivariate models: each asset's own volatility model, the dependence between their shocks, and portfolio risk."""
