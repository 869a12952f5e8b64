"""Compiles a recursion's log-likelihood, with its gradient and information, into one pass over the days."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sv_pipeline.numerics.dual import Dual, Number, partials_of, value_of, variables
from sv_pipeline.numerics.emitter import Emitter, MachineCode
from sv_pipeline.numerics.lanes import select
from sv_pipeline.numerics.threads import once

Numbers = Sequence[Number]

_DAYS_A_PRODUCT = 8  # so many variances from 1e-38 to 1e38 multiply without overflow


class Day(NamedTuple):
    """One observation. It adds `log_density - log(variance) / 2` to the log-likelihood."""

    error: Number
    variance: Number
    state: Numbers  # for the next day
    log_density: Number | None = (
        None  # of error / sqrt(variance); None for the normal distribution, which is fitted by scoring
    )


class Likelihood:
    """A log-likelihood that runs along time, in plain NumPy arithmetic with no branch on a number.

    A subclass is a frozen dataclass, and is compiled once for each value. `params` holds the `size` free parameters,
    then each series' `constants`. `data` holds one day of each of the `columns`.
    """

    @property
    def size(self) -> int:
        raise TypeError(f"{type(self).__name__} must say how many parameters it has.")

    @property
    def constants(self) -> int:
        return 0

    @property
    def columns(self) -> int:
        return 1

    def moments(self, params: Numbers, data: Numbers) -> Numbers:
        """What `begin` needs averaged over the days. Anything here costs a second pass."""
        return ()

    def begin(self, params: Numbers, moments: Numbers) -> Numbers:
        """The state before the first day."""
        return ()

    def step(self, params: Numbers, state: Numbers, data: Numbers) -> Day:
        raise TypeError(f"{type(self).__name__} must define its step.")


@once
def compile_sweep(likelihood: Likelihood, outer_product: bool = False) -> MachineCode:
    """Writes the value, the gradient and the lower triangle of the information, row by row.

    The information is Fisher's for a normal distribution, else (or with `outer_product`) the outer product of the
    scores.
    """
    code = Emitter()
    inputs = code.params.read(likelihood.size + likelihood.constants)
    params = [*variables(inputs[: likelihood.size]), *inputs[likelihood.size :]]
    moment_variables, state_variables = _dependence(likelihood)

    sums = [code.cell(0.0, depends) for depends in moment_variables]
    if sums:
        with code.each_day() as (t, live):
            terms = likelihood.moments(params, code.data.row(t, likelihood.columns).read(likelihood.columns))
            for cell, term in zip(sums, terms, strict=True):
                cell.value += select(live, term, 0.0)
    first = likelihood.begin(params, [cell.value / code.lengths for cell in sums])

    state = [code.cell(value, depends) for value, depends in zip(first, state_variables, strict=True)]
    totals = _Totals(code, likelihood.size)
    with code.each_stretch() as (days, ended):
        with days as loop:
            data = code.data.row(loop.index, likelihood.columns).read(likelihood.columns)
            day = likelihood.step(params, [cell.value for cell in state], data)
            totals.add(day, outer_product)
            for cell, value in zip(state, day.state, strict=True):
                cell.value = value
            with code.every(_DAYS_A_PRODUCT, loop.index):
                totals.normalise()
        for index, total in enumerate(totals.results(normal=day.log_density is None)):
            code.out[index] = select(ended, total, code.out[index])
    return code.compile()


def _dependence(likelihood: Likelihood) -> tuple[list[list[int]], list[list[int]]]:
    """The parameters on which each moment and each state ever depends, found by a dry run on floats."""
    one = np.float64(0.5)
    params = [*variables([one] * likelihood.size), *[one] * likelihood.constants]
    data = [one] * likelihood.columns
    with np.errstate(all="ignore"):
        moments = likelihood.moments(params, data)
        found = [set(partials_of(x)) for x in likelihood.begin(params, moments)]
        while True:
            day = likelihood.step(params, [Dual(one, dict.fromkeys(known, one)) for known in found], data)
            grown = [known | set(partials_of(x)) for known, x in zip(found, day.state, strict=True)]
            if grown == found:
                return [sorted(partials_of(x)) for x in moments], [sorted(known) for known in found]
            found = grown


class _Totals:
    """The running sums. The variances are multiplied, with the exponent kept apart, so there is one log in all."""

    def __init__(self, code: Emitter, size: int) -> None:
        self._days = code.lengths
        self._density, self._mantissa, self._power, self._least = (code.cell(x) for x in (0.0, 1.0, 0.0, 1.0))
        self._gradient = [code.cell() for _ in range(size)]
        self._information = {(i, j): code.cell() for i in range(size) for j in range(i + 1)}
        self._weight = 1.0

    def add(self, day: Day, outer_product: bool) -> None:
        variance = value_of(day.variance)
        self._mantissa.value *= variance
        self._least.value = np.minimum(self._least.value, variance)

        precision = 1.0 / variance
        growth = {i: slope * precision for i, slope in partials_of(day.variance).items()}
        if day.log_density is not None:
            self._density.value += value_of(day.log_density)
            scores = dict(partials_of(day.log_density))
            scores |= {i: scores.get(i, -0.0) - 0.5 * slope for i, slope in growth.items()}
        else:
            error, shift = value_of(day.error), dict(partials_of(day.error))
            square = error * error * precision
            self._density.value -= 0.5 * square
            surprise = 0.5 * square - 0.5
            scores = {i: surprise * slope for i, slope in growth.items()}
            scores |= {i: scores.get(i, -0.0) - error * precision * slope for i, slope in shift.items()}
            if not outer_product:
                self._weight = 0.5
                self._add_products(growth, growth)
                self._add_products({i: 2.0 * precision * slope for i, slope in shift.items()}, shift)
        for i, score in scores.items():
            self._gradient[i].value += score
        if day.log_density is not None or outer_product:
            self._add_products(scores, scores)

    def normalise(self) -> None:
        self._mantissa.value, power = self._mantissa.value.split()
        self._power.value += power

    def _add_products(self, left: dict[int, Number], right: dict[int, Number]) -> None:
        for (i, j), cell in self._information.items():
            if i in left and j in right:
                cell.value += left[i] * right[j]

    def results(self, normal: bool) -> list[Number]:
        self.normalise()
        log_variances = np.log(self._mantissa.value) + math.log(2) * self._power.value
        value = self._density.value - 0.5 * log_variances
        if normal:
            value -= 0.5 * math.log(2 * math.pi) * self._days
        information = [self._weight * cell.value for cell in self._information.values()]
        return [select(self._least.value > 0, value, math.nan), *(cell.value for cell in self._gradient), *information]
