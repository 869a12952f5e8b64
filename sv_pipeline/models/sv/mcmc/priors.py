"""The priors, as options and as a table that the steps read: a row of three numbers for each coordinate of a point."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from sv_pipeline.errors import UserError
from sv_pipeline.models.sv.latent.posterior import MU, NU, SIGMA
from sv_pipeline.numerics.kernel import Matrix, kernel

_BETA = "two positive shapes of a beta distribution"
FORMS = {
    "prior_mu": "a mean and a positive standard deviation",
    "prior_phi": _BETA,
    "prior_lags": _BETA,
    "prior_rho": _BETA,
    "prior_sigma": "'gamma', a shape and a rate, or 'inverse_gamma', a shape and a scale, both positive",
    "prior_nu": "the positive shape and rate of a gamma distribution",
}


def read_prior(option: str, given: Any) -> tuple[Any, ...]:
    """One option as a tuple, whether it came as that or as a list from pipeline.toml."""
    values = list(given) if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) else []
    family, numbers = (values[:1], values[1:]) if option == "prior_sigma" else ([], values)
    if not (
        len(numbers) == 2
        and all(name in ("gamma", "inverse_gamma") for name in family)
        and all(isinstance(x, Real) and not isinstance(x, bool) and math.isfinite(x) for x in numbers)
        and numbers[1] > 0
        and (numbers[0] > 0 or option == "prior_mu")
    ):
        raise UserError(f"{option} must be {FORMS[option]}, not {given!r}.")
    return (*family, *map(float, numbers))


def tabulate(
    mu: Sequence[float],
    sigma: tuple[str, float, float],
    rho: Sequence[float],
    nu: Sequence[float],
    partials: Sequence[Sequence[float]],
) -> Matrix:
    family, shape, size = sigma
    variance = (shape, size, 0.0) if family == "gamma" else (-shape, 0.0, size)
    return np.array([(*mu, 0.0), variance, *((*pair, 0.0) for pair in (rho, nu, *partials))])


@kernel
def log_prior(priors: Matrix, index: int, x: float) -> float:
    """The log density of the coordinate `index` of a point at `x`, Jacobian included, but for a constant."""
    a, b = priors[index, 0], priors[index, 1]
    if index == MU:
        return -0.5 * ((x - a) / b) ** 2
    if index == SIGMA:
        variance = math.exp(2 * x)
        return 2 * a * x - b * variance - priors[index, 2] / variance
    if index == NU:
        return a * x - b * math.exp(x)
    return 2 * a * x - (a + b) * math.log1p(math.exp(2 * x))
