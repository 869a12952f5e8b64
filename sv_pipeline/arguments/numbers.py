"""A user's values as floats, and the signs that they are prices and not returns."""

from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError
from sv_pipeline.numerics.kernel import Matrix, Vector

PRICES = "look like prices, since nearly all are positive. Pass returns: np.log(prices).diff()"
NO_FRACTION = 0.25  # a typical daily volatility above this means that the returns are in percent

_FEWEST_TO_TELL = 30
_MOSTLY = 0.95
_LEAST_PRICE = 0.05  # above a day's interest, even in percent


def as_numbers(name: str, values: Any, *, booleans: bool = False) -> np.ndarray:
    """Floats of the same shape, with NaN for a missing value."""
    try:
        if values is None:
            raise TypeError("it is None")
        labelled = isinstance(values, pd.Series | pd.DataFrame)
        values = values if labelled else np.asarray(values)
        kinds = set(values.dtypes) if isinstance(values, pd.DataFrame) else [values.dtype]
        for kind in kinds:
            if kind.kind in "Mm":
                raise TypeError("dates belong in the index")
            if kind.kind == "c" or (kind.kind == "b" and not booleans):
                raise TypeError(f"it holds {kind}")
        if not labelled:
            return np.asarray(values, dtype=float)
        plain = all(isinstance(kind, np.dtype) for kind in kinds)
        return values.to_numpy(dtype=float) if plain else values.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise UserError(f"{name} must be numbers: {error}.") from None


def price_rows(values: Matrix) -> list[int]:
    """The rows that hold prices: all their values are positive, or they move like a price."""
    sample = values[:, :: max(values.shape[1] // 64, 1)]
    suspects = np.flatnonzero(4 * (sample < 0).sum(axis=1) <= (sample > 0).sum(axis=1))  # returns seldom get further
    return [row for row in suspects.tolist() if _all_positive(values[row]) or moves_like_a_price(values[row])]


def _all_positive(values: Vector) -> bool:
    known = values[np.isfinite(values)]
    return len(known) >= _FEWEST_TO_TELL and 0 < known.min() < known.max()


def moves_like_a_price(values: Vector) -> bool:
    """Whether the values stay near a positive level from one to the next.

    Files mark a missing price by a zero or a negative number, so those do not clear a series. The returns of a money
    market fund are seldom negative either, but they are tiny and often zero.
    """
    known = values[np.isfinite(values)]
    positive = known[known > 0]
    if len(known) < _FEWEST_TO_TELL or len(positive) < _MOSTLY * np.count_nonzero(known) or len(set(positive)) <= 10:
        return False
    level = np.median(positive)
    steady = np.median(np.abs(np.diff(positive))) < 0.2 * level
    return bool(steady and (level > _LEAST_PRICE or (known.min() == 0 and len(positive) >= _MOSTLY * len(known))))
