"""Paths of several days, about the volatilities that the regression expects for them.

    shock[k] = volatility[k] * sqrt(h[k]) * error[k],  h[k+1] = 1 - a - b + h[k] * (b + a * news(error[k]))

The news has a mean of 1, and so has h: a path's own errors make it calmer or wilder, but the expected variance stays.
"""

import numpy as np

from sv_pipeline.models.pooled.vintages import PROBABILITIES
from sv_pipeline.numerics.kernel import Matrix, Vector, kernel

_REACTION, _MEMORY = 0.08, 0.82  # a and b
_LOSS_WEIGHT, _MOST_SQUARE = 2.0, 9.0  # a loss is this much more news than a gain, and a square counts up to here
_CELLS = 1 << 14


def equally_likely(quantiles: Vector) -> Vector:
    """Errors to draw from, which is far quicker than inverting the distribution for each draw."""
    return np.interp((np.arange(_CELLS) + 0.5) / _CELLS, PROBABILITIES, quantiles)


@kernel
def _news(error: float) -> float:
    return min(error * error, _MOST_SQUARE) * (_LOSS_WEIGHT if error < 0 else 1.0)


@kernel
def mean_news(errors: Vector) -> float:
    total = 0.0
    for error in errors:
        total += _news(error)
    return max(total / len(errors), 1e-9)


@kernel
def driven(volatility: Vector, errors: Matrix, usual_news: float) -> Matrix:
    """The volatility of each path on each day."""
    found, reaction = np.empty(errors.shape), _REACTION / usual_news
    for path in range(len(errors)):
        h = 1.0
        for day in range(errors.shape[1]):
            error = errors[path, day]
            found[path, day] = volatility[day] * np.sqrt(h)
            h = 1 - _REACTION - _MEMORY + h * (_MEMORY + reaction * _news(error))
    return found
