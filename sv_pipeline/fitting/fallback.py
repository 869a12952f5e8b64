"""Fits a batch of windows. Each fit that fails is handed to a simpler model, with a message that says why."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from sv_pipeline.fitting.fitted import Fitted, fit_batch
from sv_pipeline.fitting.spec import Spec
from sv_pipeline.fitting.windows import Windows, count_moves
from sv_pipeline.models.base import Status
from sv_pipeline.numerics.kernel import Integers, Mask, Matrix, summing_kernel
from sv_pipeline.numerics.rows import row_deviations, row_means
from sv_pipeline.numerics.threads import in_parts

Result = TypeVar("Result")

_ROWS_AT_ONCE = 96  # so that a batch's arrays stay in the processor's cache
_RESIDUAL_SIZES = (0.02, 50.0)  # a root mean square outside these means that the volatility has lost the returns
_WILD = (
    10.0  # so do more residuals beyond this size than any distribution of unit variance has, by Chebyshev's inequality
)
_LEAST_TO_FILTER = 20  # returns, where no parameter is estimated
_LEAST_DAYS_WITH_COVARIATE = 200  # or half of a shorter window


class FitGroup(NamedTuple):
    """The rows that were fitted by one model in the chain of fallbacks."""

    level: int
    rows: Integers
    fitted: Fitted


class Outcome(NamedTuple):
    groups: list[FitGroup]  # a row that failed with every model is in none
    status: Integers
    messages: list[str]


def in_batches(
    work: Callable[[slice], Result], rows: int, threaded: bool = True, most: int = _ROWS_AT_ONCE
) -> list[Result]:
    """Call `work` on consecutive slices of the rows, on every core if `threaded`."""
    return in_parts(work, rows, least=8, most=most, threaded=threaded) if rows else []


def fit_with_fallback(spec: Spec, windows: Windows, first_level: int = 0) -> Outcome:
    returns, n = np.ascontiguousarray(windows.returns, dtype=float), np.array(windows.n, dtype=np.int64)
    means, moves = row_means(returns, n), count_moves(returns, n)
    stated = 0.0 if spec.fixed_mean is None and spec.mean == "zero" else spec.fixed_mean
    centre = means if stated is None else np.full(len(n), stated)
    scale = row_deviations(returns, n, centre)
    spread = scale if stated is None else row_deviations(returns, n, means)

    status, notes = np.full(len(n), Status.FAILED.value), [list[str]() for _ in n]
    usable = (spread > 1e-9 * np.abs(means)) & (scale > 1e-100) & (scale < 1e100)
    for row in np.flatnonzero(~usable).tolist():
        notes[row].append(_why_unusable(n[row], scale[row]))

    groups = []
    for level, candidate in list(enumerate(spec.chain))[first_level:]:
        waiting = np.flatnonzero(usable & (status == Status.FAILED))
        if not len(waiting):
            break
        refusals = _refusals(candidate, windows, moves, waiting)
        rows = np.setdiff1d(waiting, list(refusals)) if refusals else waiting
        if len(rows):
            fitted = fit_batch(candidate, windows if len(rows) == len(n) else windows[rows], centre[rows], scale[rows])
            fitted, kept, failures = _successful(fitted)
            refusals |= {rows[index]: why for index, why in failures.items()}
            rows = rows[kept]
        for row, why in refusals.items():
            notes[row].append(f"{candidate.name}{candidate.model.terms_in_words}: {why}")
        if len(rows):
            groups.append(FitGroup(level, rows, fitted))
            status[rows] = Status.FALLBACK if level else fitted.estimate.status
            _note_results(groups[-1], notes)
    for row in np.flatnonzero((status != Status.FAILED) & (2 * moves < n)).tolist():
        status[row] = max(status[row], Status.BOUNDARY)
        notes[row].append(f"only {moves[row]} of {n[row]} returns are not zero")
    return Outcome(groups, status, ["; ".join(words) for words in notes])


def _why_unusable(count: int, scale: float) -> str:
    if count < 2:
        return f"too few returns ({count})"
    return "the returns are constant" if scale < 1e100 else "a return is not finite"


def _refusals(spec: Spec, windows: Windows, moves: Integers, rows: Integers) -> dict[int, str]:
    """By row, why the model should not even be tried."""
    least, n, refusals = spec.model.least_returns, windows.n, {}
    least = min(least, _LEAST_TO_FILTER) if spec.is_all_fixed else least
    for covariate in spec.model.required_covariates:
        values, label = windows.covariates.get(covariate.name), covariate.label
        for row in rows:
            known = np.zeros(1, bool) if values is None else np.isfinite(values[row, : n[row]])
            if not known.any():
                refusals[row] = f"there is no {label}"
            elif not known[-1]:
                refusals[row] = f"there is no {label} for the last day"
            elif known.sum() < max(least, min(_LEAST_DAYS_WITH_COVARIATE, n[row] / 2)):
                refusals[row] = f"only {known.sum()} days have a {label}"
    if spec.model.fallback is not None:
        still = rows[moves[rows] < min(spec.model.least_moves, least)]
        refusals |= {row: f"too few returns that are not zero ({moves[row]})" for row in still}
    return refusals | {row: f"too few returns ({n[row]} of {least})" for row in rows[n[rows] < least]}


def _successful(fitted: Fitted) -> tuple[Fitted, Integers, dict[int, str]]:
    """The rows that have an estimate and a filter that tracks their returns, and why each other row fails."""
    failed = fitted.estimate.status == Status.FAILED
    failures = {int(row): fitted.estimate.messages[row] for row in np.flatnonzero(failed)}
    kept = np.flatnonzero(~failed)
    if len(kept):
        fitted = fitted[kept] if failures else fitted
        sound = _follows(fitted.errors, np.ascontiguousarray(fitted.filtered.predicted), fitted.sample.n)
        if not sound.all():
            failures |= dict.fromkeys(kept[~sound].tolist(), "the fitted volatility does not follow the returns")
            fitted, kept = fitted[np.flatnonzero(sound)], kept[sound]
    return fitted, kept, failures


def _note_results(group: FitGroup, notes: Sequence[list[str]]) -> None:
    name = group.fitted.spec.name + group.fitted.model.terms_in_words
    for row, message in zip(group.rows, group.fitted.estimate.messages, strict=True):
        if group.level:
            notes[row].append(f"{name} stands in" + (f" ({message})" if message else ""))
        elif message:
            notes[row].append(message)


@summing_kernel
def _follows(shocks: Matrix, predicted: Matrix, n: Integers) -> Mask:
    """Whether each row's residuals are of a plausible size, and tomorrow's volatility is a positive number.

    Under t errors, a price that is often unchanged can drive the volatility towards zero. Every move then gives an
    extreme residual.
    """
    sound = np.empty(len(n), np.bool_)
    for row in range(len(n)):
        total, wild, values, volatility = 0.0, 0, shocks[row], predicted[row]
        for t in range(n[row]):
            square = (values[t] / volatility[t]) ** 2
            total, wild = total + square, wild + (square > _WILD**2)
        fair = _RESIDUAL_SIZES[0] < np.sqrt(total / n[row]) < _RESIDUAL_SIZES[1] and wild <= max(n[row] / _WILD**2, 2)
        sound[row] = fair and 0 < volatility[n[row]] < np.inf
    return sound
