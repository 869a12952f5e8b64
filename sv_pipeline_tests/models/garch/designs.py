"""For each model: true parameters, and its equation as a plain loop."""

from functools import cache

import numpy as np
from scipy import special

SIZE = np.sqrt(2 / np.pi)
LOG_SQUARE = special.digamma(0.5) + np.log(2)

DESIGNS = {
    "historical": ("historical", {}, {"sigma": 1.3}),
    "ewma_t": ("ewma_t", {"decay": 0.999}, {"nu": 6.0}),
    "arch": ("arch", {"arch_lags": 2}, {"omega": 0.5, "alpha_1": 0.3, "alpha_2": 0.2}),
    "garch": ("garch", {"dist": "ged"}, {"omega": 0.05, "alpha": 0.1, "beta": 0.85, "nu": 1.4}),
    "garch_2_2": (
        "garch",
        {"arch_lags": 2, "garch_lags": 2},
        {"omega": 0.1, "alpha_1": 0.1, "alpha_2": 0.15, "beta_1": 0.2, "beta_2": 0.45},
    ),
    "gjr": (
        "gjr",
        {"dist": "skewt"},
        {"omega": 0.05, "alpha": 0.04, "gamma": 0.12, "beta": 0.84, "nu": 8, "skew": -0.2},
    ),
    "egarch": ("egarch", {}, {"omega": 0.01, "alpha": 0.2, "gamma": -0.1, "beta": 0.95}),
    "aparch": ("aparch", {}, {"omega": 0.05, "alpha": 0.12, "gamma": 0.4, "beta": 0.85, "delta": 1.3}),
    "log_garch": ("log_garch", {}, {"omega": 0.09, "alpha": 0.07, "beta": 0.88}),
    "figarch": ("figarch", {"lags": 200}, {"omega": 0.05, "phi": 0.2, "d": 0.4, "beta": 0.4}),
    "midas": ("midas", {}, {"omega": 0.25, "alpha": 0.75, "theta": 0.4}),
    "gas": ("gas", {}, {"omega": 0.03, "alpha": 0.15, "beta": 0.97, "nu": 6.0}),
    "beta_t_egarch": ("beta_t_egarch", {}, {"omega": 0.1, "phi": 0.96, "kappa": 0.05, "gamma": 0.02, "nu": 6.0}),
    "two_components": (
        "beta_t_egarch",
        {"components": 2},
        {"omega": 0.1, "phi_1": 0.99, "kappa_1": 0.025, "phi_2": 0.7, "kappa_2": 0.06, "gamma": 0.03, "nu": 6.0},
    ),
}


@cache
def figarch_weights(phi, d, beta):
    lags = np.arange(201)
    return -np.convolve(np.convolve(special.binom(d, lags) * (-1.0) ** lags, [1, -phi]), beta**lags)[1:201]


def plain_variances(label, e):
    """h[t] given the shocks before t, for all but the first days, by which the start has been forgotten."""
    p, h = DESIGNS[label][2], np.ones(len(e))
    slow = quick = 0.0
    for t in range(200, len(e)):
        last, z = e[t - 1], e[t - 1] / np.sqrt(h[t - 1])
        match label:
            case "historical":
                h[t] = p["sigma"] ** 2
            case "arch":
                h[t] = p["omega"] + p["alpha_1"] * last**2 + p["alpha_2"] * e[t - 2] ** 2
            case "garch" | "gjr":
                h[t] = p["omega"] + (p["alpha"] + p.get("gamma", 0) * (last < 0)) * last**2 + p["beta"] * h[t - 1]
            case "garch_2_2":
                news = p["alpha_1"] * last**2 + p["alpha_2"] * e[t - 2] ** 2
                h[t] = p["omega"] + news + p["beta_1"] * h[t - 1] + p["beta_2"] * h[t - 2]
            case "egarch":
                h[t] = np.exp(p["omega"] + p["alpha"] * (abs(z) - SIZE) + p["gamma"] * z) * h[t - 1] ** p["beta"]
            case "aparch":
                news = p["alpha"] * (abs(last) - p["gamma"] * last) ** p["delta"]
                h[t] = (p["omega"] + news + p["beta"] * h[t - 1] ** (p["delta"] / 2)) ** (2 / p["delta"])
            case "log_garch":
                square = last**2 if last else h[t - 1] * np.exp(LOG_SQUARE)
                h[t] = np.exp(p["omega"]) * square ** p["alpha"] * h[t - 1] ** p["beta"]
            case "figarch":
                h[t] = (
                    p["omega"] / (1 - p["beta"])
                    + figarch_weights(p["phi"], p["d"], p["beta"]) @ e[t - 200 : t][::-1] ** 2
                )
            case "midas":
                weights = special.gamma(np.arange(1, 23) + p["theta"]) / special.gamma(np.arange(2, 24))
                h[t] = p["omega"] + p["alpha"] * np.average(e[t - 22 : t][::-1] ** 2, weights=weights)
            case "gas":
                score = (p["nu"] + 1) * z**2 / (p["nu"] - 2 + z**2) - 1
                h[t] = p["omega"] + (p["alpha"] * score + p["beta"]) * h[t - 1]
            case "beta_t_egarch" | "two_components":
                score = (p["nu"] + 1) * z**2 / (p["nu"] - 2 + z**2) - 1
                slow = p.get("phi_1", 0) * slow + p.get("kappa_1", 0) * score
                quick = p.get("phi_2", p.get("phi")) * quick + p.get("kappa_2", p.get("kappa")) * score
                quick += p["gamma"] * np.sign(-z) * (score + 1)
                h[t] = np.exp(2 * (p["omega"] + slow + quick))
    return h
