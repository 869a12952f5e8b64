"""The importance-sampled likelihood of Durbin and Koopman (1997).

Each day's density is replaced by a Gaussian bump in x = h - mu. That model's likelihood is known, and the true one is
it times the mean, over paths drawn from that model, of the true densities over the bumps.
"""

import math

import numpy as np

from sv_pipeline.models.sv.latent.banded import colour, variances
from sv_pipeline.models.sv.latent.posterior import MU, NU, Information, Posterior, condition
from sv_pipeline.numerics.kernel import Matrix, Vector, kernel
from sv_pipeline.numerics.vector_math import vector_exp, vector_log

_MOST_ROUNDS = 100
_TOLERANCE = 1e-9
_FULL_ROUNDS = 8  # later ones go part of the way, or the spreads can swing for ever where sigma is large
_LONGEST_STEP = 1.5  # in one round: Newton's method overshoots among tiny returns


class SimulatedLikelihood:
    """The likelihood of one series. Each approximation starts from the last, so nearby points cost few rounds.

    With one node a bump has the density's slope and curvature at the mode, as Durbin and Koopman's does. With more,
    it has their means over the day's Gaussian distribution, by Gauss-Hermite quadrature, which makes the weights far
    more even.
    """

    def __init__(self, shocks: Vector, seen: Vector, heavy: bool, nodes: int) -> None:
        self._squares, self._seen, self._heavy = shocks**2, seen, heavy
        self._nodes, weights = np.polynomial.hermite_e.hermegauss(nodes)
        self._weights = weights / weights.sum()
        self._means, self._spreads = np.zeros(len(shocks)), np.zeros(len(shocks))

    def log_weights(self, point: Vector, noise: Matrix) -> Vector:
        """One for each column of `noise`, [day, pair]: the mean over a path and its mirror image."""
        if not np.isfinite(self._means + self._spreads).all():
            self._means[:] = self._spreads[:] = 0.0
        squares, tail = self._squares * math.exp(-point[MU]), math.exp(-point[NU]) if self._heavy else 0.0
        information, posterior = _approximate(
            point, squares, self._seen, tail, self._nodes, self._weights, self._means, self._spreads
        )
        constant = self._seen.sum() * (_log_peak(tail) - 0.5 * point[MU]) + posterior.log_evidence
        with np.errstate(invalid="ignore"):
            both = _log_ratios(information, posterior, squares, self._seen, tail, noise)
            return constant + np.logaddexp(*both) - math.log(2)


def _log_peak(tail: float) -> float:
    """The log density of e at zero. Here and below `tail` is 1 / (nu - 2), and 0 for normal errors."""
    if tail == 0:
        return -0.5 * math.log(2 * math.pi)
    return math.lgamma(1.5 + 0.5 / tail) - math.lgamma(1 + 0.5 / tail) + 0.5 * math.log(tail / math.pi)


@kernel
def _approximate(
    point: Vector,
    squares: Vector,
    seen: Vector,
    tail: float,
    nodes: Vector,
    weights: Vector,
    means: Vector,
    spreads: Vector,
) -> tuple[Information, Posterior]:
    """Fit the bumps to the days' distributions, and the distributions (`means`, `spreads`) to the bumps, until they
    agree."""
    days, rounds, none = len(squares), 0, np.zeros(len(squares))
    while True:
        precision, pull = np.zeros(days), np.zeros(days)
        for k in range(len(nodes)):
            node, weight = nodes[k], weights[k]
            for t in range(days):
                square = squares[t] * vector_exp(-means[t] - node * spreads[t])
                damping = 1 / (1 + tail * square)
                rise = 0.5 * (1 + 3 * tail) * square * damping
                precision[t] += weight * rise * damping
                pull[t] += weight * rise
        for t in range(days):
            pull[t] += precision[t] * means[t] - 0.5 * seen[t]
        information = Information(precision, pull, none, none)
        posterior = condition(point, information)

        new_means, new_variances = colour(posterior.factor, posterior.centre, none), variances(posterior.factor)
        moving, rounds = False, rounds + 1
        share = 1.0 if rounds <= _FULL_ROUNDS else 0.6
        for t in range(days):
            step, widening = new_means[t] - means[t], math.sqrt(new_variances[t]) - spreads[t]
            moving |= abs(step) + abs(widening) > _TOLERANCE
            means[t] += share * min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
            spreads[t] += share * min(widening, _LONGEST_STEP)
        if not moving or rounds == _MOST_ROUNDS:
            return information, posterior


@kernel
def _log_ratios(
    information: Information, posterior: Posterior, squares: Vector, seen: Vector, tail: float, noise: Matrix
) -> tuple[Vector, Vector]:
    """The true densities over the bumps, along each path and along its mirror image about the mean.

    The paths are drawn side by side, from the last day back, so that every loop vectorises across them.
    """
    factor, (days, pairs) = posterior.factor, noise.shape
    means, width = colour(factor, posterior.centre, np.zeros(days)), len(factor)
    recent, above, below = np.zeros((width, pairs)), np.zeros(pairs), np.zeros(pairs)
    for t in range(days - 1, -1, -1):
        now, spread = t % width, math.sqrt(factor[0, t])
        for i in range(pairs):
            recent[now, i] = spread * noise[t, i]
        for j in range(1, min(width, days - t)):
            entry, later = factor[j, t + j], (t + j) % width
            for i in range(pairs):
                recent[now, i] -= entry * recent[later, i]

        mean, half_precision, pull = means[t], 0.5 * information.precision[t], information.pull[t] + 0.5 * seen[t]
        square = squares[t] * vector_exp(-mean)
        for i in range(pairs):
            gap = recent[now, i]
            growth = vector_exp(gap)
            high, low = square / growth, square * growth
            if tail > 0:
                high, low = (3 + 1 / tail) * vector_log(1 + tail * high), (3 + 1 / tail) * vector_log(1 + tail * low)
            above[i] += (mean + gap) * (half_precision * (mean + gap) - pull) - 0.5 * high
            below[i] += (mean - gap) * (half_precision * (mean - gap) - pull) - 0.5 * low
    return above, below
