"""The continuous-time limit of a fit: a log variance that follows an Ornstein-Uhlenbeck process.

    d log variance = kappa (long_run_mean - log variance) dt + gamma dW,    corr(dW, the price's dB) = rho

SV(1) is its Euler step, and EGARCH(1, 1) converges to it (Nelson 1990). Time is in years. As in Jilani et al., the
variance is that of one day's return, in the returns' own units.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sv_pipeline.errors import MOST_STREAMED, UserError, require_count, require_size
from sv_pipeline.models.base import Paths

_NORMAL_SIZE = math.sqrt(2 / math.pi)  # E|z|, by which EGARCH centres |z|

_MOST_STEPS = 50_000_000  # of one path, which is stepped through in Python


@dataclass(frozen=True)
class Diffusion:
    """A stochastic-volatility process in continuous time, whose log variance is an Ornstein-Uhlenbeck process.

    Its equation is `d log variance = kappa (long_run_mean - log variance) dt + gamma dW`, with time in years. The
    variance is that of one day's return.

    Parameters
    ----------
    kappa : float
        The yearly speed of mean reversion, above zero.
    long_run_mean : float
        The mean of the log variance.
    gamma : float
        The yearly volatility of the log variance.
    rho : float, default 0
        The correlation between the shocks to the price and to the log variance.
    mean : float, default 0
        The expected log return of a day.
    days_a_year : float, default 252
        The number of returns in a year.

    Examples
    --------
    >>> process = sv.Diffusion(kappa=5, long_run_mean=-9, gamma=2, rho=-0.5)
    >>> round(process.long_run_volatility, 4)
    0.0123
    """

    kappa: float
    long_run_mean: float
    gamma: float
    rho: float = 0.0
    mean: float = 0.0
    days_a_year: float = 252

    def __post_init__(self) -> None:
        finite = all(math.isfinite(value) for value in vars(self).values())
        if not (finite and self.days_a_year > 0 and self.kappa > 0 and self.gamma >= 0 and abs(self.rho) <= 1):
            raise UserError(
                f"{self} does not revert to a mean. It needs finite values, a persistence below 1 (kappa above 0), "
                "gamma of 0 or more, rho from -1 to 1, and days_a_year above 0."
            )

    @property
    def long_run_volatility(self) -> float:
        """The square root of a day's expected variance."""
        return math.exp((self.long_run_mean + self.gamma**2 / (4 * self.kappa)) / 2)

    def simulate(
        self, days: int, paths: int = 1, seed: int = 0, volatility: float | None = None, steps_a_day: int = 8
    ) -> Paths:
        """Simulate daily log returns and their volatility. The log variance takes exact steps, and the price Euler's.

        Parameters
        ----------
        days : int
            The length of each path.
        paths : int, default 1
            The number of independent paths.
        seed : int, default 0
            The seed of the random draws.
        volatility : float, optional
            The daily volatility at the start. By default it is drawn from the stationary distribution.
        steps_a_day : int, default 8
            The number of steps in which a day is simulated.

        Returns
        -------
        Paths
            `returns` and `volatility`, each of shape (paths, days).

        Examples
        --------
        >>> process.simulate(20, paths=100, volatility=0.02).returns.shape
        (100, 20)
        """
        require_size(days=days, paths=paths)
        require_size(_MOST_STEPS, days=days, steps_a_day=steps_a_day)
        require_size(MOST_STREAMED, days=days, paths=paths, steps_a_day=steps_a_day)
        require_count("seed", seed, least=0)
        if volatility is not None and not 0 < volatility < math.inf:
            raise UserError(f"volatility must be positive and finite, not {volatility!r}.")
        rng = np.random.default_rng(seed)
        deviation = self.gamma / math.sqrt(2 * self.kappa)
        decay = math.exp(-self.kappa / (self.days_a_year * steps_a_day))
        if volatility is None:
            gap = deviation * rng.standard_normal(paths)
        else:
            gap = np.full(paths, 2 * math.log(volatility) - self.long_run_mean)
        result = Paths(np.full((paths, days), float(self.mean)), np.empty((paths, days)))
        for day in range(days):
            result.volatility[:, day] = np.exp((self.long_run_mean + gap) / 2)
            for price, own in rng.standard_normal((steps_a_day, 2, paths)):
                result.returns[:, day] += np.exp((self.long_run_mean + gap) / 2) * price / math.sqrt(steps_a_day)
                move = self.rho * price + math.sqrt(1 - self.rho**2) * own
                gap = decay * gap + deviation * math.sqrt(1 - decay**2) * move
        return result


def diffusion(model: str, params: Mapping[str, float], days_a_year: float = 252, *, centred: bool = True) -> Diffusion:
    """Give the continuous-time limit of an SV(1) model by Euler's mapping, or of an EGARCH(1, 1) by Nelson's (1990).

    Parameters
    ----------
    model : str
        "sv", another SV estimator's name, "egarch" or "egarch_t".
    params : mapping or Series
        The daily parameters. SV needs `mu`, `phi` and `sigma`, and may have `rho`. EGARCH needs `omega`, `alpha` and
        `beta`, and may have `gamma`. Either may have `nu` and `mean`.
    days_a_year : float, default 252
        The number of returns in a year.
    centred : bool, default True
        Whether EGARCH's `alpha` multiplies `|z| - sqrt(2 / pi)`, as in this package and in arch. Give False for
        estimates from an equation with the plain `|z|`, as in EViews.

    Returns
    -------
    Diffusion
        The process, with time in years.

    Examples
    --------
    >>> round(sv.diffusion("sv", {"mu": -9, "phi": 0.98, "sigma": 0.2}).kappa, 2)
    5.04
    >>> jilani = {"omega": -1.3893, "alpha": 0.442591, "gamma": 0.013632, "beta": 0.904112}  # their Table 3
    >>> round(sv.diffusion("egarch", jilani, centred=False).long_run_mean, 2)
    -10.81
    """
    if not isinstance(centred, bool | np.bool_):
        raise UserError(f"centred must be true or false, not {centred!r}.")
    if model.split("_")[0] == "sv":
        if not centred:
            raise UserError(f"centred describes the |z| in EGARCH's equation, and {model} has none. Leave it out.")
        level, persistence, step, rho = _euler(_complete(model, params, ("mu", "phi", "sigma"), rho=0.0))
    elif model in ("egarch", "egarch_t"):
        values = _complete(model, params, ("omega", "alpha", "beta"), gamma=0.0)
        level, persistence, step, rho = _nelson(values, _NORMAL_SIZE if centred else 0.0)
    else:
        raise UserError(f"Only the SV models and EGARCH have this continuous-time limit; {model!r} has not.")
    if not days_a_year > 0:
        raise UserError(f"days_a_year must be above 0, not {days_a_year!r}.")
    kappa, gamma = days_a_year * (1 - persistence), step * math.sqrt(days_a_year)
    return Diffusion(kappa, level, gamma, rho, float(params.get("mean", 0.0)), days_a_year)


def _complete(model: str, params: Mapping[str, float], needed: tuple[str, ...], **optional: float) -> dict[str, float]:
    given, defaults = dict(params), {**optional, "nu": math.inf, "mean": 0.0}
    if not set(needed) <= set(given) <= {*needed, *defaults}:
        raise UserError(
            f"The continuous-time limit of {model} needs a first-order model with normal or t errors: the parameters "
            f"{', '.join(needed)}, and optionally {', '.join(defaults)}. It was given {', '.join(map(str, given))}."
        )
    values = {name: float(value) for name, value in (defaults | given).items()}
    if not (abs(values.get("phi", values.get("beta", 0.0))) < 1 and values["nu"] > 2):
        raise UserError(f"{model} reverts to a mean only with a persistence between -1 and 1, and nu above 2.")
    return values


def _euler(params: dict[str, float]) -> tuple[float, float, float, float]:
    """The long-run mean, the persistence, the deviation of a day's step, and rho."""
    return params["mu"], params["phi"], params["sigma"], params["rho"]


def _nelson(params: dict[str, float], centre: float) -> tuple[float, float, float, float]:
    """The same for a step of gamma z + alpha (|z| - centre), whose terms are uncorrelated."""
    size, half = _NORMAL_SIZE, params["nu"] / 2
    if math.isfinite(half):
        size *= math.sqrt(half - 1) * math.exp(math.lgamma(half - 0.5) - math.lgamma(half))
    level = (params["omega"] + params["alpha"] * (size - centre)) / (1 - params["beta"])
    step = math.sqrt(params["gamma"] ** 2 + (1 - size**2) * params["alpha"] ** 2)
    return level, params["beta"], step, params["gamma"] / step if step else 0.0
