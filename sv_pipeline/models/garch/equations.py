"""The terms that a mean equation and regressors add to any `Recursion`:

    shock[t] = const + sum_i ar_i shock[t-i] + in_mean g(h[t]) + sum_j x_j x[j, t - x_lag] + e[t]
    omega[t] = omega + sum_j variance_x_j v[j, t - variance_x_lag]

h[t] is the recursion's own variance of e[t], with omega[t] in place of omega. g is the square root or the identity
(Engle, Lilien and Robins 1987). `regression_estimator.py` estimates this model, and `regression.py` runs it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sv_pipeline.errors import UserError, require_count
from sv_pipeline.models.base import Sample
from sv_pipeline.models.garch.recursion import Recursion
from sv_pipeline.models.regressors import Regressor, unnamed
from sv_pipeline.numerics.dual import Number, partials_of, variables
from sv_pipeline.numerics.kernel import Array, Matrix, Vector
from sv_pipeline.numerics.quadratic import MOST_PARAMETERS
from sv_pipeline.numerics.sweep import Numbers
from sv_pipeline.numerics.threads import lazy

VERSION = 1  # raise it when the numbers or the state's layout change
IN_MEAN = ("volatility", "variance")


class Coefficients(NamedTuple):
    """The parameters by their role. A role that the model lacks has an empty list."""

    recursion: list[Number]  # those of the variance's own model, with its distribution's
    variance_x: list[Number]
    const: list[Number]
    ar: list[Number]
    x: list[Number]
    in_mean: list[Number]


@dataclass(frozen=True)
class Equations:
    """Which terms a model has. Its parameters are the recursion's, then these terms', then the distribution's."""

    recursion: Recursion
    const: bool = False
    ar_lags: int = 0
    in_mean: str = ""  # one of IN_MEAN, if there is such a term
    x: tuple[Regressor, ...] = ()
    x_lag: int = 1
    variance_x: tuple[Regressor, ...] = ()
    variance_x_lag: int = 1

    def __post_init__(self) -> None:
        names = [*self.recursion.names, *self.added]
        require_count("The number of parameters", len(names), 0, MOST_PARAMETERS - (not self.const))
        if twice := [name for name in names if names.count(name) > 1]:
            raise UserError(f"Two parameters would be called {twice[0]}. Give each regressor a name of its own.")

    @lazy
    def _names(self) -> list[list[str]]:
        return [
            [each.parameter for each in self.variance_x],
            ["const"] * self.const,
            [f"ar_{lag}" for lag in range(1, self.ar_lags + 1)],
            [each.parameter for each in self.x],
            ["in_mean"] * bool(self.in_mean),
        ]

    @lazy
    def added(self) -> list[str]:
        """The names of the terms' parameters."""
        return [name for role in self._names for name in role]

    @lazy
    def size(self) -> int:
        return len(self.recursion.names) + len(self.added)

    @property
    def has_mean_terms(self) -> bool:
        return bool(self.ar_lags or self.in_mean or self.x)

    @property
    def regressors(self) -> tuple[Regressor, ...]:
        return self.variance_x + self.x

    @property
    def fingerprint(self) -> str:
        """The text that identifies these terms in a warehouse. Add a new option only where it is set."""
        terms = [each.fingerprint for each in self.regressors] + [
            x for x in self.added if x.startswith(("const", "ar"))
        ]
        lags = [f"x_lag={self.x_lag}"] * bool(self.x) + [f"variance_x_lag={self.variance_x_lag}"] * bool(
            self.variance_x
        )
        return f"Equations({', '.join([*terms, *[f'{self.in_mean} in mean'] * bool(self.in_mean), *lags])}) v{VERSION}"

    @lazy
    def anonymous(self) -> Equations:
        """The same arithmetic without the regressors' names and sources, as the key of compiled code."""
        return replace(self, x=unnamed("x", self.x), variance_x=unnamed("variance_x", self.variance_x))

    @lazy
    def first_added(self) -> int:
        return len(self.recursion.bounds)

    def split(self, params: Numbers | Array) -> Coefficients:
        values, first = list(params), self.first_added
        roles = [[values.pop(first) for _ in names] for names in self._names]
        return Coefficients(values[: len(self.recursion.names)], *roles)

    def join(self, coefficients: Coefficients) -> list[Number]:
        (own, *roles), first = coefficients, self.first_added
        return [*own[:first], *(value for role in roles for value in role), *own[first:]]

    @lazy
    def omega(self) -> int:
        """The place among the parameters of the intercept to which the variance's regressors add."""
        return self.recursion.names.index("omega")

    @lazy
    def is_additive(self) -> bool:
        """Whether omega must be positive, as a term of the variance itself is. Otherwise it is one of a logarithm."""
        return self.recursion.bounds["omega"][0] >= 0

    @lazy
    def omega_lag(self) -> int:
        """The lag of the variance's regressors in a day's omega. One that only `update` reads is the next day's."""
        model, half = self.recursion, np.float64(0.5)
        params, window = np.full((1, len(model.names)), half), Sample.of(np.array([-1.0, 1.0]))
        with np.errstate(all="ignore"):
            variance = model.variance(variables(list(params[0])), list(model.start(window, params)[0]))
        return self.variance_x_lag - (self.omega not in partials_of(variance))

    def recursion_params(self, coefficients: Coefficients, variance_x: Numbers) -> list[Number]:
        """The recursion's parameters, with the variance's regressors at these values."""
        params = list(coefficients.recursion)
        if self.variance_x:
            params[self.omega] = _add_terms(params[self.omega], coefficients.variance_x, variance_x)
        return params

    def mean(self, coefficients: Coefficients, lagged: Numbers, variance: Number) -> Number:
        """The conditional mean. `lagged` holds the values that go with `ar`, and then with `x`."""
        mean = _add_terms(sum(coefficients.const, start=-0.0), [*coefficients.ar, *coefficients.x], lagged)
        if self.in_mean:
            mean = mean + coefficients.in_mean[0] * (variance if self.in_mean == "variance" else np.sqrt(variance))
        return mean

    def values(self, sample: Sample) -> list[Matrix]:
        """Each regressor as known at each close. A measure of volatility enters a log variance as its logarithm."""
        found = []
        for index, regressor in enumerate(self.regressors):
            values = sample.covariate(regressor.covariate.name)
            if regressor.as_variance:
                values = regressor.as_variance(values)
                if index < len(self.variance_x) and not self.is_additive:
                    values = np.log(np.where(values > 0, values, np.nan))
            found.append(values)
        return found

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        """A coefficient in the variance changes as the slope of omega's own change, which is linear in omega."""
        given = self.split(params.T)
        own = np.column_stack([np.empty((len(params), 0)), *given.recursion])
        variance_x = given.variance_x
        if variance_x:
            at_omega = [np.where(np.arange(own.shape[1]) == self.omega, omega, own) for omega in (0.0, 1.0)]
            low, high = (self.recursion.rescale(each, scale)[:, self.omega] for each in at_omega)
            variance_x = [(high - low) * value for value in variance_x]
        const, x = ([scale * value for value in role] for role in (given.const, given.x))
        in_mean = [value / scale if self.in_mean == "variance" else value for value in given.in_mean]
        rescaled = Coefficients(list(self.recursion.rescale(own, scale).T), variance_x, const, given.ar, x, in_mean)
        return np.column_stack(self.join(rescaled))


def is_stationary(ar: Numbers) -> bool:
    """Whether an autoregression with these coefficients returns to a mean."""
    return sum(map(abs, ar)) < 1 or bool(np.abs(np.roots([1, *(-weight for weight in ar)])).max() < 1)


def _add_terms(total: Number, coefficients: Numbers, values: Numbers) -> Number:
    return sum((coefficient * value for coefficient, value in zip(coefficients, values, strict=True)), start=total)
