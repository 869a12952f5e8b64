"""Numbers by asset, as users of the Python API pass them and get them back."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.errors import UserError, require_choice
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.portfolios.allocation import minimum_variance


def by_asset(name: str, given: Any, assets: pd.Index, absent: float = np.nan) -> Vector:
    """A number for each asset, from a mapping, a Series or a sequence in their order."""
    if isinstance(given, Mapping | pd.Series):
        for asset in set(given.keys()).difference(assets):
            require_choice("asset", asset, assets)
        given = [given.get(asset, absent) for asset in assets]
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(assets),) or not np.isfinite(values).all():
        raise UserError(f"{name} must hold a finite number for each of the {len(assets)} assets.")
    return values


def allocate(covariance: Matrix, assets: pd.Index, means: Any, target: float | None, long_only: bool) -> pd.Series:
    if target is not None and not (isinstance(target, Real) and np.isfinite(target)):
        raise UserError(f"target must be an expected return, not {target!r}.")
    weights = minimum_variance(covariance, by_asset("means", means, assets), target, long_only)
    return pd.Series(weights, assets, name="weight")
