"""Stochastic volatility: one family of models, its filters and its estimators."""
