"""All that the stochastic-volatility estimators share. Each derives from this class and writes `estimate`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sv_pipeline.errors import UserError, require_choice, require_count
from sv_pipeline.models.base import Estimate, Filtered, Model, Paths, Sample
from sv_pipeline.models.sv import zeros
from sv_pipeline.models.sv.bands import mixed_quantiles
from sv_pipeline.models.sv.filters import LatentFilter
from sv_pipeline.models.sv.kalman import Kalman
from sv_pipeline.models.sv.mixture import Mixture
from sv_pipeline.models.sv.mode import Mode
from sv_pipeline.models.sv.process import Process
from sv_pipeline.numerics.kernel import Array, Matrix, Vector

_PATIENCE, _RUN, _LATENT = range(3)  # a state's columns: the rule for stale prices, then the filter's own
_PATHS_AT_ONCE = 8192  # each path of a resampled simulation carries a state


@dataclass(frozen=True, kw_only=True)
class StochasticVolatility(Model):
    """The process of `process.py`, with a choice of filter."""

    order: int = 1
    filter_: str = "kalman"  # or "grid" or "mode", for SV(1); "auto" is the grid where it can be, else Kalman's
    zeros: str = "adjust"  # "plain" takes zero and tiny returns as they are

    # An estimator that can fit one of these makes it an option, by declaring it as a field.
    ma_order = 0
    dist = "normal"
    leverage = False

    highest_order: ClassVar[int] = 12
    least_returns: ClassVar[int] = 100

    def __post_init__(self) -> None:
        if self.highest_order == 1 and self.order != 1:
            raise UserError(f"This estimator fits only order=1, not {self.order!r}. sv_qml fits higher orders.")
        require_count("order", self.order, most=self.highest_order)
        require_count("ma_order", self.ma_order, least=0, most=self.highest_order)
        require_choice("filter", self.filter_, ("kalman", "grid", "mode", "auto"))
        require_choice("treatment of zeros", self.zeros, ("adjust", "plain"))
        require_choice("dist", self.dist, ("normal", "t"))
        if not isinstance(self.leverage, bool | np.bool_):
            raise UserError(f"leverage must be true or false, not {self.leverage!r}.")
        if self.filter_ in ("grid", "mode") and not self.is_first_order:
            raise UserError(f"The {self.filter_} filter needs order=1 and no moving average. Use filter='kalman'.")

    @property
    def is_first_order(self) -> bool:
        return self.order == 1 and self.ma_order == 0

    @property
    def names(self) -> tuple[str, ...]:
        rho, nu = ("rho",) * bool(self.leverage), ("nu",) * (self.dist == "t")
        return ("mu", *_lagged("phi", self.order), *_lagged("theta", self.ma_order), "sigma", *rho, *nu)

    def process(self, params: Array) -> Process:
        """One vector of parameters, or a row for each series, by name."""
        params = np.asarray(params, dtype=np.float64)
        mu, sigma_at = params[..., 0].copy(), 1 + self.order + self.ma_order
        return Process(
            mu=mu,
            phi=params[..., 1 : 1 + self.order],
            theta=params[..., 1 + self.order : sigma_at],
            sigma=params[..., sigma_at].copy(),
            rho=params[..., sigma_at + 1].copy() if self.leverage else np.zeros_like(mu),
            nu=params[..., -1].copy() if self.dist == "t" else np.full_like(mu, np.inf),
        )

    def rescale(self, params: Matrix, scale: Vector) -> Matrix:
        rescaled = params.copy()
        rescaled[..., 0] += 2 * np.log(scale)
        return rescaled

    def check(self, params: Vector) -> str:
        process = self.process(params)
        if not np.isfinite(params).all():
            return "every parameter must be finite"
        if not process.is_stationary():
            return f"the log variance must be stationary, but its persistence is {process.persistence():.6g}"
        if process.sigma < 0:
            return "sigma must not be negative"
        if abs(process.rho) >= 1:
            return "rho must lie between -1 and 1"
        return "nu must be above 2" if process.nu <= 2 else ""

    def facts(self, params: Vector) -> dict[str, float]:
        process = self.process(params)
        persistence = float(process.persistence())
        if self.check(params):
            return {"persistence": persistence}
        variance = process.moment(2)
        return {
            "persistence": persistence,
            "long_run_variance": variance,
            "kurtosis": process.moment(4) / variance / variance,
        }

    def autocorrelations(self, params: Vector, lags: int, power: float = 2.0) -> Vector:
        """The model's autocorrelations of |y|^power at lags 1 to `lags`; a power of 0 stands for log y²."""
        require_count("lags", lags)
        if not power >= 0:
            raise UserError(f"power must be 0 or more, not {power!r}.")
        return self.process(params).autocorrelations(lags, power)

    # What estimators see of a sample.

    def traded(self, sample: Sample) -> Sample:
        """The sample with NaN on the days without a trade."""
        return zeros.skip_stale(sample, self._patience(sample), np.zeros((len(sample), 1)))

    def log_squares(self, sample: Sample) -> tuple[Matrix, Vector]:
        """log y² as the Kalman filter sees it, and for each row what censoring took from the variance of log e².

        A day without a trade is NaN. Under `zeros="plain"` a shock of zero is -inf.
        """
        sample, none = self.traded(sample), np.zeros(len(sample))
        floors, losses = zeros.floors(sample) if self.zeros == "adjust" else (none, none)
        return zeros.take_log_squares(sample.shocks, floors), losses

    def _patience(self, sample: Sample) -> Vector:
        return zeros.patience(sample) if self.zeros == "adjust" else np.full(len(sample), np.finfo(float).max)

    # Filtering, and what follows from a state.

    @property
    def _filter(self) -> LatentFilter:
        if self.filter_ == "grid" or (self.filter_ == "auto" and self.is_first_order):
            from sv_pipeline.models.sv.grid import Grid

            return Grid()
        return Mode() if self.filter_ == "mode" else Kalman(censor=self.zeros == "adjust")

    def start(self, sample: Sample, params: Matrix) -> Matrix:
        latent = self._filter.start(self.traded(sample), self.process(params))
        return np.column_stack([self._patience(sample), np.zeros(len(sample)), latent])

    def filter(self, sample: Sample, params: Matrix, states: Matrix, history: bool = False) -> Filtered:
        rules = np.repeat(states[:, None, :_LATENT], sample.shocks.shape[1] + 1 if history else 1, axis=1)
        runs = rules[..., _RUN].copy()
        traded = zeros.skip_stale(sample, states[:, _PATIENCE], runs)
        rules[..., _RUN] = runs
        predicted, filtered, latent, _ = self._filter.run(traded, self.process(params), states[:, _LATENT:], history)
        return Filtered(predicted, filtered, np.concatenate([rules if history else rules[:, 0], latent], axis=-1))

    def smooth(self, sample: Sample, params: Matrix) -> Matrix:
        return self._filter.smooth(self.traded(sample), self.process(params))

    def band(self, sample: Sample, params: Vector, start: Vector, kind: str, probabilities: Vector) -> Matrix:
        """Quantiles of the hidden volatility exp(h / 2) of one series, [day, probability].

        `kind` is "predicted", "filtered" or "smoothed". `start` is the state before the first day.
        """
        draws, states = self.members(params[None], start[None])
        traded = zeros.skip_stale(sample, states[:1, _PATIENCE], np.zeros((1, 1)))
        tables = [
            self._filter.quantiles(traded, self.process(draw[None]), state[None, _LATENT:], kind)
            for draw, state in zip(draws, states, strict=True)
        ]
        return np.exp(mixed_quantiles(tables, probabilities) / 2)

    def members(self, params: Matrix, states: Matrix) -> tuple[Matrix, Matrix]:
        """The parameters and filter states that each row averages over, in consecutive rows. Usually it is its own."""
        return params, states

    def mixture(self, params: Matrix, states: Matrix) -> Mixture:
        """The distribution of each row's next shock."""
        draws, own = self.members(params, states)
        mixture = self._filter.mixture(self.process(draws), own[:, _LATENT:])
        return mixture._replace(members=len(draws) // len(params)) if len(params) else mixture

    def tail(self, params: Matrix, states: Matrix, alphas: Vector) -> tuple[Matrix, Matrix]:
        return self.mixture(params, states).tail(alphas)

    def cdf(self, params: Matrix, states: Matrix, shocks: Vector) -> Vector:
        return self.mixture(params, states).cdf(shocks)

    def forecast(self, params: Vector, states: Matrix, days: int, residuals: Vector) -> Matrix:
        """Exact: h is linear in the state and in later v, which are independent of it and of each other."""
        process = self.process(params)
        projections = process.projections(days)
        later = process.cumulant(projections[:-1] @ process.loading())
        known = self._filter.cumulants(process, states[:, _LATENT:], projections)
        return np.exp(process.mu + known + np.append(0.0, np.cumsum(later)))

    def simulate_paths(
        self,
        params: Vector,
        state: Vector | None,
        shape: tuple[int, int],
        rng: np.random.Generator,
        residuals: Vector | None = None,
    ) -> Paths:
        process, (paths, days) = self.process(params), shape
        if residuals is not None:
            errors = rng.choice(residuals, shape)
            state = self._neutral_state(params) if state is None else state
            parts = np.array_split(errors, max(1, math.ceil(paths / _PATHS_AT_ONCE)))
            return Paths(*np.concatenate([self.drive(params, state, part) for part in parts], axis=1))
        return process.simulate(self.draw_latent(params, state, paths, rng), days, rng)

    def draw_latent(self, params: Vector, state: Vector | None, paths: int, rng: np.random.Generator) -> Matrix:
        """The next day's x, [path, size], given a state; with None, from its long-run distribution."""
        process = self.process(params)
        if state is None:
            return process.draw_stationary(paths, rng)
        return self._filter.draw(process, state[_LATENT:], paths, rng)

    def uncertainty(self, params: Vector, state: Vector, days: int) -> Vector:
        """The variance of h on each of the next days, given a state: 4 log(E exp(h) / E² exp(h/2)) for a normal h."""
        process = self.process(params)
        projections = process.projections(days)
        whole, half = (self._filter.cumulants(process, state[None, _LATENT:], projections / k)[0] for k in (1, 2))
        return np.maximum(4 * (whole - 2 * half), 0) + np.append(0.0, np.cumsum(process.responses(days)[:-1] ** 2))

    def _neutral_state(self, params: Vector) -> Vector:
        """The stationary distribution, from a window of one typical shock."""
        return self.start(Sample.of(np.exp(params[:1] / 2)), params[None])[0]

    def shocks(self, params: Vector, state: Vector, errors: Matrix) -> Matrix:
        return self.drive(params, state, errors).returns

    def drive(self, params: Vector, state: Vector, errors: Matrix) -> Paths:
        """Each day's shock is the predicted volatility times a residual, and the filter then learns from it.

        A residual already holds the filter's error about h, so drawing h as well would count that twice.
        """
        paths, days = errors.shape
        each, states = np.tile(params, (paths, 1)), np.tile(state, (paths, 1))
        volatility = np.empty_like(errors)
        volatility[:, 0] = np.sqrt(self.forecast(params, state[None], 1, errors[0])[0])
        one, never = np.ones(paths, dtype=np.int64), np.full(paths, np.nan)
        for day in range(days - 1):
            shocks = volatility[:, [day]] * errors[:, [day]]
            predicted, _, states, _ = self.filter(Sample(shocks, one, never, one), each, states)
            volatility[:, day + 1] = predicted[:, 1]
        return Paths(volatility * errors, volatility)


@dataclass(frozen=True, kw_only=True)
class AnySv(StochasticVolatility):
    """The process with every option, which no one estimator has. It filters and simulates at given parameters."""

    ma_order: int = 0
    dist: str = "normal"
    leverage: bool = False

    def estimate(self, sample: Sample, joint_mean: bool = False) -> Estimate:
        raise TypeError("This model has no estimator.")


def _lagged(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}_{lag}" for lag in range(1, count + 1)]
