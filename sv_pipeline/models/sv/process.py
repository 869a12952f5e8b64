"""The stochastic-volatility process, and what follows from its parameters.

    y[t] = exp(h[t] / 2) e[t]
    h[t+1] - mu = sum_i phi_i (h[t+1-i] - mu) + sigma (v[t] + sum_j theta_j v[t-j])
    v[t] = rho e[t] + sqrt(1 - rho²) w[t]

e is normal or Student's t, of unit variance, and w is normal. So rho ties v to e itself, not to its normal part.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sv_pipeline.models.base import Paths
from sv_pipeline.numerics.kernel import Array, Mask, Matrix, Vector, kernel

# The most that leverage, sigma rho e, adds to h or takes from it in a day. Without a limit, t errors would leave the
# expected variance infinite; real fits meet it only on a return of some thirty deviations or more.
LARGEST_PUSH = 5.0
LOG_SQUARE_MEAN = -np.euler_gamma - math.log(2)  # of log e², for a normal e
LOG_SQUARE_VARIANCE = math.pi**2 / 2
_MEMORY = 1000  # days after which it no longer matters that a v was not normal


@dataclass(frozen=True)
class Process:
    """The parameters of one process, or of one for each row. phi and theta end in an axis of lags."""

    mu: Array
    phi: Array
    theta: Array
    sigma: Array
    rho: Array
    nu: Array  # infinite for normal errors

    # The state-space form (Harvey 1989): x' = transition x + loading v, and h = mu + x[0].

    @property
    def size(self) -> int:
        return max(self.phi.shape[-1], self.theta.shape[-1] + 1)

    def transition(self) -> Array:
        matrix = np.zeros((*self.mu.shape, self.size, self.size)) + np.eye(self.size, k=1)
        matrix[..., : self.phi.shape[-1], 0] = self.phi
        return matrix

    def loading(self) -> Array:
        vector = np.zeros((*self.mu.shape, self.size))
        vector[..., 0] = 1
        vector[..., 1 : 1 + self.theta.shape[-1]] = self.theta
        return self.sigma[..., None] * vector

    def persistence(self) -> Array:
        """The largest modulus among the autoregressive roots."""
        if self.phi.shape[-1] == 1:
            return np.abs(self.phi[..., 0])
        largest = np.abs(np.linalg.eigvals(np.nan_to_num(self.transition()))).max(axis=-1)
        return np.where(np.isfinite(self.phi).all(axis=-1), largest, np.nan)

    def is_stationary(self) -> Mask:
        return self.persistence() < 1 - 1e-12

    def state_covariance(self) -> Array:
        """The stationary covariance of x, or NaN where the process is not stationary."""
        stationary, size, loading = self.is_stationary()[..., None, None], self.size, self.loading()
        transition = np.where(stationary, self.transition(), 0.0)
        square = np.einsum("...ij,...kl->...ikjl", transition, transition).reshape(*self.mu.shape, size**2, size**2)
        noise = (loading[..., :, None] * loading[..., None, :]).reshape(*self.mu.shape, size**2, 1)
        solved = np.linalg.solve(np.eye(size**2) - square, noise)
        return np.where(stationary, solved.reshape(transition.shape), np.nan)

    def log_square_moments(self) -> tuple[Array, Array, Array, Array]:
        """The mean and variance of log e², the mean of |e|, and the covariance of the two."""
        mean, variance = np.full_like(self.mu, LOG_SQUARE_MEAN), np.full_like(self.mu, LOG_SQUARE_VARIANCE)
        size, tilt = np.full_like(self.mu, math.sqrt(2 / math.pi)), np.full_like(self.mu, 2 * math.log(2))
        if np.isfinite(self.nu).any():
            from scipy.special import digamma, gammaln, polygamma

            half = self.nu / 2
            mean = mean + np.log(half - 1) - digamma(half)
            variance = variance + polygamma(1, half)
            size = size * np.sqrt(half - 1) * np.exp(gammaln(half - 0.5) - gammaln(half))
            tilt = tilt + digamma(half) - digamma(half - 0.5)
        return mean, variance, size, size * tilt

    # What follows is for one process.

    def projections(self, days: int) -> Matrix:
        """Row k maps today's x to the h - mu that is expected k days later."""
        rows, transition = np.zeros((days, self.size)), self.transition()
        rows[:1, 0] = 1
        for day in range(1, days):
            rows[day] = rows[day - 1] @ transition
        return rows

    def responses(self, days: int) -> Vector:
        """[k] is the effect of v[t] on h[t + 1 + k]."""
        return self.projections(days) @ self.loading()

    def autocovariances(self, lags: int) -> Vector:
        """The autocovariances of h, at lags 0 to `lags`."""
        return self.projections(lags + 1) @ self.state_covariance()[:, 0]

    def absolute_moment(self, power: float) -> float:
        """E|e|^power."""
        nu, normal = float(self.nu), 2 ** (power / 2) * math.gamma((power + 1) / 2) / math.sqrt(math.pi)
        if math.isinf(nu):
            return normal
        if power >= nu:
            return math.inf
        return normal * (nu / 2 - 1) ** (power / 2) * math.exp(math.lgamma((nu - power) / 2) - math.lgamma(nu / 2))

    def cumulant(self, loads: Vector, power: float = 0.0) -> Vector:
        """log E exp(load v), for each load; with `power`, under the distribution of e tilted by |e|^power."""
        if self.rho == 0:
            return loads**2 / 2
        steps = (np.arange(-256, 256) + 0.5) / 32
        errors, nu = np.sinh(steps), float(self.nu)
        log_density = -(errors**2) / 2 if math.isinf(nu) else -(nu + 1) / 2 * np.log1p(errors**2 / (nu - 2))
        weights = np.exp(log_density) * np.cosh(steps) * np.abs(errors) ** power
        pushes = np.clip(self.sigma * self.rho * errors, -LARGEST_PUSH, LARGEST_PUSH) / self.sigma
        return np.log(np.exp(np.outer(loads, pushes)) @ weights / weights.sum()) + (1 - self.rho**2) * loads**2 / 2

    def _log_mean(self, loads: Vector, variance: float) -> float:
        """log E exp(sum of load v) for a sum of that variance, whose first terms have `loads`."""
        return variance / 2 + float((self.cumulant(loads) - loads**2 / 2).sum())

    def moment(self, power: float) -> float:
        """E|y|^power in the long run."""
        half = power / 2
        log_mean = self._log_mean(half * self.responses(_MEMORY), half**2 * self.autocovariances(0)[0])
        return self.absolute_moment(power) * float(np.exp(half * self.mu + log_mean))

    def autocorrelations(self, lags: int, power: float) -> Vector:
        """The autocorrelations of |y|^power at lags 1 to `lags`. A power of 0 stands for log y²."""
        covariances = self.autocovariances(lags)
        if power == 0:
            return covariances[1:] / (covariances[0] + self.log_square_moments()[1])
        if 2 * power >= self.nu:
            return np.full(lags, np.nan)
        half = power / 2
        loads = half * self.responses(_MEMORY + lags)
        log_products = self.cumulant(loads[:lags], power) - self.cumulant(loads[:lags]) + power * self.mu
        for lag in range(1, lags + 1):
            both = loads + np.concatenate([np.zeros(lag), loads[:-lag]])
            log_products[lag - 1] += self._log_mean(both, 2 * half**2 * (covariances[0] + covariances[lag]))
        mean = self.moment(power)
        return (self.absolute_moment(power) ** 2 * np.exp(log_products) - mean**2) / (self.moment(2 * power) - mean**2)

    def draw_stationary(self, paths: int, rng: np.random.Generator) -> Matrix:
        """x from its long-run distribution, [path, size]."""
        latent = draw_normal(np.zeros(self.size), self.state_covariance(), paths, rng)
        if self.rho != 0 and np.isfinite(self.nu):  # that distribution is then not quite normal: let it settle
            for _ in range(10):
                self.simulate(latent, 25, rng)
        return latent

    def simulate(self, latent: Matrix, days: int, rng: np.random.Generator) -> Paths:
        """y and exp(h / 2), [path, day], from each path's x, which is moved on in place."""
        shape, nu = (len(latent), days), float(self.nu)
        errors = rng.standard_normal(shape) if math.isinf(nu) else rng.standard_t(nu, shape) * math.sqrt(1 - 2 / nu)
        return self.drive(latent, errors, rng.standard_normal(shape))

    def drive(self, latent: Matrix, errors: Matrix, noise: Matrix) -> Paths:
        """As `simulate`, with these e and w."""
        moves = self.sigma * np.sqrt(1 - self.rho**2) * noise
        moves += np.clip(self.sigma * self.rho * errors, -LARGEST_PUSH, LARGEST_PUSH)
        _accumulate(self.transition()[:, 0].copy(), np.append(1.0, self.theta), latent, moves)
        volatility = np.exp((self.mu + moves) / 2)
        return Paths(volatility * errors, volatility)


def draw_normal(mean: Vector, covariance: Matrix, paths: int, rng: np.random.Generator) -> Matrix:
    """[path, size]. The covariance may be singular; its symmetric root moves smoothly with it."""
    values, vectors = np.linalg.eigh(covariance)
    return mean + rng.standard_normal((paths, len(mean))) @ (vectors * np.sqrt(values.clip(0)) @ vectors.T)


@kernel
def _accumulate(phi: Vector, theta: Vector, latent: Matrix, moves: Matrix) -> None:
    """Replace each day's sigma v by that day's h - mu, which it does not yet affect."""
    size = len(phi)
    for path in range(len(moves)):
        for day in range(moves.shape[1]):
            level, move = latent[path, 0], moves[path, day]
            for i in range(size):
                carried = latent[path, i + 1] if i + 1 < size else 0.0
                latent[path, i] = phi[i] * level + carried + (theta[i] * move if i < len(theta) else 0.0)
            moves[path, day] = level
