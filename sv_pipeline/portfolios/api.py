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
from sv_pipeline.fitting.user_paths import as_requested, in_units
from sv_pipeline.fitting.windows import windows_of
from sv_pipeline.models.base import Paths
from sv_pipeline.models.table import build
from sv_pipeline.numerics.kernel import Array, Integers, Matrix
from sv_pipeline.numerics.seeds import generator
from sv_pipeline.portfolios.aggregate import Univariate
from sv_pipeline.portfolios.by_asset import allocate
from sv_pipeline.portfolios.fit import PortfolioFit
from sv_pipeline.portfolios.fitted_assets import FittedAssets, dates_for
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
    """Fit a multivariate model to the returns of several assets. The result gives the risk of any weights.

    By default everything is fitted on all the returns. To repeat a figure that the pipeline stored, pass the `window`,
    `refit` and `min_window` of its pipeline.toml. docs/portfolios.md has the equations.

    Parameters
    ----------
    returns : DataFrame or 2-D array
        Log returns, oldest first, with a column for each asset. An asset may lack some days.
    model : {"msv", "ccc", "dcc", "historical", "aggregate"}, default "msv"
        Multivariate stochastic volatility; constant or dynamic conditional correlation; historical simulation; or a
        univariate model of the returns that the weights would have had.
    percent : bool, default False
        Whether the returns are in percent. The fit is the same, but a portfolio's risk depends on the unit.
    window : int, optional
        Fit each asset on its own last `window` returns, and the correlations on the last `window` days.
    refit : {"daily", "weekly", "monthly", "quarterly", "yearly"}, optional
        Fit each asset as of its first close in the newest such period, and filter its later returns.
    min_window : int, default 250
        With `refit`, the number of returns at which a young asset is first fitted.
    **options
        `margins` names each asset's own model, and `univariate` the model under "aggregate". `paths` is how many paths
        are simulated for a horizon beyond one day. Other options, such as `dist` and `order`, go to the margins.

    Returns
    -------
    PortfolioFit
        The parameters, correlations, covariance forecasts, VaR and ES, in the units of the returns.

    Examples
    --------
    >>> paths = sv.simulate("garch", {"omega": 5e-6, "alpha": 0.1, "beta": 0.85}, 1000, paths=2)
    >>> fit = sv.fit_portfolio(pd.DataFrame(paths.T, columns=["A", "B"]), "ccc")
    >>> fit.risk({"A": 0.5, "B": 0.5}).value_at_risk < fit.risk({"A": 1}).value_at_risk
    True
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
    records = fit_windows(spec, windows_of(own_windows, dates := dates_for([spec], frame)), alphas=[0.05])
    if "failed" in records.status:
        row = records.status.index("failed")
        raise UserError(f"The fit of {frame.columns[row]} failed: {records.message[row]}. Leave it out.")
    groups = stored_groups(spec, records.states, levels=1)
    joint = Joint.of(choice.dependence, groups, values, since_fit, window, covariates=dates)
    fitted = FittedAssets(joint, frame, 100.0 if percent else 1.0, len(frame), since_fit, univariate)
    return PortfolioFit(choice, records, fitted)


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
    *,
    volatility: bool = False,
    **options: Any,
) -> Array | Paths:
    """Simulate returns from a multivariate stochastic-volatility model, starting from its stationary distribution.

    Parameters
    ----------
    params : DataFrame or dict of lists
        A row for each asset, with `mu` and `phi` (or `phi_1`, `phi_2`...), and optionally `rho`, `nu` and `mean`.
    correlation : matrix
        The correlations of the shocks to the returns.
    volatility_covariance : matrix
        The covariances of the shocks to the log variances. Its diagonal holds each asset's sigma².
    days : int
        The length of each path.
    seed : int or None, default 0
        The seed of the random draws. None gives new draws each time.
    paths : int, optional
        The number of independent paths.
    volatility : bool, default False
        Whether to give the volatility behind each return too, which is the hidden `exp(h / 2)`.
    **options
        The options of each asset's SV model, such as `order`. By default they follow from the columns of `params`.

    Returns
    -------
    numpy.ndarray or Paths
        The returns, of shape (days, assets), or (paths, days, assets) if `paths` is given.
        With `volatility=True` the result has the attributes `returns` and `volatility`, each of that shape.

    Examples
    --------
    >>> params = {"mu": [-9, -8], "phi": [0.95, 0.9]}
    >>> sv.simulate_msv(params, [[1, 0.5], [0.5, 1]], [[0.1, 0.05], [0.05, 0.1]], days=250).shape
    (250, 2)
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
    return as_requested(in_units(found, np.asarray(rows.get("mean", 0.0))), paths, volatility)


def minimum_variance(
    covariance: Any, target: float | None = None, *, means: Any = None, long_only: bool = False
) -> pd.Series:
    """Find the weights of least variance that sum to one.

    Parameters
    ----------
    covariance : DataFrame or matrix
        The covariance matrix of the assets' returns.
    target : float, optional
        The expected return that the weights must have. It needs `means`.
    means : mapping, Series or sequence, optional
        Each asset's expected return.
    long_only : bool, default False
        Whether negative weights are ruled out.

    Returns
    -------
    pandas.Series
        The weights, by asset.

    Examples
    --------
    >>> sv.minimum_variance([[1, 0], [0, 4]]).round(2).tolist()
    [0.8, 0.2]
    """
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
