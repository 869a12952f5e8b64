"""Multivariate stochastic volatility (Harvey, Ruiz and Shephard 1994; Blasques and Gorgi, chapter 10).

Each asset follows its own process of `models/sv/process.py`. Across assets the return shocks e have the correlation R
and the volatility shocks v the correlation C, so that the covariance of sigma v is sigma_i sigma_j C_ij.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from sv_pipeline.errors import require_size
from sv_pipeline.fitting.user_paths import in_units
from sv_pipeline.models.base import Paths
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.models.sv.process import Process, draw_normal
from sv_pipeline.numerics.kernel import Array, Mask, Matrix, kernel
from sv_pipeline.portfolios.correlation import admissible, of_signs, shrunk, unit_diagonal
from sv_pipeline.portfolios.dependence import Constant
from sv_pipeline.portfolios.margins import Margins, drive, stacked

_DECAY = 0.9  # of the weights on the lags; any value is consistent
_MEMORY = 1000  # days for which a volatility shock is followed
_LEAST_OVERLAP = 0.1  # of two assets' responses to a shock; below it, the data say next to nothing of C


@dataclass(frozen=True)
class Stochastic(Constant):
    volatility_correlation: Matrix  # C; an asset that fell back to another family has no v, and is uncorrelated

    family: ClassVar[type | tuple[type, ...]] = StochasticVolatility

    @classmethod
    def estimate(cls, margins: Margins, returns: Matrix, residuals: Matrix) -> Self:
        """The residuals' plain correlation would be too near zero, as each holds its filter's error about h."""
        responses = _responses(margins)
        latent, shocks = np.flatnonzero(responses.any(axis=0)), np.eye(len(margins))
        if len(latent) > 1:
            log_squares = margins.log_squares(returns)[latent].T
            shocks[np.ix_(latent, latent)] = _from_lagged_moments(log_squares, responses[:, latent])
        return cls(of_signs(residuals), shocks)

    def correlations(self, margins: Margins, days: int) -> Array:
        """R_ij exp(-var(h_i - h_j) / 8), taking the errors in the forecasts of h to be correlated as v is."""
        deviations = np.zeros((days, len(margins)))
        for asset, (model, params, state, *_) in enumerate(margins):
            if isinstance(model, StochasticVolatility):
                deviations[:, asset] = np.sqrt(model.uncertainty(params, state, days))
        row, column = deviations[:, :, None], deviations[:, None, :]
        return self.correlation * np.exp(self.volatility_correlation * row * column / 4 - (row**2 + column**2) / 8)

    def simulate(self, margins: Margins, residuals: Matrix, shape: tuple[int, int], rng: np.random.Generator) -> Paths:
        """From the model's own distribution. The assets' unknown h of tomorrow are ranked together, as v are."""
        processes = [model.process(p) if isinstance(model, StochasticVolatility) else None for model, p, *_ in margins]
        errors, noise = draw_shocks(processes, self.correlation, self.volatility_correlation, shape, rng)
        ranks = draw_normal(np.zeros(len(margins)), self.volatility_correlation, shape[0], rng).argsort(0).argsort(0)
        paths = []
        for asset, (margin, process) in enumerate(zip(margins, processes, strict=True)):
            if process is None:
                paths.append(drive(margin, errors[..., asset]))
                continue
            assert isinstance(margin.model, StochasticVolatility)
            latent = margin.model.draw_latent(margin.params, margin.state, shape[0], rng)
            latent = latent[latent[:, 0].argsort()[ranks[:, asset]]]
            found = process.drive(latent, errors[..., asset], noise[..., asset])
            paths.append(in_units(found, margin.centre, margin.scale))
        return stacked(paths)


def simulate_stationary(
    processes: Sequence[Process], returns: Matrix, volatility: Matrix, shape: tuple[int, int], rng: np.random.Generator
) -> Paths:
    """[path, day, asset] with the correlations R and C, after long enough for the assets' h to have met."""
    persistence = max(float(process.persistence()) for process in processes)
    settling = min(math.ceil(5 / (1 - persistence)), 5 * _MEMORY)
    require_size(days_with_burn_in=settling + shape[1], paths=shape[0], assets=len(processes))
    errors, noise = draw_shocks(processes, returns, volatility, (shape[0], settling + shape[1]), rng)
    paths = [
        process.drive(process.draw_stationary(shape[0], rng), errors[..., asset], noise[..., asset])
        for asset, process in enumerate(processes)
    ]
    return Paths(*(values[:, settling:] for values in stacked(paths)))


def draw_shocks(
    processes: Sequence[Process | None],
    returns: Matrix,
    volatility: Matrix,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw e and w, [path, day, asset]. Assets with t errors share their extreme days, as in a multivariate t."""
    rho, nu = np.array([(0.0, np.inf) if one is None else (one.rho, one.nu) for one in processes], dtype=float).T
    beyond_leverage = admissible(unit_diagonal(volatility - np.outer(rho, rho) * returns))
    errors, noise = (
        draw_normal(np.zeros(len(rho)), matrix, math.prod(shape), rng) for matrix in (returns, beyond_leverage)
    )
    if (heavy := np.isfinite(nu)).any():
        errors[:, heavy] *= np.sqrt((nu[heavy] - 2) / special.chdtri(nu[heavy], rng.random((len(errors), 1))))
    return errors.reshape(*shape, -1), noise.reshape(*shape, -1)


def _from_lagged_moments(log_squares: Matrix, responses: Matrix) -> Matrix:
    """C, from the covariances of one asset's log y² with the past of another's. Both arguments are [day, asset].

    At a lag, the return shocks drop out, and what is left is C times the same moment of the responses to a shock.
    Each moment is taken relative to the two assets' own, which cancels most of its sampling error.
    """
    present = ~np.isnan(log_squares)
    means = np.nansum(log_squares, axis=0) / np.maximum(present.sum(axis=0), 1)
    centred, counted = np.where(present, log_squares - means, 0.0), present.astype(float)
    past = _weighted_past(np.ascontiguousarray(centred), _DECAY) * counted
    overlap = _relative(responses.T @ _weighted_past(np.ascontiguousarray(responses), _DECAY))

    def estimate(days: Mask) -> Matrix:
        moments = _relative(centred[days].T @ past[days] / np.maximum(counted[days].T @ counted[days], 1))
        return np.clip(moments / np.maximum(overlap, _LEAST_OVERLAP), -1, 1)

    return shrunk(estimate, len(centred))


def _relative(moments: Matrix) -> Matrix:
    return unit_diagonal(moments + moments.T)


def _responses(margins: Margins) -> Matrix:
    """[day, asset]: the effect of a volatility shock on each later h; none where the model is of another family."""
    responses = np.zeros((_MEMORY, len(margins)))
    for group in margins.groups:
        if isinstance(model := group.spec.model, StochasticVolatility):
            process = model.process(group.params)
            transition, state = process.transition(), process.loading()[..., None]
            for day in responses:
                day[group.assets], state = state[:, 0, 0], transition @ state
    return responses


@kernel
def _weighted_past(values: Matrix, decay: float) -> Matrix:
    """Row t is the sum over the lags k >= 1 of decay^(k-1) times row t - k."""
    past = np.zeros(values.shape)
    for t in range(1, len(values)):
        for i in range(values.shape[1]):
            past[t, i] = values[t - 1, i] + decay * past[t - 1, i]
    return past
