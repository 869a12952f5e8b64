"""`fit_portfolio`, `simulate_msv` and `minimum_variance`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.dates import day_numbers
from sv_pipeline.arguments.returns import asset_returns
from sv_pipeline.days import period_start
from sv_pipeline.errors import UserError, require_choice, require_count, require_size
from sv_pipeline.fitting.api import checked_params
from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.spec import specify
from sv_pipeline.fitting.windows import windows_of
from sv_pipeline.models.table import build
from sv_pipeline.numerics.kernel import Array, Integers, Matrix
from sv_pipeline.numerics.seeds import generator
from sv_pipeline.portfolios.aggregate import Univariate
from sv_pipeline.portfolios.fit import PortfolioFit, allocate
from sv_pipeline.portfolios.joint import LEAST_RETURNS, Joint
from sv_pipeline.portfolios.margins import stored_groups
from sv_pipeline.portfolios.msv import simulate_stationary
from sv_pipeline.portfolios.table import OPTIONS, PortfolioModel


def fit_portfolio(
    returns: Any,
    model: str = "msv",
    *,
    percent: bool = False,
    window: int | None = None,
    refit: str | None = None,
    min_window: int = 250,
    **options: Any,
) -> PortfolioFit:
    """Fit "msv", "ccc", "dcc", "historical" or "aggregate" to log returns with a column for each asset, oldest first.

    `margins` names each asset's own model, and other options, such as `dist` and `order`, go to it. Say `percent=True`
    for returns in percent: the fit is the same, but a book's risk depends on the unit.

    `window`, `refit` and `min_window` mean what they do in pipeline.toml, and repeat the pipeline's fit of the last
    day. Each asset's model is then fitted on its own last `window` returns, at its first close in its newest `refit`
    period, and the correlations on the last `window` days. By default everything is fitted on all the returns.
    """
    choice = PortfolioModel.of(model, {option: options.pop(option) for option in OPTIONS if option in options})
    spec, frame = specify(choice.margins, **options), asset_returns(returns)
    choice.require_suited(spec)
    univariate = Univariate.named(choice.univariate) if choice.univariate else None
    values = np.ascontiguousarray(frame.to_numpy().T)
    window = len(frame) if window is None else window
    require_count("window", window, LEAST_RETURNS)
    require_count("min_window", min_window, LEAST_RETURNS)
    for name, count in frame.iloc[-window:].count().items():
        if count < LEAST_RETURNS:
            raise UserError(f"{name} has {count} returns, and needs {LEAST_RETURNS}. Leave it out.")

    since_fit = np.zeros(len(values), np.int64) if refit is None else _returns_since_refit(frame, refit, min_window)
    to_come = frame.count().to_numpy()[:, None] - (~np.isnan(values)).cumsum(axis=1) - since_fit[:, None]
    own_windows = np.where((to_come >= 0) & (to_come < window), values, np.nan)
    records = fit_windows(spec, windows_of(own_windows), alphas=[0.05])
    if "failed" in records.status:
        row = records.status.index("failed")
        raise UserError(f"The fit of {frame.columns[row]} failed: {records.message[row]}. Leave it out.")
    groups = stored_groups(spec, records.states, levels=1)
    joint = Joint.of(choice.dependence, groups, values, since_fit, window)
    return PortfolioFit(choice, joint, records, frame, 100.0 if percent else 1.0, len(frame), since_fit, univariate)


def _returns_since_refit(frame: pd.DataFrame, refit: str, min_window: int) -> Integers:
    """For each asset, how many returns it has had since the close at which the pipeline last fitted it."""
    require_choice("refit period", refit, ("daily", "weekly", "monthly", "quarterly", "yearly"))
    days, counts = day_numbers(frame.index), []
    for present in frame.notna().to_numpy().T:
        own = days[present]
        opening = np.searchsorted(own, period_start(own[-1:], refit)[0])
        counts.append(max(len(own) - max(opening + 1, min_window), 0))
    return np.array(counts, np.int64)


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
