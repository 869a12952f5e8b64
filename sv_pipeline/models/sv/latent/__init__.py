"""The path of log variances as one Gaussian vector with a banded precision matrix. Both samplers build on it."""
