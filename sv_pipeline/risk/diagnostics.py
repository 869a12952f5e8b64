"""`sv.diagnose`: tests of autocorrelation, clustering, leverage and normality, for returns or residuals."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc, ndtr, ndtri, stdtrit

from sv_pipeline.arguments.alignment import complete_days, lined_up
from sv_pipeline.errors import UserError, require_count
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.risk.summary import Summarised, Summary

_Z = float(ndtri(0.975))

FINDINGS = {
    "ljung_box": "autocorrelated, or volatility clusters",
    "ljung_box_robust": "autocorrelated",
    "ljung_box_squares": "volatility clusters",
    "arch_lm": "volatility clusters",
    "sign_bias": "the sign of a move predicts volatility",
    "negative_size_bias": "the size of a fall predicts volatility",
    "positive_size_bias": "the size of a rise predicts volatility",
    "joint_bias": "the last move predicts volatility",
    "jarque_bera": "not normal",
}


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Summarised):
    """The moments, correlations and tests of one series, as `sv.diagnose` returns them. Printing it shows its summary.

    Attributes
    ----------
    n : int
        The number of observations.
    skewness, kurtosis : float
        A normal distribution has 0 and 3.
    correlations : pandas.DataFrame
        A row for each lag k. The bands are half-widths at 95%.

        - `returns` is the autocorrelation. Its band around zero, `returns_band`, holds under GARCH.
        - `squares` is the autocorrelation of the squares. `squares_band`, around zero, holds if volatility does not
          cluster, as in a right model's residuals. `squares_margin`, around the estimate, holds under GARCH, though
          less well as tails get fatter.
        - `leverage` is the correlation of a return with the square k days later, and `leverage_band` lies around zero.
        - `after_rises` and `after_falls` correlate the size of a rise or a fall with the absolute return k days later.
    tests : pandas.DataFrame
        A row for each test, with its statistic, p_value and verdict.

    Examples
    --------
    >>> found = sv.diagnose(np.random.default_rng(0).standard_normal(1000))
    >>> round(found.kurtosis)
    3
    """

    n: int
    skewness: float
    kurtosis: float
    correlations: pd.DataFrame
    tests: pd.DataFrame

    def summary(self) -> Summary:
        """Summarise the moments, the tests and the main correlations.

        Returns
        -------
        str
            Text, which a notebook shows as tables.

        Examples
        --------
        >>> found.summary().splitlines()[0]
        'Diagnostics of 1,000 observations'
        """
        return Summary.of(
            f"Diagnostics of {self.n:,} observations",
            f"Skewness {self.skewness:.3g}, kurtosis {self.kurtosis:.3g} (a normal distribution has 0 and 3).",
            self.tests.reset_index(),
            self.correlations[["returns", "returns_band", "squares", "squares_band", "leverage"]]
            .round(3)
            .reset_index(),
        )


def diagnose(series: Any, lags: int = 10) -> Diagnostics:
    """Test a series for autocorrelation, volatility clustering, leverage and normality.

    The tests are Ljung and Box's, Engle's ARCH-LM, Engle and Ng's sign bias, and Jarque and Bera's.

    Parameters
    ----------
    series : Series or array
        Returns, or a fit's residuals. Missing values are left out.
    lags : int, default 10
        The number of lags in the correlations and the tests.

    Returns
    -------
    Diagnostics
        The moments, the correlations by lag, and the tests with their verdicts at 5%.

    Examples
    --------
    >>> returns = sv.simulate("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, 3000)
    >>> sv.diagnose(returns).tests.loc["arch_lm", "verdict"]
    'rejected: volatility clusters'
    """
    require_count("lags", lags)
    values = complete_days(lined_up({"series": series}), least=2 * lags + 10)["series"].to_numpy()
    if np.ptp(values) == 0:
        raise UserError("The series is constant, so it has no correlations to diagnose.")
    x, squares = _with_squares(values)
    n, (skewness, kurtosis) = len(x), _shape(x)
    tests = {
        "ljung_box": _ljung_box(x, lags),
        "ljung_box_robust": _robust_portmanteau(x, lags),
        "ljung_box_squares": _ljung_box(squares, lags),
        "arch_lm": _arch_lm(squares, lags),
        **_sign_bias(x, squares),
        "jarque_bera": _chi2(n * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24), 2),
    }
    table = pd.DataFrame(tests, index=["statistic", "p_value"]).T.rename_axis("test")
    table["verdict"] = [_verdict(test, p_value) for test, p_value in table.p_value.items()]
    return Diagnostics(n, skewness, kurtosis, _correlations(x, squares, lags), table)


class ResidualChecks(NamedTuple):
    """The part of `Diagnostics` that says whether a model has left a pattern in its residuals."""

    skewness: float
    kurtosis: float
    p_values: dict[str, float]  # by test
    clustering: Vector  # the autocorrelation of the squares, from lag 1 on
    band: float  # its half-width around zero, at 95%


def check_residuals(values: Vector, lags: int) -> ResidualChecks:
    """For finite values that are not constant. It spares a report the tables of `diagnose`, which take longer."""
    x, squares = _with_squares(values)
    tests = {
        "ljung_box_robust": _robust_portmanteau(x, lags),
        "arch_lm": _arch_lm(squares, lags),
        "joint_bias": _sign_bias(x, squares)["joint_bias"],
    }
    p_values = {test: p_value for test, (_, p_value) in tests.items()}
    return ResidualChecks(*_shape(x), p_values, _products(squares, squares, lags).mean(axis=1), _Z / np.sqrt(len(x)))


def _with_squares(values: Vector) -> tuple[Vector, Vector]:
    """The values and their squares, each standardised."""
    x = _standardised(values / np.abs(values).max())
    return x, _standardised(x**2)


def _shape(x: Vector) -> tuple[float, float]:
    """The skewness and the kurtosis of standardised values."""
    return float(np.mean(x * x * x)), float(np.mean((x * x) ** 2))


def _verdict(test: str, p_value: float) -> str:
    if np.isnan(p_value):
        return "not tested: the series takes too few different values"
    return f"rejected: {FINDINGS[test]}" if p_value <= 0.05 else "not rejected"


def _standardised(values: Vector) -> Vector:
    """The values with mean 0 and variance 1. They must be of order one; if they differ only by rounding, all is NaN."""
    return (values - values.mean()) / (values.std() if values.std() > 1e-14 else np.nan)


def _products(later: Vector, earlier: Vector, lags: int) -> Matrix:
    """later[t] * earlier[t - k] for k from 1 to `lags`, [k, t], with zeros before the start."""
    return later * sliding_window_view(np.concatenate([np.zeros(lags), earlier[:-1]]), len(later))[::-1]


def _correlations(x: Vector, squares: Vector, lags: int) -> pd.DataFrame:
    """The table `Diagnostics.correlations`. The bands for uncorrelated terms are Romano and Thombs's (1996)."""
    n, size = len(x), _standardised(np.abs(x))
    returns, clustering, leverage = (
        _products(x, x, lags),
        _products(squares, squares, lags),
        _products(squares, x, lags),
    )
    columns = {
        "returns": returns.mean(axis=1),
        "returns_band": _Z * np.linalg.norm(returns, axis=1) / n,
        "squares": clustering.mean(axis=1),
        "squares_band": _Z / np.sqrt(n),
        "squares_margin": np.maximum(_jackknife_margin(clustering, squares**2), _Z / np.sqrt(n)),
        "leverage": leverage.mean(axis=1),
        "leverage_band": _Z * np.linalg.norm(leverage, axis=1) / n,
        "after_rises": _products(size, _standardised(np.maximum(x, 0)), lags).mean(axis=1),
        "after_falls": _products(size, _standardised(np.maximum(-x, 0)), lags).mean(axis=1),
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(1, lags + 1, name="lag"))


def _jackknife_margin(numerators: Matrix, denominators: Vector) -> Vector:
    """The 95% margin of each row's ratio of sums, by a jackknife that leaves out a quarter of the days at a time.

    The blocks are that long so that they span the series' autocorrelation.
    """
    edges = np.arange(4) * len(denominators) // 4
    above, below = np.add.reduceat(numerators, edges, axis=1), np.add.reduceat(denominators, edges)
    ratios = (above.sum(axis=1, keepdims=True) - above) / (below.sum() - below)
    return stdtrit(3, 0.975) * np.sqrt(3) * ratios.std(axis=1)


def _chi2(statistic: float, degrees: int) -> tuple[float, float]:
    return float(statistic), float(chdtrc(degrees, statistic))


def _ljung_box(x: Vector, lags: int) -> tuple[float, float]:
    n = len(x)
    return _chi2(n * (n + 2) * np.sum(_products(x, x, lags).mean(axis=1) ** 2 / (n - np.arange(1, lags + 1))), lags)


def _robust_portmanteau(x: Vector, lags: int) -> tuple[float, float]:
    """A portmanteau test that estimates the autocorrelations' covariance, so that it holds under GARCH.

    See Francq, Roy and Zakoïan (2005).
    """
    products = _products(x, x, lags)
    sums = products.sum(axis=1)
    return _chi2(sums @ np.linalg.pinv(products @ products.T, hermitian=True) @ sums, lags)


def _regress(y: Vector, regressors: Matrix) -> tuple[float, Vector]:
    """n R², and the slopes' t ratios, of a regression with a constant. NaN if it is degenerate."""
    y, regressors = y - y.mean(), regressors - regressors.mean(axis=0)
    n, count = regressors.shape
    if not y.std() > 1e-9 or np.linalg.matrix_rank(regressors, rtol=1e-7) < count:
        return np.nan, np.full(count, np.nan)
    inverse = np.linalg.inv(regressors.T @ regressors)
    slopes = inverse @ (regressors.T @ y)
    unexplained = max(np.sum((y - regressors @ slopes) ** 2), 1e-30)
    return n * (1 - unexplained / (y @ y)), slopes / np.sqrt(np.diag(inverse) * unexplained / (n - count - 1))


def _arch_lm(squares: Vector, lags: int) -> tuple[float, float]:
    """Engle's (1982) Lagrange multiplier test for ARCH effects."""
    return _chi2(_regress(squares[lags:], sliding_window_view(squares[:-1], lags))[0], lags)


def _sign_bias(x: Vector, squares: Vector) -> dict[str, tuple[float, float]]:
    """Engle and Ng (1993): the square regressed on the sign of the move before, and on its size on either side."""
    last = x[:-1]
    joint, ratios = _regress(squares[1:], np.column_stack([last < 0, np.minimum(last, 0), np.maximum(last, 0)]))
    names = ("sign_bias", "negative_size_bias", "positive_size_bias")
    single = {name: (ratio, 2 * ndtr(-abs(ratio))) for name, ratio in zip(names, ratios, strict=True)}
    return single | {"joint_bias": _chi2(joint, 3)}
