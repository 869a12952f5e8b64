"""Turns the optimiser's results into an `Estimate` with statuses and messages, for `sv` and `sv_qml`."""

from collections.abc import Sequence

import numpy as np

from sv_pipeline.models.base import Estimate, Status
from sv_pipeline.numerics.kernel import Integers, Matrix
from sv_pipeline.numerics.optimiser import CONVERGED, FAILURES
from sv_pipeline.numerics.region import Region

FEWEST_TRADES = 50


def judge(outcomes: Integers, points: Matrix, region: Region, names: Sequence[str]) -> tuple[Integers, list[str]]:
    """Each search's status, and the reason for one that is not OK."""
    touched = region.touched(np.where(np.isfinite(points), points, np.nan))
    status = np.where(outcomes != CONVERGED, Status.FAILED, np.where(touched.any(axis=1), Status.BOUNDARY, Status.OK))
    messages = [""] * len(status)
    for row in np.flatnonzero(status):
        messages[row] = FAILURES.get(outcomes[row]) or region.describe(touched[row], names)
    return status, messages


def gather(parts: Sequence[Estimate]) -> Estimate:
    return Estimate(
        np.concatenate([part.params for part in parts]),
        np.concatenate([part.loglik for part in parts]),
        np.concatenate([part.status for part in parts]),
        [message for part in parts for message in part.messages],
    )
