"""What a filter of the latent variance offers to the family."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from sv_pipeline.models.base import Filtered, Sample
from sv_pipeline.models.sv.mixture import Mixture
from sv_pipeline.models.sv.process import Process
from sv_pipeline.numerics.kernel import Matrix, Vector


class LatentFilter(ABC):
    """A filter of the latent variance. Its state holds the distribution of the next day's x.

    A shock that is NaN marks a day without a trade, which carries no information.
    """

    @abstractmethod
    def start(self, sample: Sample, process: Process) -> Matrix:
        """The states before each row's first day."""

    @abstractmethod
    def run(self, sample: Sample, process: Process, states: Matrix, history: bool) -> Filtered:
        """As `Model.filter`."""

    @abstractmethod
    def smooth(self, sample: Sample, process: Process) -> Matrix:
        """As `Model.smooth`."""

    @abstractmethod
    def quantiles(self, sample: Sample, process: Process, start: Matrix, kind: str) -> Matrix:
        """For one series, the quantiles of each day's h at `bands.SCORES`. `kind` is as in
        `StochasticVolatility.band`."""

    @abstractmethod
    def mixture(self, process: Process, states: Matrix) -> Mixture:
        """The distribution of the next shock, for each row."""

    @abstractmethod
    def cumulants(self, process: Process, states: Matrix, projections: Matrix) -> Matrix:
        """log E exp(projection · x) for one process: [state, projection]."""

    @abstractmethod
    def draw(self, process: Process, state: Vector, paths: int, rng: np.random.Generator) -> Matrix:
        """x for one process and state: [path, size]."""
