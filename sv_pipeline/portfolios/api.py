"""`fit_portfolio`, `simulate_msv` and `minimum_variance`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.returns import asset_returns
from sv_pipeline.errors import UserError, require_size
from sv_pipeline.fitting.api import checked_params
from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.spec import specify
from sv_pipeline.fitting.windows import windows_of
from sv_pipeline.models.table import build
from sv_pipeline.numerics.kernel import Array, Matrix
from sv_pipeline.numerics.seeds import generator
from sv_pipeline.portfolios.fit import PortfolioFit, allocate
from sv_pipeline.portfolios.joint import LEAST_RETURNS, Joint
from sv_pipeline.portfolios.margins import stored_groups
from sv_pipeline.portfolios.msv import simulate_stationary
from sv_pipeline.portfolios.table import OPTIONS, PortfolioModel


def fit_portfolio(returns: Any, model: str = "msv", *, percent: bool = False, **options: Any) -> PortfolioFit:
    """Fit "msv", "ccc", "dcc" or "historical" to log returns with a column for each asset, oldest first.

    `margins` names each asset's own model, and other options, such as `dist` and `order`, go to it. Say `percent=True`
    for returns in percent: the fit is the same, but a book's risk depends on the unit.
    """
    choice = PortfolioModel.of(model, {option: options.pop(option) for option in OPTIONS if option in options})
    spec, frame = specify(choice.margins, **options), asset_returns(returns)
    choice.require_suited(spec)
    values = np.ascontiguousarray(frame.to_numpy().T)
    for name, count in frame.count().items():
        if count < LEAST_RETURNS:
            raise UserError(f"{name} has {count} returns, and needs {LEAST_RETURNS}. Leave it out.")

    records = fit_windows(spec, windows_of(values), alphas=[0.05])
    if "failed" in records.status:
        row = records.status.index("failed")
        raise UserError(f"The fit of {frame.columns[row]} failed: {records.message[row]}. Leave it out.")
    groups = stored_groups(spec, records.states, levels=1)
    joint = Joint.of(choice.dependence, groups, values, np.zeros(len(values), np.int64), len(frame))
    return PortfolioFit(choice, joint, records, frame, 100.0 if percent else 1.0)


def simulate_msv(
    params: Any,
    correlation: Any,
    volatility_covariance: Any,
    days: int,
    seed: int | None = 0,
    paths: int | None = None,
    **options: Any,
) -> Array:
    """Returns, [day, asset], from the stationary distribution at the given parameters; with `paths`, one axis more.

    `params` has a row for each asset: `mu` and `phi` (or `phi_1`, `phi_2`...), and perhaps `rho`, `nu` and `mean`. The
    sigmas are the roots of the diagonal of `volatility_covariance`.
    """
    rows = pd.DataFrame(params)
    require_size(days=days, paths=1 if paths is None else paths, assets=max(len(rows), 1))
    returns = _definite("correlation", correlation, len(rows))
    shocks = _definite("volatility_covariance", volatility_covariance, len(rows))
    if not np.allclose(np.diagonal(returns), 1):
        raise UserError("correlation must have ones on its diagonal.")
    sigma = np.sqrt(np.diagonal(shocks))
    if "sigma" in rows and not np.allclose(rows["sigma"], sigma):
        raise UserError("sigma differs from the roots of the diagonal of volatility_covariance. Leave it out.")

    shape = {"order": max(sum(str(name).startswith("phi") for name in rows), 1)}
    if moving := sum(str(name).startswith("theta") for name in rows):
        shape["ma_order"] = moving
    if "rho" in rows or "nu" in rows:
        shape |= {"leverage": "rho" in rows, "dist": "t" if "nu" in rows else "normal"}  # type: ignore[dict-item]
    name = "sv_mcmc" if "dist" in shape else "sv_qml"  # the estimators that admit those shapes
    model: Any = build(name, **shape | options)
    given = rows.assign(sigma=sigma).drop(columns="mean", errors="ignore")
    processes = [model.process(checked_params("msv", model, dict(row))) for _, row in given.iterrows()]
    rng = generator(seed)
    found = simulate_stationary(processes, returns, shocks / np.outer(sigma, sigma), (paths or 1, days), rng)
    found += np.asarray(rows.get("mean", 0.0))
    return found if paths else found[0]


def minimum_variance(
    covariance: Any, target: float | None = None, *, means: Any = None, long_only: bool = False
) -> pd.Series:
    """The weights of least variance that sum to one. With a `target`, their expected return under `means` equals it."""
    frame = pd.DataFrame(covariance)
    if target is not None and means is None:
        raise UserError("A target return needs each asset's expected return. Pass means.")
    matrix = _definite("covariance", frame, len(frame))
    return allocate(matrix, frame.columns, np.zeros(len(frame)) if means is None else means, target, long_only)


def _definite(name: str, given: Any, size: int) -> Matrix:
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise UserError(f"{name} must be a matrix of numbers.") from None
    if not size or matrix.shape != (size, size):
        raise UserError(f"{name} must have a row and a column for each of {size} assets, not the shape {matrix.shape}.")
    symmetric = np.isfinite(matrix).all() and np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max()
    if not symmetric or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise UserError(f"{name} must be symmetric and positive definite.")
    return matrix
