"""Which forecasts are best: losses, Diebold and Mariano's test, and the model confidence set."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from math import ceil, isqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from sv_pipeline.arguments.alignment import complete_days, lined_up
from sv_pipeline.errors import UserError, require_choice, require_count, require_level, require_size
from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.risk import rolled
from sv_pipeline.risk.backtests import fz_loss, tick_loss
from sv_pipeline.risk.confidence_set import DRAWS, confidence_set_p_values
from sv_pipeline.risk.summary import Summarised, Summary

LEAST_DAYS = 10


class Difference(NamedTuple):
    """The result of Diebold and Mariano's test.

    Attributes
    ----------
    statistic : float
        The t ratio of the mean difference in loss. A negative one favours the first forecasts.
    p_value : float
        The two-sided p-value.

    Examples
    --------
    >>> losses = np.random.default_rng(0).exponential(size=100)
    >>> sv.diebold_mariano(losses, losses)
    Difference(statistic=0.0, p_value=1.0)
    """

    statistic: float
    p_value: float


def qlike_loss(returns: Array, volatility: Array) -> Array:
    """log σ² + r² / σ², least at the true variance (Patton 2011) and finite for a return of zero."""
    sigma = np.where(volatility > 0, volatility, np.nan)
    return 2 * np.log(sigma) + (returns / sigma) ** 2


def rmsfe(actual: Any, forecast: Any) -> float:
    """Compute the root mean squared forecast error, over the days that have both values.

    Parameters
    ----------
    actual : Series or array
        The values that were realised.
    forecast : Series or array
        `forecast[t]` is the forecast of `actual[t]`.

    Returns
    -------
    float

    Examples
    --------
    >>> sv.rmsfe([1, 2, 3, 4], [2, 1, 4, 3])
    1.0
    """
    days = complete_days(lined_up({"actual": actual, "forecast": forecast}))
    return float(np.sqrt(np.mean((days["actual"] - days["forecast"]) ** 2)))


def diebold_mariano(first: Any, second: Any, horizon: int = 1, lags: int | None = None) -> Difference:
    """Test whether two forecasts have the same mean loss, by Diebold and Mariano's test.

    It has Newey and West's variance, and the small-sample correction of Harvey, Leybourne and Newbold (1997).

    Parameters
    ----------
    first, second : Series or array
        Each forecast's loss on each day.
    horizon : int, default 1
        How many days ahead the forecasts were made.
    lags : int, optional
        The lags in the variance. By default it is the larger of n^(1/3) and 2 (horizon - 1), for n days.

    Returns
    -------
    Difference
        The statistic, which is negative if `first` is better, and its two-sided p-value.

    Examples
    --------
    >>> first, second = np.random.default_rng(0).exponential([1, 2], size=(250, 2)).T
    >>> statistic, p_value = sv.diebold_mariano(first, second)
    >>> statistic < 0 and p_value < 0.01
    True
    """
    require_count("horizon", horizon)
    days = complete_days(lined_up({"first": first, "second": second}), max(LEAST_DAYS, 2 * horizon))
    return compare_losses(days["first"].to_numpy(), days["second"].to_numpy(), horizon, lags)


def compare_losses(first: Vector, second: Vector, horizon: int = 1, lags: int | None = None) -> Difference:
    """`diebold_mariano`, for losses that are known to line up and to have no gap."""
    gaps, n = first - second, len(first)
    lags = max(ceil(n ** (1 / 3)), 2 * (horizon - 1)) if lags is None else lags
    require_count("lags", lags, least=0)
    if np.abs(gaps).max() <= 1e-12 * max(np.abs(first).max(), np.abs(second).max()):
        return Difference(0.0, 1.0)
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    with np.errstate(divide="ignore"):
        statistic = gaps.mean() / np.sqrt(_long_run_variance(gaps, lags) / (n * correction))
    return Difference(float(statistic), float(2 * stdtr(n - 1, -abs(statistic))))


def _long_run_variance(terms: Vector, lags: int) -> float:
    """Newey and West's estimate of n times the variance of the mean of `terms`."""
    centred = terms - terms.mean()
    used = range(1, min(lags, len(terms) - 1) + 1)
    covariances = sum((1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in used)
    return float(centred @ centred + 2 * covariances) / len(terms)


def model_confidence_set(losses: Any, *, draws: int = DRAWS, block: int | None = None, seed: int = 0) -> pd.Series:
    """Find the models that cannot be told from the best one (Hansen, Lunde and Nason 2011, the range statistic).

    Days are resampled in circular blocks. Few blocks give a noisy standard error, so the resampled ratios are widened
    to the t distribution of that many block means.

    Parameters
    ----------
    losses : DataFrame, dict or 2-D array
        Each day's loss, with a column for each model.
    draws : int, default 2000
        The number of bootstrap samples.
    block : int, optional
        The days in a block. By default it is the square root of the number of days.
    seed : int, default 0
        The seed of the resampling.

    Returns
    -------
    pandas.Series
        Each model's p-value. The models above 0.05 form the 95% confidence set.

    Examples
    --------
    >>> good, bad = np.random.default_rng(0).exponential([1, 2], size=(250, 2)).T
    >>> (sv.model_confidence_set({"good": good, "bad": bad}) > 0.05).to_dict()
    {'good': True, 'bad': False}
    """
    days = complete_days(lined_up(_by_model("losses", losses)), LEAST_DAYS)
    block = isqrt(len(days)) if block is None else block
    require_count("draws", draws, 100, 1_000_000)
    require_count("block", block, most=len(days) // 2)
    require_count("seed", seed, least=0)
    require_size(draws=draws, blocks=len(days) // block)
    require_size(draws=draws, pairs_of_models=days.shape[1] ** 2)
    return pd.Series(confidence_set_p_values(days.to_numpy(), draws, block, seed), days.columns, name="p_value")


def _usual_p_values(days: pd.DataFrame) -> Vector:
    """Those of `model_confidence_set` with its defaults. Losses that have no gap are spared its slow alignment."""
    losses = days.to_numpy(float)
    if len(days) < LEAST_DAYS or days.shape[1] > 50 or not np.isfinite(losses).all():
        return model_confidence_set(days).to_numpy()
    return confidence_set_p_values(losses)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Summarised):
    """The losses of several models on the same days, as `sv.compare` returns them. Printing it shows its summary.

    Attributes
    ----------
    losses : dict of str to DataFrame
        Each day's loss, with a column for each model. The keys are those of "tick", "fz", "qlike" and "squared_error"
        that the forecasts allow.
    untested : tuple of str
        The losses whose p-values are NaN because no model had a hit.

    Examples
    --------
    >>> returns = np.random.default_rng(0).standard_normal(250)
    >>> comparison = sv.compare(returns, {"right": np.full(250, 1.645), "high": np.full(250, 4.0)}, alpha=0.05)
    >>> comparison.table["tick"].idxmin()
    'right'
    """

    losses: dict[str, pd.DataFrame]
    untested: tuple[str, ...] = ()

    @cached_property
    def table(self) -> pd.DataFrame:
        """The mean losses, with a row for each model; lower is better. "rmsfe" is the root mean squared error."""
        means = {loss: np.nanmean(days.to_numpy(float), axis=0) for loss, days in self.losses.items()}
        if "squared_error" in means:
            means["rmsfe"] = np.sqrt(means.pop("squared_error"))
        return self._by_model(means)

    @cached_property
    def confidence_set(self) -> pd.DataFrame:
        """The p-values of `sv.model_confidence_set`, with a row for each model and a column for each loss."""
        return self._by_model(
            {
                loss: np.full(days.shape[1], np.nan) if loss in self.untested else _usual_p_values(days)
                for loss, days in self.losses.items()
            }
        )

    def _by_model(self, columns: dict[str, Vector]) -> pd.DataFrame:
        models = next(iter(self.losses.values())).columns.rename("model")
        return pd.DataFrame(np.column_stack([*columns.values()]), models, [*columns])

    def diebold_mariano(self, loss: str = "tick") -> pd.DataFrame:
        """Run `sv.diebold_mariano` on each pair of models.

        Parameters
        ----------
        loss : {"tick", "fz", "qlike", "squared_error"}, default "tick"
            The loss to compare.

        Returns
        -------
        pandas.DataFrame
            A row for each model and rival, with the statistic, which is negative if the model is better, and p_value.

        Examples
        --------
        >>> float(comparison.diebold_mariano().loc[("right", "high"), "statistic"]) < 0
        True
        """
        require_choice("loss", loss, self.losses)
        days = self.losses[loss]
        rows = [(model, rival, *diebold_mariano(days[model], days[rival])) for model, rival in permutations(days, 2)]
        table = pd.DataFrame(rows, columns=["model", "rival", *Difference._fields]).set_index(["model", "rival"])
        return table.assign(p_value=np.nan) if loss in self.untested else table

    def summary(self) -> Summary:
        """Summarise the mean losses and the model confidence set.

        Returns
        -------
        str
            Text, which a notebook shows as tables.

        Examples
        --------
        >>> comparison.summary().splitlines()[0]
        'Comparison of 2 models'
        """
        return Summary.of(
            f"Comparison of {len(self.table)} models",
            "Mean losses; lower is better.",
            self.table.reset_index(),
            "P-values of the model confidence set; a model above 0.05 cannot be told from the best.",
            self.confidence_set.reset_index(),
            "No model had a hit, so the lowest VaR wins by default and is not tested." if self.untested else "",
        )


def compare(
    returns: Any,
    value_at_risk: Any = None,
    alpha: float = rolled.DEFAULT_LEVEL,
    *,
    expected_shortfall: Any = None,
    volatility: Any = None,
) -> Comparison:
    """Score several models' forecasts on the days that all of them cover.

    Each kind of forecast is a frame or a dict with a column for each model. Its row t is the forecast for `returns[t]`.

    Parameters
    ----------
    returns : Series, array, or dict of results of `rolling`
        The returns that were realised. Results of `rolling`, by model, hold their forecasts too, and need `alpha` only
        to choose among several levels. At a horizon of h days every h-th day is used, and for several series a day's
        loss is their mean.
    value_at_risk : DataFrame or dict, optional
        Forecasts of VaR, as positive losses. They are scored by the tick loss.
    alpha : float, default 0.01
        The tail probability of the VaR and ES.
    expected_shortfall : DataFrame or dict, optional
        Forecasts of ES. They are scored together with the VaR, by the Fissler-Ziegel loss.
    volatility : DataFrame or dict, optional
        Forecasts of volatility. They are scored by QLIKE, and by the squared error of the variance against the squared
        return.

    Returns
    -------
    Comparison
        The losses, the model confidence set, and pairwise tests.

    Examples
    --------
    >>> returns = sv.simulate("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, 1000)
    >>> forecasts = {name: sv.rolling(returns, name, start=500) for name in ("garch", "historical")}
    >>> sv.compare(forecasts).table["qlike"].idxmin()
    'garch'
    """
    if rolled.is_rolled(returns):
        raise UserError("compare takes the results of rolling in a dict by model, such as {'garch': one, 'sv': other}.")
    if isinstance(returns, Mapping) and returns and all(map(rolled.is_rolled, returns.values())):
        if any(each is not None for each in (value_at_risk, expected_shortfall, volatility)):
            raise UserError("The results of rolling hold their forecasts. Pass them alone, or with alpha by keyword.")
        return _of_rolled(returns, alpha)
    alpha = require_level(alpha)
    if value_at_risk is None and (volatility is None or expected_shortfall is not None):
        raise UserError("Give value_at_risk, volatility or both; expected_shortfall needs value_at_risk.")
    given = {"value_at_risk": value_at_risk, "expected_shortfall": expected_shortfall, "volatility": volatility}
    forecasts = {kind: _by_model(kind, models) for kind, models in given.items() if models is not None}
    models = list(next(iter(forecasts.values())))
    for kind, columns in forecasts.items():
        if set(columns) != set(models):
            raise UserError(f"{kind} has the models {list(columns)}, but should have {models}.")
    inputs = {f"{kind} of {model!r}": columns[model] for kind, columns in forecasts.items() for model in models}
    days = complete_days(lined_up({"returns": returns} | inputs), LEAST_DAYS)
    risk = dict(zip(forecasts, np.hsplit(days.to_numpy()[:, 1:], len(forecasts)), strict=True))
    return score(days["returns"], pd.Index(models), alpha, **risk)


def score(
    returns: pd.Series,
    models: pd.Index,
    alpha: float = 0.01,
    value_at_risk: Matrix | None = None,
    expected_shortfall: Matrix | None = None,
    volatility: Matrix | None = None,
) -> Comparison:
    """`compare`, for forecasts [day, model] that are known to line up with the returns and to have no gap."""
    outcomes, losses, quiet = returns.to_numpy()[:, None], {}, False
    if value_at_risk is not None:
        losses["tick"], quiet = tick_loss(outcomes, value_at_risk, alpha), (outcomes >= -value_at_risk).all()
        if expected_shortfall is not None:
            losses["fz"] = fz_loss(outcomes, value_at_risk, expected_shortfall, alpha)
    if volatility is not None:
        losses["qlike"] = qlike_loss(outcomes, volatility)
        losses["squared_error"] = (outcomes**2 - volatility**2) ** 2
    frames = {loss: pd.DataFrame(values, returns.index, models) for loss, values in losses.items()}
    for loss, kind in (("fz", "expected_shortfall"), ("qlike", "volatility")):
        if loss in frames and np.isnan(losses[loss]).any():
            frames[loss] = frames[loss].dropna()
            if (days := len(frames[loss])) < LEAST_DAYS:
                raise UserError(f"{kind} must be positive, but only {days} days have it so for every model.")
    return Comparison(frames, tuple(loss for loss in frames if quiet and loss in ("tick", "fz")))


def _of_rolled(models: Mapping[Any, pd.DataFrame], alpha: float) -> Comparison:
    levels = set.intersection(*(set(rolled.levels_of(rows)) for rows in models.values()))
    alpha = levels.pop() if alpha is rolled.DEFAULT_LEVEL and len(levels) == 1 else require_level(alpha)
    horizon, parts = rolled.horizon_of(list(models.values())), []
    for rows in rolled.by_ticker_and_model(models):
        outcomes, forecasts = rolled.side_by_side(rows, alpha)
        parts.append(compare(outcomes, alpha=alpha, **forecasts))
    means = {loss: pd.concat([part.losses[loss] for part in parts]).groupby(level=0).mean() for loss in parts[0].losses}
    order = rolled.by_day(next(iter(models.values()))).index.unique()
    apart = {loss: days.loc[order[order.isin(days.index)][::-horizon][::-1]] for loss, days in means.items()}
    return Comparison(apart, min((part.untested for part in parts), key=len))


def _by_model(name: str, columns: Any) -> dict[Any, Any]:
    if isinstance(columns, np.ndarray) and columns.ndim == 2:
        columns = dict(enumerate(columns.T))
    if isinstance(columns, pd.DataFrame) and columns.columns.has_duplicates:
        raise UserError(f"{name} has the model {columns.columns[columns.columns.duplicated()][0]!r} twice.")
    if not isinstance(columns, Mapping | pd.DataFrame) or len(columns.keys()) == 0:
        raise UserError(f"{name} must be a frame or a dict, with a column for each model.")
    return dict(columns.items())
