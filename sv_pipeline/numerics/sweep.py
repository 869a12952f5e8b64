"""Compiles a recursion's log-likelihood, with its gradient and information, into one pass over the days."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from sv_pipeline.numerics.cache import file_for
from sv_pipeline.numerics.dual import Dual, Number, partials_of, value_of, variables
from sv_pipeline.numerics.emitter import Block, Emitter, Memory, lanes_in
from sv_pipeline.numerics.lanes import DOUBLE, Precision, select
from sv_pipeline.numerics.machine_code import MachineCode, target
from sv_pipeline.numerics.threads import once

Numbers = Sequence[Number]

_BLOCK = 8  # days. So many variances multiply safely if they lie within 1e±38; in single precision, from 2e-5 to 6e4
_MOST_DEFERRED = 3  # parameters. With more, a second loop was no quicker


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
def compile_sweep(likelihood: Likelihood, outer_product: bool = False, precision: Precision = DOUBLE) -> MachineCode:
    """Writes the value, the gradient and the lower triangle of the information, row by row.

    The information is Fisher's for a normal distribution, else (or with `outer_product`) the outer product of the
    scores.
    """
    file = file_for(_emit_sweep, likelihood, outer_product, precision.bits, lanes_in(precision), target())
    return MachineCode(lambda: _emit_sweep(likelihood, outer_product, precision), file)


def _emit_sweep(likelihood: Likelihood, outer_product: bool, precision: Precision) -> str:
    code = Emitter(precision)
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
    totals = _Totals(code, likelihood.size, outer_product)
    with code.each_stretch() as (begin, end, ended):
        with code.each_block(begin, end, _BLOCK) as block:
            with block.each_day() as (t, place):
                data = code.data.row(t, likelihood.columns).read(likelihood.columns)
                day = likelihood.step(params, [cell.value for cell in state], data)
                totals.add(day, place)
                for cell, value in zip(state, day.state, strict=True):
                    cell.value = value
            totals.close(block)
        for index, total in enumerate(totals.results()):
            code.out[index] = select(ended, total, code.out[index])
    return code.text()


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
    """The running sums.

    What makes them fast: the variances are multiplied, with the exponent kept apart, so there is one log in all. And
    a small model stays in the registers, because its information is summed in a second loop over each block of days.
    """

    def __init__(self, code: Emitter, size: int, outer_product: bool) -> None:
        self._code, self._outer_product = code, outer_product
        self._density, self._mantissa, self._power, self._least = (code.cell(x) for x in (0.0, 1.0, 0.0, 1.0))
        self._earlier_density = code.cell(precision=DOUBLE)  # a sum in single precision may run for only a few days
        self._gradient = [code.cell() for _ in range(size)]
        self._information = {(i, j): code.cell() for i in range(size) for j in range(i + 1)}
        self._normal = False
        self._deferred: dict[int, Memory] = {}  # by parameter, its factor of the information on each day of a block

    def add(self, day: Day, place: ir.Value) -> None:
        """Under the normal distribution the density and the scores are summed twice as large, which saves products."""
        variance, self._normal = value_of(day.variance), day.log_density is None
        self._mantissa.value *= variance
        self._least.value = np.minimum(self._least.value, variance)

        precision = 1.0 / variance
        growth = {i: slope * precision for i, slope in partials_of(day.variance).items()}
        if self._normal:
            error, shift = value_of(day.error), dict(partials_of(day.error))
            square, pull = error * error * precision, {i: 2.0 * precision * slope for i, slope in shift.items()}
            self._density.value -= square
            scores = {i: (square - 1.0) * slope for i, slope in growth.items()}
            scores |= {i: scores.get(i, -0.0) - error * slope for i, slope in pull.items()}
        else:
            self._density.value += value_of(day.log_density)
            scores = dict(partials_of(day.log_density))
            scores |= {i: scores.get(i, -0.0) - 0.5 * slope for i, slope in growth.items()}
        for i, score in scores.items():
            self._gradient[i].value += score
        if self._normal and not self._outer_product:
            self._add_products(pull, shift)
            scores = growth
        if len(self._gradient) > _MOST_DEFERRED:
            self._add_products(scores, scores)
            return
        self._deferred = {i: self._code.table(_BLOCK) for i in scores}
        for i, score in scores.items():
            self._deferred[i].row(place, 1)[0] = score

    def _add_products(self, left: dict[int, Number], right: dict[int, Number]) -> None:
        for (i, j), cell in self._information.items():
            if i in left and j in right:
                cell.value += left[i] * right[j]

    def close(self, block: Block) -> None:
        """After the days of a block."""
        with block.each_day() as (_, place):
            factors = {i: table.row(place, 1)[0] for i, table in self._deferred.items()}
            self._add_products(factors, factors)
        with block.if_complete():
            self._mantissa.value, power = self._mantissa.value.split()
            self._power.value += power
            self._earlier_density.value += self._density.value.to(DOUBLE)
            self._density.value = 0.0

    def results(self) -> list[Number]:
        """The value is NaN after a variance so small that the product may have underflowed."""
        cells = self._density, self._mantissa, self._power, self._least
        density, mantissa, power, least = (cell.value.to(DOUBLE) for cell in cells)
        scale, constant = (0.5, -0.5 * math.log(2 * math.pi)) if self._normal else (1.0, 0.0)
        value = scale * (self._earlier_density.value + density) + constant * self._code.lengths
        value -= 0.5 * (np.log(mantissa) + math.log(2) * power)
        floor = float(np.finfo(self._code.precision.dtype).smallest_normal) ** (1 / _BLOCK)
        weight = scale**2 if self._outer_product else scale
        return [
            select(least > floor, value, math.nan),
            *(scale * cell.value for cell in self._gradient),
            *(weight * cell.value for cell in self._information.values()),
        ]
