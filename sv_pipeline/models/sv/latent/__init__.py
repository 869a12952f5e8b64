"""The path of log variances as one Gaussian vector with a banded precision matrix: what both samplers stand on."""
