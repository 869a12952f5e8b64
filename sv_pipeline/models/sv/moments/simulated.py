"""Estimators that match an auxiliary model's statistics on a simulation to those on the data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sv_pipeline.errors import require_choice, require_count
from sv_pipeline.models import table
from sv_pipeline.models.base import Sample, Status
from sv_pipeline.models.sv.moments import auxiliaries, yule_walker
from sv_pipeline.models.sv.moments.distance import MinimumDistance, structural
from sv_pipeline.models.sv.moments.estimator import RowFit, Unfit, draw_log_square_errors
from sv_pipeline.numerics.kernel import Array, Vector
from sv_pipeline.numerics.seeds import seed_of

_LEAST_ALPHA = 0.02  # without an ARCH term, the scores of omega and beta are one and the same
_LARGEST_NU = 30.0


@dataclass(frozen=True, kw_only=True)
class Simulated(MinimumDistance):
    """Every trial uses the same random numbers, so the distance is smooth in the parameters."""

    simulations: int = 10  # the simulation is this many times as long as the data
    seed: int = 0

    highest_order: ClassVar[int] = 1
    threaded = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("simulations", self.simulations, most=1000)
        require_count("seed", self.seed, least=0)

    def imitate(self, auxiliary: auxiliaries.Auxiliary, log_squares: Vector, seed: int, loss: float = 0.0) -> RowFit:
        """The simulation's own noise multiplies the covariance by 1 + 1 / simulations (Gouriéroux et al. 1993)."""
        rng = np.random.default_rng(seed_of("common random numbers", int(seed), self.seed))
        noise = draw_log_square_errors(np.tile(np.isnan(log_squares), self.simulations), loss, rng)
        moves = rng.standard_normal(len(noise))

        def simulated(params: Vector) -> Vector:
            path = yule_walker.autoregression(params[1:-1], moves)
            return auxiliary.of_simulation(params[0] + params[-1] * path + noise, params)

        def expected(points: Array) -> Array:
            return np.array([simulated(params) for params in structural(points)])

        return self.match(auxiliary.data_findings(log_squares), expected, 1 + 1 / self.simulations)

    def plain_log_squares(self, row: Sample) -> Vector:
        return np.log(self.traded(row).shocks[0] ** 2)


@dataclass(frozen=True, kw_only=True)
class IndirectInference(Simulated):
    """SV by indirect inference (Gouriéroux, Monfort and Renault; Monfardini; Blasques and Gorgi)."""

    auxiliary: str = "arma"  # on log y²; or "moments", or "ar" on y²
    lags: int = 10  # of "moments" and "ar"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("auxiliary model", self.auxiliary, ("arma", "moments", "ar"))
        require_count("lags", self.lags, most=25)

    def fit(self, row: Sample) -> RowFit:
        if self.auxiliary == "arma":
            log_squares, loss = self.finite_log_squares(row)
            return self.imitate(auxiliaries.Arma(loss), log_squares, row.seeds[0], loss)
        kind = auxiliaries.Moments if self.auxiliary == "moments" else auxiliaries.Autoregression
        return self.imitate(kind(self.lags), self.plain_log_squares(row), row.seeds[0])


@dataclass(frozen=True, kw_only=True)
class EfficientMoments(Simulated):
    """SV by the simulated method of moments on a GARCH score (Gallant and Tauchen)."""

    auxiliary: str = "garch"  # or "garch_t", whose fourth score gives a J test

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("auxiliary model", self.auxiliary, ("garch", "garch_t"))

    def fit(self, row: Sample) -> RowFit:
        shocks = self.traded(row).shocks[0]
        found = table.build(self.auxiliary).estimate(Sample.of(shocks[~np.isnan(shocks)]))
        if found.status[0] == Status.FAILED:
            raise Unfit(f"the auxiliary GARCH model failed: {found.messages[0]}")
        omega, alpha, beta, *nu = found.params[0]
        raised = max(alpha, _LEAST_ALPHA)
        garch = auxiliaries.GarchScore(omega, raised, max(beta + alpha - raised, 0.0), *np.minimum(nu, _LARGEST_NU))
        return self.imitate(garch, self.plain_log_squares(row), row.seeds[0])
