"""The variance of a mean of terms that depend on each other."""

from sv_pipeline.numerics.kernel import Vector


def long_run_variance(terms: Vector, lags: int) -> float:
    """n times the variance of their mean, with Newey and West's (1987) weights."""
    centred = terms - terms.mean()
    used = range(1, min(lags, len(terms) - 1) + 1)
    covariances = sum((1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in used)
    return float(centred @ centred + 2 * covariances) / len(terms)
