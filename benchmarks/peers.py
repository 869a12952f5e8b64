"""The same models in arch and statsmodels, on demeaned percent returns."""

import warnings

import numpy as np
from arch import univariate as peer
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.structural import UnobservedComponents

DISTRIBUTIONS = {"normal": peer.Normal, "t": peer.StudentsT, "skewt": peer.SkewStudent, "ged": peer.GeneralizedError}

# By label: our name and options, and arch's volatility process.
SHARED = {
    "garch": ("garch", {}, peer.GARCH),
    "gjr_t": ("gjr", {"dist": "t"}, lambda: peer.GARCH(o=1)),
    "egarch_t": ("egarch", {"dist": "t"}, lambda: peer.EGARCH(o=1)),
    "arch(5)": ("arch", {"arch_lags": 5}, lambda: peer.ARCH(5)),
    "garch(2,2)": ("garch", {"arch_lags": 2, "garch_lags": 2}, lambda: peer.GARCH(p=2, q=2)),
    "gjr(2,1)": ("gjr", {"arch_lags": 2}, lambda: peer.GARCH(p=2, o=2)),
    "gjr, skewed t": ("gjr", {"dist": "skewt"}, lambda: peer.GARCH(o=1)),
    "garch, GED": ("garch", {"dist": "ged"}, peer.GARCH),
    "egarch": ("egarch", {}, lambda: peer.EGARCH(o=1)),
    "aparch": ("aparch", {}, peer.APARCH),
    "figarch": ("figarch", {}, peer.FIGARCH),
    "midas": ("midas", {}, peer.MIDASHyperbolic),
}


def arch_fit(label: str, returns: np.ndarray) -> np.ndarray:
    """arch's estimates, which come in the order of ours."""
    _, options, process = SHARED[label]
    distribution = DISTRIBUTIONS[options.get("dist", "normal")]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = peer.ZeroMean(returns - returns.mean(), volatility=process(), distribution=distribution, rescale=False)
        return model.fit(disp="off", show_warning=False).params.to_numpy()


class KalmanSv(MLEModel):
    """log y² = mu - 1.27 + state + noise of variance π²/2, with an AR(1) state."""

    def __init__(self, shocks: np.ndarray) -> None:
        super().__init__(np.log(shocks**2), k_states=1, initialization="stationary")
        self["design", 0, 0] = self["selection", 0, 0] = 1.0
        self["obs_cov", 0, 0] = np.pi**2 / 2

    @property
    def start_params(self) -> np.ndarray:
        return np.array([self.endog.mean() + 1.27, 0.95, 0.2])

    def transform_params(self, free: np.ndarray) -> np.ndarray:
        return np.array([free[0], free[1] / np.sqrt(1 + free[1] ** 2), np.exp(free[2])])

    def untransform_params(self, params: np.ndarray) -> np.ndarray:
        return np.array([params[0], params[1] / np.sqrt(1 - params[1] ** 2), np.log(params[2])])

    def update(self, params: np.ndarray, **options: object) -> None:
        mu, phi, sigma = super().update(params, **options)
        self["obs_intercept", 0, 0] = mu - np.log(2) - np.euler_gamma
        self["transition", 0, 0], self["state_cov", 0, 0] = phi, sigma**2


def statsmodels_fit(returns: np.ndarray) -> np.ndarray:
    """By a state-space class written for this model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return KalmanSv(returns - returns.mean()).fit(disp=False, return_params=True)


def statsmodels_stock_fit(returns: np.ndarray) -> np.ndarray:
    """By the class that statsmodels ships, with the mean taken out, the noise fixed and a start near the answer."""
    logs = np.log((returns - returns.mean()) ** 2)
    model = UnobservedComponents(logs - logs.mean(), irregular=True, autoregressive=1)
    with warnings.catch_warnings(), model.fix_params({"sigma2.irregular": np.pi**2 / 2}):
        warnings.simplefilter("ignore")
        return model.fit(start_params=[0.03, 0.97], disp=False).params
