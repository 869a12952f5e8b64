"""`sv_mcmc`: its options, its chains, and what it reports. See docs/samplers.md."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sv_pipeline.errors import UserError, require_choice, require_count, require_size
from sv_pipeline.models.base import Estimate, Sample, Status
from sv_pipeline.models.sv.exact import ExactLikelihood
from sv_pipeline.models.sv.latent.estimator import Found, Row, SimulationEstimator
from sv_pipeline.models.sv.latent.posterior import parameters
from sv_pipeline.models.sv.mcmc import diagnostics
from sv_pipeline.models.sv.mcmc.observations import Observations, observe
from sv_pipeline.models.sv.mcmc.priors import FORMS, read_prior, tabulate
from sv_pipeline.models.sv.mcmc.state import Chain, start_chain
from sv_pipeline.models.sv.mcmc.sweep import run
from sv_pipeline.models.sv.posterior_average import PosteriorAverage
from sv_pipeline.numerics.kernel import Matrix, Vector
from sv_pipeline.numerics.threads import in_parts

_DRAWS = {"mixture": 1500, "single_move": 10_000}
_LARGEST_R_HAT = 1.05


@dataclass(frozen=True, kw_only=True)
class Mcmc(SimulationEstimator, PosteriorAverage):
    """Bayesian SV by Markov chain Monte Carlo on the exact posterior: t errors, leverage or any order."""

    leverage: bool = False
    sampler: str = "mixture"  # or "single_move"
    chains: int = 4
    draws: int | None = None  # kept from each chain; by default, as many as the sampler needs
    warmup: int | None = None  # sweeps before those; by default a fifth as many, and at least 200
    prior_mu: tuple[float, float] = (0.0, 10.0)  # normal, for returns of unit mean square
    prior_phi: tuple[float, float] = (5.0, 1.5)  # beta, of (1 + the first autocorrelation) / 2
    prior_lags: tuple[float, float] = (1.0, 1.0)  # the same for each later partial autocorrelation
    prior_sigma: tuple[str, float, float] = ("gamma", 0.5, 0.5)  # of sigma²
    prior_rho: tuple[float, float] = (4.0, 4.0)  # beta, of (1 + rho) / 2
    prior_nu: tuple[float, float] = (1.0, 0.1)  # gamma, of nu - 2

    version = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("sampler", self.sampler, _DRAWS)
        require_count("chains", self.chains)
        if self.draws is not None:
            require_count("draws", self.draws, least=10)
        if self.warmup is not None:
            require_count("warmup", self.warmup, least=10)
        if self.leverage and self.order > 1:
            raise UserError(f"sv_mcmc has leverage at order 1 only, not at order {self.order}. Leave one out.")
        for option in FORMS:
            object.__setattr__(self, option, read_prior(option, getattr(self, option)))

    def estimate(self, sample: Sample, joint_mean: bool = False) -> Estimate:
        """Posterior means. At order 1 the log-likelihood is the exact grid's at those."""
        require_size(chains=self.chains, sweeps=(self.draws or _DRAWS[self.sampler]) + (self.warmup or 0))
        found = super().estimate(sample)
        fitted, loglik = found.status != Status.FAILED, found.loglik.copy()
        if self.is_first_order and fitted.any():
            exact = ExactLikelihood(dist=self.dist, leverage=self.leverage, zeros=self.zeros)
            loglik[fitted] = exact.loglik(sample[fitted], found.params[fitted])
        return replace(found, loglik=loglik)

    def start_chain(self, level: float, days: int, rng: np.random.Generator) -> Chain:
        partials = [self.prior_phi, *[self.prior_lags] * (self.order - 1)]
        priors = tabulate(self.prior_mu, self.prior_sigma, self.prior_rho, self.prior_nu, partials)
        return start_chain(level, days, priors, bool(self.leverage), self.dist == "t", self.sampler != "mixture", rng)

    def rescale_details(self, details: dict[str, Any], scale: float) -> dict[str, Any]:
        """One row's details for shocks that are `scale` times as large."""
        if not details:
            return details
        draws = details["draws"] | {"mu": details["draws"]["mu"] + 2 * math.log(scale)}
        return details | {"draws": draws, "volatility": details["volatility"] * scale}

    def _estimate_row(self, row: Row) -> Found:
        days = observe(row.shocks, row.seen, _floor(row.shocks), np.ones(len(row.shocks)))
        streams = row.seeds.spawn(self.chains)
        parts = in_parts(lambda part: [self._run(days, row.level, seeds) for seeds in streams[part]], self.chains)
        points, variances, acceptances = map(np.array, zip(*(chain for part in parts for chain in part), strict=True))
        points = np.concatenate(points)
        values = parameters(points, bool(self.leverage), self.dist == "t")
        if not (np.isfinite(values).all() and np.isfinite(variances).all()):
            return self._failure("the chains diverged")

        params = values.mean(axis=0)
        if self.check(params):  # from order 3 on, a mean of stationary processes need not be one
            centre = parameters(points.mean(axis=0)[None], bool(self.leverage), self.dist == "t")[0]
            params[1 : 1 + self.order] = centre[1 : 1 + self.order]
        draws = {name: values[:, i].reshape(self.chains, -1).copy() for i, name in enumerate(self.names)}
        details: dict[str, Any] = {
            "draws": draws,
            "volatility": np.sqrt(variances.mean(axis=0)),
            "acceptance": float(acceptances.mean()),
        }
        for measure in (diagnostics.r_hat, diagnostics.ess_bulk, diagnostics.ess_tail, diagnostics.ess_mean):
            details[measure.__name__] = {name: measure(chains) for name, chains in draws.items()}
        message = "; ".join(filter(None, [_units_warning(*self.prior_mu), _disagreement(details["r_hat"])]))
        status = Status.BOUNDARY if message else Status.OK
        return Found(params, np.cov(values, rowvar=False), math.nan, status, message, details)

    def _run(self, days: Observations, level: float, seeds: np.random.SeedSequence) -> tuple[Matrix, Vector, float]:
        """One chain's points, its mean of each day's variance, and its acceptance rate."""
        rng = np.random.Generator(np.random.SFC64(seeds))
        chain = self.start_chain(level, len(days.shocks), rng)
        draws = self.draws or _DRAWS[self.sampler]
        points, variances = np.empty((draws, len(chain.point))), np.zeros(len(days.shocks))
        acceptance = run(days, chain, int(self.warmup or max(draws // 5, 200)), points, variances, rng)
        return points, variances, acceptance


def _floor(shocks: Vector) -> float:
    """A square below nearly all real ones. The mixture is a poor guide to those far below it, such as rounded zeros."""
    return 0.1 * float(np.quantile(np.unique(shocks[shocks != 0] ** 2), 0.01))


def _units_warning(mean: float, deviation: float) -> str:
    """For returns of unit mean square, mu lies between about -2 and 0. A prior that rules this out is in other
    units."""
    if -2 - 2 * deviation <= mean <= 2 * deviation:
        return ""
    return (
        f"prior_mu centres mu on {mean:g}, but its units are those of returns scaled to a mean square of 1, where mu "
        "is near 0: for a mean m in your own units, pass m - log(mean square of the returns)"
    )


def _disagreement(r_hats: dict[str, float]) -> str:
    name = max(r_hats, key=r_hats.__getitem__)
    if r_hats[name] <= _LARGEST_R_HAT:
        return ""
    return f"the chains disagree: R-hat of {name} is {r_hats[name]:.2f}, so raise draws"
