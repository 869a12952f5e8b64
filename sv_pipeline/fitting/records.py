"""Fits many windows, and gives what the pipeline stores of each: its outcome, its parameters and its state."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from sv_pipeline.fitting import store
from sv_pipeline.fitting.batch import STATUSES
from sv_pipeline.fitting.calibration import Calibration, calibrate
from sv_pipeline.fitting.fallback import fit_with_fallback, in_batches
from sv_pipeline.fitting.fitted import Fitted
from sv_pipeline.fitting.risk_parameters import risk_parameters
from sv_pipeline.fitting.spec import Spec, is_closed
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.models.base import Status
from sv_pipeline.numerics.kernel import Integers, Matrix, Vector
from sv_pipeline.risk.risk_parameter import delta

DELTA = "one_step_delta"
_COLUMNS = {"row": np.int64, "parameter": object, "level": float, "estimate": float, "std_error": float}


class FitRecords(NamedTuple):
    """What is stored of some fits. Each field has an item for each window, but `parameters` has a row an estimate."""

    n_obs: Integers
    loglik: Vector
    status: list[str]
    used_model: list[str | None]
    message: list[str]
    states: list[bytes]
    parameters: dict[str, np.ndarray]


def fit_windows(spec: Spec, windows: Windows, alphas: Sequence[float] | Vector, intervals: bool = True) -> FitRecords:
    """Without `intervals` there are no standard errors or risk parameters, and the states give no VaR's interval."""
    levels = np.array(alphas, dtype=float)
    parts = in_batches(
        lambda rows: _records(spec, windows[rows], levels, rows.start, intervals), len(windows), spec.model.threaded
    )
    n_obs, loglik, *lists = (list(chain.from_iterable(part[field] for part in parts)) for field in range(6))
    return FitRecords(np.array(n_obs, np.int64), np.array(loglik), *lists, _joined([part.parameters for part in parts]))  # type: ignore[call-arg, arg-type]


def _records(spec: Spec, windows: Windows, alphas: Vector, first_row: int, intervals: bool) -> FitRecords:
    outcome, count = fit_with_fallback(spec, windows), len(windows)
    status = [STATUSES[code] for code in outcome.status.tolist()]
    records = FitRecords(
        np.array(windows.n), np.full(count, np.nan), status, [None] * count, outcome.messages, [b""] * count, {}
    )
    tables = []
    for level, rows, fitted in outcome.groups:
        calibration = calibrate(fitted, alphas, intervals)
        calibration.state["status"] = outcome.status[rows]
        records.n_obs[rows], records.loglik[rows] = fitted.seen.n, fitted.loglik
        for row, blob in zip(rows, store.pack(level, calibration.state), strict=True):
            records.used_model[row], records.states[row] = fitted.spec.name, blob
        tables += [_table(first_row + rows, *block) for block in _parameters(fitted, calibration, intervals)]
        if fitted.model.required_covariates:
            for fallback in fit_with_fallback(spec, fitted.windows, level + 1).groups:
                state = calibrate(fallback.fitted, alphas, intervals).state
                state["status"] = Status.FALLBACK
                for row, blob in zip(rows[fallback.rows], store.pack(fallback.level, state), strict=True):
                    records.states[row] += blob
    return records._replace(parameters=_joined(tables))


def _parameters(
    fitted: Fitted, calibration: Calibration, intervals: bool
) -> Iterator[tuple[Sequence[str], float, Matrix, Matrix]]:
    """Blocks of (names, level, estimates, standard errors)."""
    estimates = fitted.user_params()
    yield fitted.names, np.nan, estimates, fitted.user_errors() if intervals else np.full(estimates.shape, np.nan)
    if intervals and is_closed(fitted.model):
        deltas = np.array([delta(fitted.residuals(row), calibration.alphas) for row in range(len(fitted))])
        for level, alpha in enumerate(calibration.alphas):
            estimates, errors = risk_parameters(fitted, calibration, level)
            yield fitted.names[: estimates.shape[1]], alpha, estimates, errors
            yield [DELTA], alpha, deltas[:, [level]], np.full((len(fitted), 1), np.nan)


def _table(
    rows: Integers, names: Sequence[str], level: float, estimates: Matrix, errors: Matrix
) -> dict[str, np.ndarray]:
    """A risk parameter does not exist where the quantile is no loss, and is left out."""
    errors = np.where(np.isfinite(errors), errors, np.nan)
    columns = np.broadcast_arrays(rows[:, None], np.array(names, dtype=object), level, estimates, errors)
    return {name: column[np.isfinite(estimates)] for name, column in zip(_COLUMNS, columns, strict=True)}


def _joined(tables: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {
        name: np.concatenate([np.empty(0, kind), *(table[name] for table in tables)]) for name, kind in _COLUMNS.items()
    }
