"""Geweke's (2004) joint-distribution test.

A chain that alternates a sweep with a new draw of the data has the prior as its distribution only if the sweep keeps
the posterior. The prior's moments are known in closed form, so they need no second simulation.
"""

import numpy as np
from scipy import stats

from sv_pipeline.models.sv.latent.posterior import MU, NU, PHI, RHO, SIGMA, parameters
from sv_pipeline.models.sv.mcmc.diagnostics import ess_mean
from sv_pipeline.models.sv.mcmc.model import Mcmc
from sv_pipeline.models.sv.mcmc.observations import observe
from sv_pipeline.models.sv.mcmc.sweep import run

PRIORS = {
    "prior_mu": (0.2, 0.5),
    "prior_phi": (8, 3),
    "prior_lags": (6, 5),
    "prior_sigma": ("gamma", 3, 10),
    "prior_rho": (3, 8),
    "prior_nu": (4, 0.8),
}
CASES = {
    "mixture": {},
    "mixture, t and leverage": {"dist": "t", "leverage": True},
    "mixture, t, order 3": {"dist": "t", "order": 3, "prior_sigma": ("inverse_gamma", 4, 1)},
    # With so high a floor the mixture model is far from the true one, and only the correction saves the chain.
    "mixture, leverage, poor proposals": {"leverage": True, "floor": 0.5, "renewal": 0.3},
    "single move": {"sampler": "single_move"},
    "single move, t and leverage": {"sampler": "single_move", "dist": "t", "leverage": True},
    "single move, order 3": {"sampler": "single_move", "order": 3},
}
DAYS, UNSEEN = 10, 4


def z_scores(sweeps, seed=0, floor=1e-5, renewal=1.0, assumed=None, **options):
    """Each statistic's mean less its prior mean, in Monte Carlo errors. `assumed` gives the sampler other options."""
    model, rng = Mcmc(**PRIORS | options), np.random.Generator(np.random.SFC64(seed))
    chain = Mcmc(**PRIORS | options | (assumed or {})).start_chain(0.0, DAYS, rng)
    chain.renewal[0] = renewal
    chain.strides[:] *= 0.5
    seen, ones = 1.0 * (np.arange(DAYS) != UNSEEN), np.ones(DAYS)
    shocks, points, paths = seen.copy(), np.empty((sweeps, len(chain.point))), np.empty((2, sweeps, DAYS))
    for i in range(sweeps):
        shocks = seen * _redraw(model, chain.point, chain.states, shocks, rng)
        run(observe(shocks, seen, floor, ones), chain, 0, points[i : i + 1], ones.copy(), rng)
        paths[:, i] = chain.states, shocks
    found = _statistics(model, points[200:], *paths[:, 200:])
    return {name: x.mean() / x.std() * np.sqrt(ess_mean(x[None])) for name, x in found.items()}


def _redraw(model, point, states, shocks, rng):
    """Errors from their own distribution. Under leverage they are Metropolis proposals, judged by the state that
    follows."""
    nu, volatility = 2 + np.exp(point[NU]), np.exp(states / 2)
    errors = rng.standard_t(nu, DAYS) * np.sqrt(1 - 2 / nu) if model.dist == "t" else rng.standard_normal(DAYS)
    if model.leverage:
        x, rho, old = states - point[MU], np.tanh(point[RHO]), (shocks / volatility)[:-1]
        v = (x[1:] - np.tanh(point[PHI]) * x[:-1]) / np.exp(point[SIGMA])
        gain = ((v - rho * old) ** 2 - (v - rho * errors[:-1]) ** 2) / (2 * (1 - rho**2))
        errors[:-1] = np.where(gain > np.log(rng.random(DAYS - 1)), errors[:-1], old)
    return volatility * errors


def _statistics(model, points, states, shocks):
    """Functions of parameters, states and data whose means are zero under the prior."""
    mu, sigma, rho, partials = (
        points[:, MU],
        np.exp(points[:, SIGMA]),
        np.tanh(points[:, RHO]),
        np.tanh(points[:, PHI:]),
    )
    nu, order = 2 + np.exp(points[:, NU]), model.order
    family, shape, size = model.prior_sigma
    variance = stats.gamma(shape, scale=1 / size) if family == "gamma" else stats.invgamma(shape, scale=size)
    uniform = {"mu": stats.norm(*model.prior_mu).cdf(mu), "sigma": variance.cdf(sigma**2)}
    for k in range(order):
        uniform[f"partial {k + 1}"] = stats.beta(*model.prior_lags if k else model.prior_phi).cdf(
            (1 + partials[:, k]) / 2
        )
    if model.leverage:
        uniform["rho"] = stats.beta(*model.prior_rho).cdf((1 + rho) / 2)

    errors, x = shocks * np.exp(-states / 2), states - mu[:, None]
    traded = np.delete(errors, UNSEEN, axis=1)
    if model.dist == "t":
        uniform["nu"] = stats.gamma(model.prior_nu[0], scale=1 / model.prior_nu[1]).cdf(nu - 2)
        uniform["e"] = stats.t.cdf(traded / np.sqrt(1 - 2 / nu[:, None]), nu[:, None])
    else:
        uniform["e"] = stats.norm.cdf(traded)
    phi = parameters(points, False, False)[:, 1 : 1 + order]
    v = (x[:, order:] - sum(phi[:, [j]] * x[:, order - 1 - j : -1 - j] for j in range(order))) / sigma[:, None]
    w = (v - rho[:, None] * errors[:, order - 1 : -1]) / np.sqrt(1 - rho[:, None] ** 2)
    uniform["w"] = stats.norm.cdf(w)
    uniform["first state"] = stats.norm.cdf(x[:, 0] / sigma * np.sqrt(np.prod(1 - partials**2, axis=1)))

    found = {
        "w e": (w * np.tanh(errors[:, order - 1 : -1])).mean(axis=1),
        "w x": (w * np.tanh(x[:, order - 1 : -1])).mean(axis=1),
    }
    for name, values in uniform.items():
        centred = values.reshape(len(points), -1) - 0.5
        found[name], found[f"spread of {name}"] = centred.mean(axis=1), (centred**2).mean(axis=1) - 1 / 12
    return found
