"""What a fit maximises: a distribution's likelihood, or one of Francq and Zakoïan's (2015) criteria for risk."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sv_pipeline.numerics.distributions import DISTRIBUTIONS, power
from sv_pipeline.numerics.dual import Number
from sv_pipeline.numerics.sweep import Numbers


class Criterion(ABC):
    """A day adds `log_density - log(variance) / 2`."""

    constants: ClassVar[int] = 0

    @abstractmethod
    def log_density(self, error: Number, variance: Number, shape: Numbers, constants: Numbers) -> Number | None:
        """None stands for the normal distribution."""


@dataclass(frozen=True)
class DensityLikelihood(Criterion):
    dist: str

    def log_density(self, error: Number, variance: Number, shape: Numbers, constants: Numbers) -> Number | None:
        return None if self.dist == "normal" else DISTRIBUTIONS[self.dist].log_density(error, variance, shape)


@dataclass(frozen=True)
class QuantileLoss(Criterion):
    """Quantile regression of log |error| on log(factor * volatility), with the kink rounded over a given width."""

    constants = 3
    _WEIGHT = 4.0  # about makes the scores' outer product equal the Hessian, as the optimiser expects

    def log_density(self, error: Number, variance: Number, shape: Numbers, constants: Numbers) -> Number:
        factor, level, width = constants
        log_volatility = 0.5 * np.log(variance)
        miss = np.log(np.maximum(np.abs(error), 1e-10) / factor) - log_volatility
        loss = 0.5 * np.sqrt(np.square(miss) + np.square(width)) + (level - 0.5) * miss
        return log_volatility - self._WEIGHT * loss


@dataclass(frozen=True)
class PowerLoss(Criterion):
    """The quasi-likelihood under which E|error / (factor * volatility)| ** s = 1."""

    constants = 2

    def log_density(self, error: Number, variance: Number, shape: Numbers, constants: Numbers) -> Number:
        factor, s = constants
        return -power(np.square(error / factor) / variance, 0.5 * s) / s
