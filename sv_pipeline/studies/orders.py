"""`sv.monte_carlo_test` and `sv.select_order`: which coefficients of an SV(p) model the returns support."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sv_pipeline.arguments.returns import one_series
from sv_pipeline.errors import UserError, require_choice, require_count, require_share
from sv_pipeline.models import table
from sv_pipeline.models.base import Model, Sample, Status
from sv_pipeline.models.sv.family import StochasticVolatility
from sv_pipeline.models.sv.moments.closed_forms import ClosedForm
from sv_pipeline.models.sv.moments.monte_carlo import local_test
from sv_pipeline.models.sv.qml import KalmanQml
from sv_pipeline.numerics.kernel import Vector
from sv_pipeline.studies.likelihood_ratio import likelihood_ratio_test

_MOST_DRAWS = 1_000_000
_ESTIMATORS = ("sv_warma", "sv_edv", "sv_qml")


class OrderChoice(NamedTuple):
    """The order that `sv.select_order` chose, and the evidence for it.

    Attributes
    ----------
    order : int
        The chosen order.
    table : pandas.DataFrame
        A row for each order that was tried, with its estimates, and the statistic and p_value of its last coefficient.
        The likelihood ratio has none at order 1.

    Examples
    --------
    >>> returns = sv.simulate("sv_qml", {"mu": 0, "phi": 0.9, "sigma": 1}, 2000)
    >>> list(sv.select_order(returns, max_order=2, draws=19).table.index)
    [1, 2]
    """

    order: int
    table: pd.DataFrame


def monte_carlo_test(
    returns: Any,
    model: str = "sv_warma",
    *,
    parameters: str | Sequence[str] | None = None,
    draws: int = 999,
    seed: int = 0,
    mean: str = "demean",
    **options: Any,
) -> pd.DataFrame:
    """Test whether each coefficient of an SV(p) model is zero, by a local Monte Carlo test.

    For a closed-form estimator the statistic is Ahsan and Dufour's: the unrestricted estimate over its standard error.
    For sigma, it is that of sigma². For "sv_qml" it is the quasi-likelihood ratio, which tests the last phi alone.

    Parameters
    ----------
    returns : Series or array
        Log returns, oldest first, in any unit.
    model : {"sv_warma", "sv_edv", "sv_qml"}, default "sv_warma"
        The estimator, which settles the test.
    parameters : str or list of str, optional
        The parameters to test, one at a time. By default they are all that the estimator can test.
    draws : int, default 999
        The number of simulations of the null hypothesis.
    seed : int, default 0
        The seed of the simulations.
    mean : {"demean", "zero"}, default "demean"
        Whether the sample mean is taken out of the returns.
    **options
        The estimator's options, such as `order` and `lags`.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter: estimate, std_error, statistic, asymptotic_p_value, and the simulated p_value.

    Examples
    --------
    >>> returns = sv.simulate("sv_qml", {"mu": 0, "phi": 0.9, "sigma": 1}, 2000)
    >>> sv.monte_carlo_test(returns, parameters="phi", draws=99)["p_value"].to_dict()
    {'phi': 0.01}
    """
    require_count("draws", draws, most=_MOST_DRAWS)
    estimator = _estimator(model, options)
    if not (testable := _testable(estimator)):
        raise UserError("The likelihood ratio compares an order with the one below it. Give an order of 2 or more.")
    names = list(testable if parameters is None else [parameters] if isinstance(parameters, str) else parameters)
    for name in names:
        require_choice("parameter to test", name, testable)
    sample = _standardised(returns, mean, seed, estimator)
    estimates = _estimates(estimator, sample).loc[names]
    statistics, p_values = _test(estimator, sample, names, draws)
    scores = np.sqrt(statistics) if isinstance(estimator, KalmanQml) else statistics
    asymptotic = np.where(estimates.index == "sigma", ndtr(-scores), 2 * ndtr(-np.abs(scores)))
    return estimates.assign(statistic=statistics, asymptotic_p_value=asymptotic, p_value=p_values)


def select_order(
    returns: Any,
    model: str = "sv_warma",
    *,
    max_order: int = 4,
    level: float = 0.05,
    draws: int = 999,
    seed: int = 0,
    mean: str = "demean",
    **options: Any,
) -> OrderChoice:
    """Choose the order of an SV(p) model, raising it from 1 while a Monte Carlo test finds the new coefficient nonzero.

    Parameters
    ----------
    returns : Series or array
        Log returns, oldest first, in any unit.
    model : {"sv_warma", "sv_edv", "sv_qml"}, default "sv_warma"
        The estimator, which settles the test, as in `monte_carlo_test`. "sv_qml" has the more power where the
        volatility is persistent, but takes heavy tails for a higher order; docs/estimators.md compares them.
    max_order : int, default 4
        The highest order to try.
    level : float, default 0.05
        The significance level of each test.
    draws : int, default 999
        The number of simulations in each test.
    seed : int, default 0
        The seed of the simulations.
    mean : {"demean", "zero"}, default "demean"
        Whether the sample mean is taken out of the returns.
    **options
        The estimator's options other than `order`, such as `lags`.

    Returns
    -------
    OrderChoice
        The chosen `order`, and a `table` with each order's estimates and test.

    Examples
    --------
    >>> returns = sv.simulate("sv_qml", {"mu": 0, "phi": 0.9, "sigma": 1}, 2000)
    >>> sv.select_order(returns, max_order=2, draws=99).order
    1
    """
    require_count("max_order", max_order, most=_estimator(model, {}).highest_order)
    require_count("draws", draws, most=_MOST_DRAWS)
    require_share("level", level, 1)
    if level * (draws + 1) < 1:
        raise UserError(f"With {draws} draws no test can reject at the level {level:g}. Take more draws.")
    if "order" in options:
        raise UserError("select_order tries each order in turn. Give max_order, not order.")
    rows, chosen = {}, 1
    for order in range(1, max_order + 1):
        estimator = _estimator(model, options | {"order": order})
        sample = _standardised(returns, mean, seed, estimator)
        estimates = _estimates(estimator, sample)["estimate"].rename({"phi": "phi_1"})
        statistic = p_value = np.nan
        if estimator.names[order] in _testable(estimator):
            (statistic,), (p_value,) = _test(estimator, sample, [estimator.names[order]], draws)
        rows[order] = {**estimates, "statistic": statistic, "p_value": p_value}
        if chosen == order - 1 and p_value <= level:
            chosen = order
    columns = list(rows[max_order])
    return OrderChoice(chosen, pd.DataFrame(rows.values(), pd.Index(rows, name="order"), columns))


def _estimator(name: str, options: dict[str, Any]) -> ClosedForm | KalmanQml:
    require_choice("closed-form or quasi-likelihood estimator", name, _ESTIMATORS)
    model = table.build(name, **options)
    assert isinstance(model, ClosedForm | KalmanQml)
    return model


def _testable(model: ClosedForm | KalmanQml) -> tuple[str, ...]:
    if isinstance(model, KalmanQml):
        return (model.names[model.order],) if model.order > 1 else ()
    return model.names[1:]


def _test(model: ClosedForm | KalmanQml, row: Sample, names: Sequence[str], draws: int) -> tuple[Vector, Vector]:
    """The statistic and the p-value of each named parameter."""
    if isinstance(model, ClosedForm):
        return local_test(model, row, names, draws)
    statistic, p_value = likelihood_ratio_test(model, row, draws)
    return np.full(len(names), statistic), np.full(len(names), p_value)


def _standardised(returns: Any, mean: str, seed: int, model: Model) -> Sample:
    require_choice("mean", mean, ("demean", "zero"))
    require_count("seed", seed, least=0)
    values = one_series(returns).values[0]
    values = values[~np.isnan(values)]
    if len(values) < model.least_returns or np.ptp(values) == 0:
        raise UserError(f"The test needs at least {model.least_returns} returns, which must not all be the same.")
    centre = values.mean() if mean == "demean" else 0.0
    scale = np.sqrt(np.mean((values - centre) ** 2))
    return Sample(
        (values[None] - centre) / scale, np.array([len(values)]), np.array([-centre / scale]), np.array([seed])
    )


def _estimates(model: StochasticVolatility, sample: Sample) -> pd.DataFrame:
    """The estimates and standard errors of phi and sigma. They have no unit, unlike mu, which is left out."""
    found = model.estimate(sample)
    if found.status[0] == Status.FAILED:
        raise UserError(f"There is no estimate of order {model.order} to test: {found.messages[0]}.")
    errors = np.sqrt(np.diag(model.covariance(sample, found)[0]))
    names = pd.Index(model.names, name="parameter")
    return pd.DataFrame({"estimate": found.params[0], "std_error": errors}, names).drop("mu")
