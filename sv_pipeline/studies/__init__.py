"""Monte Carlo studies of estimators, and Monte Carlo tests of the order of an SV model."""
