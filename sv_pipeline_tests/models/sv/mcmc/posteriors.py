"""Posteriors that were found without this sampler."""

import numpy as np
from scipy import stats

from sv_pipeline.models.base import Sample
from sv_pipeline.models.sv.exact import ExactLikelihood

# Kim, Shephard and Chib (1998) on the pound against the dollar; scale = exp(mu / 2).
KSC_PRIORS = {"prior_mu": (0, 10**0.5), "prior_phi": (20, 1.5), "prior_sigma": ("inverse_gamma", 2.5, 0.025)}
KSC_MEANS = {"phi": 0.97779, "sigma": 0.15850, "scale": 0.64733}

# stochvol 3.2.7 on the last 3,000 returns of arch's S&P 500: options, then each mean and deviation.
STOCHVOL_PRIORS = {"prior_mu": (0, 100)}
STOCHVOL = {
    "normal": ({}, {"mu": (-0.32, 0.20), "phi": (0.9757, 0.0055), "sigma": (0.255, 0.022)}),
    "t": ({"dist": "t"}, {"mu": (-0.28, 0.23), "phi": (0.9816, 0.0049), "sigma": (0.219, 0.022), "nu": (11.1, 2.7)}),
    "leverage": (
        {"leverage": True},
        {"mu": (-0.22, 0.11), "phi": (0.9638, 0.0052), "sigma": (0.300, 0.022), "rho": (-0.725, 0.030)},
    ),
}


def grid_means(model, shocks, centre, covariance, count):
    """Posterior means from the exact grid's likelihood, by importance sampling from a wide t distribution about
    `centre`."""
    proposal = stats.multivariate_t(centre, 1.2 * covariance, df=5, seed=0)
    draws = np.array([draw for draw in proposal.rvs(count) if not model.check(draw)])
    at, (_, shape, rate) = model.process(draws), model.prior_sigma
    log_prior = stats.norm(*model.prior_mu).logpdf(at.mu) + stats.beta(*model.prior_phi).logpdf((1 + at.phi[:, 0]) / 2)
    log_prior += stats.gamma(shape, scale=1 / rate).logpdf(at.sigma**2) + np.log(at.sigma)
    log_prior += stats.beta(*model.prior_rho).logpdf((1 + at.rho) / 2)
    if model.dist == "t":
        log_prior += stats.gamma(model.prior_nu[0], scale=1 / model.prior_nu[1]).logpdf(at.nu - 2)
    exact, sample = ExactLikelihood(dist=model.dist, leverage=model.leverage), Sample.of(shocks)
    log_weights = log_prior - proposal.logpdf(draws) + [exact.loglik(sample, draw[None])[0] for draw in draws]
    return np.average(draws, axis=0, weights=np.exp(log_weights - log_weights.max()))
