"""One fit's filter, run from the start of its window through any later returns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sv_pipeline.fitting.calibration import calibrate
from sv_pipeline.fitting.fitted import Fitted
from sv_pipeline.fitting.forecast import Forecast
from sv_pipeline.fitting.state import FitState, Risk, one_day_risk, perturbed, risk_on_fit_day, step_sizes
from sv_pipeline.fitting.windows import Windows, usable_days
from sv_pipeline.models.base import Filtered, Model, Sample
from sv_pipeline.numerics.kernel import Mask, Matrix, Vector
from sv_pipeline.numerics.threads import lazy


@dataclass(frozen=True)
class FitFilter:
    """Results are in the user's units. The parameters, the mean, the start and the residuals are those of the
    window."""

    fitted: Fitted
    extended: Windows | None = None  # the window followed by the later returns, if there are any

    @lazy
    def sample(self) -> Sample:
        fitted = self.fitted
        return fitted.sample if self.extended is None else self.extended.standardised(fitted.centre, fitted.scale)

    @property
    def n(self) -> int:
        return int(self.sample.n[0])

    @lazy
    def filtered(self) -> Filtered:
        return self.fitted.filtered if self.extended is None else self._run(history=False)

    def _run(self, history: bool) -> Filtered:
        return self.fitted.model.filter(self.sample, self.fitted.params, self.fitted.start, history)

    @lazy
    def forecast(self) -> Forecast:
        fitted = self.fitted
        return Forecast(fitted.spec, fitted.params[0], fitted.centre[0], fitted.scale[0], fitted.residuals(0))

    @property
    def served(self) -> Mask:
        """Whether the close before each day, and the last close, has the covariates that the model requires."""
        known = usable_days(self.fitted.model, self.sample)[0, : self.n]
        return np.append(known[0], known)

    def with_method(self, method: str | None) -> FitFilter:
        if method is None:
            return self
        return replace(self, fitted=replace(self.fitted, spec=replace(self.fitted.spec, method=method)))

    def volatility(self, kind: str) -> Vector:
        """ "predicted", "filtered" or "smoothed"."""
        model = self.fitted.model
        if kind == "smoothed" and type(model).smooth is not Model.smooth:
            paths = model.smooth(self.sample, self.fitted.params)
        else:
            paths = self.filtered.predicted if kind == "predicted" else self.filtered.filtered
        return self.fitted.scale[0] * paths[0, : self.n]

    def means(self) -> Vector:
        """Each return's conditional mean."""
        means = np.zeros(self.n) if self.filtered.means is None else self.filtered.means[0, : self.n]
        return self.fitted.centre[0] + self.fitted.scale[0] * means

    def next_risk(self, alphas: Vector) -> Risk:
        """[1, alpha]: for the day after the last return."""
        if self.extended is None:
            return risk_on_fit_day(self.fitted.spec, calibrate(self.fitted, alphas).state, alphas)
        return self._risk(alphas, np.arange(self.n + 1) == self.n)

    def past_risk(self, alphas: Vector) -> Risk:
        """[day, alpha]: for each day, from the returns before it."""
        return self._risk(alphas, np.arange(self.n + 1) < self.n)

    def _risk(self, alphas: Vector, wanted: Mask) -> Risk:
        wanted = np.pad(wanted, (0, self.sample.shocks.shape[1] - self.n))[None]
        return one_day_risk(self.fitted.spec, self._first_state(alphas), self.sample, alphas, wanted)[0]

    def _first_state(self, alphas: Vector) -> FitState:
        """The fit's state, with each of its filters put back to before the window's first day."""
        fitted, state = self.fitted, calibrate(self.fitted, alphas).state
        for run in state["filters"].T:
            params = run["params"].copy()
            steps = step_sizes(fitted.model, params, fitted.start)
            for index, moved in enumerate([params, *perturbed(params, steps)]):
                run["states"][:, index] = fitted.model.start_like(fitted.sample, moved, fitted.start)
        return state

    def probabilities(self) -> Vector:
        """Each return's probability integral transform."""
        return self.forecast.probabilities(*self._each_day(), self.sample.series(0))

    def quantiles(self, levels: Vector) -> Matrix:
        """[day, level]: the quantiles of the distribution that was forecast for each return."""
        return self.forecast.quantiles(*self._each_day(), levels)

    def _each_day(self) -> tuple[Matrix, Vector]:
        run = self._run(history=True)
        return run.states[0, : self.n], run.predicted[0, : self.n]
