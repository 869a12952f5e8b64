"""The random numbers behind risk over several days. They are drawn once, and serve every model, fit and day.

A draw is a normal score, rounded to one of `SCORES` and kept as that cell's number. A model turns cells into its own
errors with a table of quantiles. Two devices make one path worth many plain ones:

- Importance sampling. Most paths are tilted towards losses. A path's weight is its density over that of the mixture of
  tilted and plain paths, so the weights are bounded (Hesterberg 1995).
- Stratification. Each day the paths are ranked by their return so far and their volatility under a typical model, and
  the next scores are spread evenly along that ranking (array-RQMC: L'Ecuyer, Lécot and Tuffin 2008).

Neither biases the result, whatever the real model is. The draws and weights up to a day do not depend on later days, so
a horizon's figure is the same whichever other horizons are asked for.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.numerics.seeds import generator

Cells = NDArray[np.uint16]

_FARTHEST, _CELLS_A_UNIT = 7, 1024
SCORES = (np.arange(2 * _FARTHEST * _CELLS_A_UNIT) + 0.5) / _CELLS_A_UNIT - _FARTHEST
PROBABILITIES = special.ndtr(SCORES)

NEAR = 32  # days, up to which horizons share one simulation; the further ones share a larger one
LONGEST = 365  # days; the draws are kept in memory
BLOCK = 512  # the number of paths is a multiple of this
_MOST_PATHS = 64 * BLOCK  # that are drawn together; more come as further, independent sets

# These were chosen for the least variance on daily stock returns. Other values would only be less precise.
_PLAIN_SHARE = 1 / 8
_DRIFT, _WIDENING = -1.3, 0.5  # added to the tilted scores' mean and deviation, over sqrt(_FADING + day)
_LATENT_DRIFTS = 1.0, 0.26  # likewise, on the first day and on later ones
_FADING = 8.0
_GROUP = 128  # paths of much the same return, which are then ranked by a second key
_STRIDES = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1  # multiples of these fill the unit square evenly

_drawing = threading.Lock()


class Draws(NamedTuple):
    """A set of weighted paths. Stream 0 drives the returns, and stream 1, if any, a latent volatility."""

    cells: Cells  # [stream, day, path]
    weights: Matrix  # [horizon, path]; over all the sets of one simulation, a horizon's add up to 1


def weighted_paths(plain: int, days: int, worth: int) -> int:
    """How many give the precision of so many plain paths, if each is `worth` so many in the lower tail.

    The gain is less for few paths, and for many days.
    """
    return max(plain // worth, min(plain, 8 * BLOCK)) if days <= NEAR else plain


def sharing_a_simulation(horizons: Sequence[int]) -> list[list[int]]:
    """The near horizons and the further ones, each in order, and without a group that would be empty."""
    ordered = sorted(set(horizons))
    return [some for some in ([h for h in ordered if h <= NEAR], [h for h in ordered if h > NEAR]) if some]


def draws(seed: int | None, paths: int, horizons: Sequence[int], streams: int = 1) -> Iterator[Draws]:
    """At least `paths` paths, in sets of a bounded size. A seed of None gives fresh ones."""
    sets = math.ceil(paths / _MOST_PATHS)
    size = BLOCK * math.ceil(paths / sets / BLOCK)
    for own in generator(seed).integers(1 << 62, size=sets).tolist():
        with _drawing:
            cells, weights = _draw(own, size, tuple(horizons), streams)
        yield Draws(cells, weights if sets == 1 else weights / sets)


@lru_cache(maxsize=16)
def places(count: int) -> NDArray[np.intp]:
    """For each cell, its place among `count` equally likely values in order."""
    return (PROBABILITIES * count).astype(np.intp)


def tabulated(quantile: Callable[[Vector], Array]) -> Vector:
    """A smooth quantile function in each cell, interpolated because most are slow to evaluate."""
    scores = np.linspace(-_FARTHEST, _FARTHEST, 64 * _FARTHEST + 1)
    return np.interp(SCORES, scores, quantile(special.ndtr(scores)))


@lru_cache(maxsize=8)
def _draw(seed: int, paths: int, horizons: tuple[int, ...], streams: int) -> Draws:
    rng, is_tilted = generator(seed), np.arange(paths) >= _PLAIN_SHARE * paths
    cells, weights = np.empty((streams, max(horizons), paths), np.uint16), {}
    log_ratio, typical, ranks = np.zeros(paths), _TypicalPaths(paths), np.empty(paths, np.int64)
    for day in range(max(horizons)):
        ranks[np.lexsort((typical.total, is_tilted))] = np.arange(paths)
        ranks[np.lexsort((typical.level if streams == 1 else log_ratio, ranks // _GROUP))] = np.arange(paths)
        fading = 1 / math.sqrt(_FADING + day)
        tilts = (_DRIFT * fading, 1 + _WIDENING * fading), (_LATENT_DRIFTS[day > 0] * fading, 1.0)
        for stream, (mean, deviation) in enumerate(tilts[:streams]):
            even = special.ndtri((ranks * _STRIDES[stream] + rng.random()) % 1)
            scores = np.clip(np.where(is_tilted, mean + deviation * even, even), SCORES[0], SCORES[-1])
            cells[stream, day] = (scores + _FARTHEST) * _CELLS_A_UNIT
            log_ratio += (scores**2 - ((scores - mean) / deviation) ** 2) / 2 - math.log(deviation)
        typical.advance(day, *SCORES[cells[:, day]])
        if day + 1 in horizons:
            mixture = _PLAIN_SHARE + (1 - _PLAIN_SHARE) * np.exp(log_ratio)
            weights[day + 1] = _adding_to_one(1 / (paths * mixture))
    return Draws(cells, np.array([weights[horizon] for horizon in horizons]))


def _adding_to_one(weights: Vector) -> Vector:
    """The heavy weights made the error in the sum, so they take the correction, and the losses' are left alone."""
    return weights + (1 - weights.sum()) * weights**2 / (weights**2).sum()


class _TypicalPaths:
    """A typical stock's returns on the draws: GJR-GARCH with heavy tails, or stochastic volatility on two streams."""

    def __init__(self, paths: int) -> None:
        self.total, self.level = np.zeros((2, paths))

    def advance(self, day: int, scores: Vector, noise: Vector | None = None) -> None:
        if noise is None:
            shocks = np.sqrt(1 + self.level) * 1.1 * np.sinh(0.7 * scores)
            self.level = 0.88 * self.level + np.where(shocks < 0, 0.12, 0.04) * shocks**2 - 0.08
        else:
            level, errors = self.level + (0.2 if day else 0.45) * noise, 2.7 * np.sinh(0.35 * scores)
            shocks, self.level = np.exp(level / 2) * errors, 0.95 * level - 0.08 * errors
        self.total += shocks
