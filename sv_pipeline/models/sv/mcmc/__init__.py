"""Bayesian SV by Markov chain Monte Carlo: `model` is the estimator, `chain` the sweep, and each step has a file."""
