"""What the fits in force say beyond tomorrow: the term structure of volatility, and the news impact curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from sv_pipeline.fitting.walk import Walk
from sv_pipeline.fitting.windows import Windows
from sv_pipeline.numerics.kernel import Array, Integers, Matrix
from sv_pipeline.reports.edition import Edition
from sv_pipeline.steps.batch import Batch
from sv_pipeline.steps.rules import Rules
from sv_pipeline.steps.schedule import in_force
from sv_pipeline.steps.walks import Course
from sv_pipeline.updates.daily import Work
from sv_pipeline.updates.reading import read_walk
from sv_pipeline.warehouse import Connection

DAYS_AHEAD = 63
_SHOCKS = np.linspace(-5, 5, 41)  # in deviations of the last year's returns


class Outlook(NamedTuple):
    """Daily volatilities, a column for each model."""

    term_structure: pd.DataFrame  # of each day ahead
    news_impact: pd.DataFrame  # of the day after tomorrow, by tomorrow's return


def outlooks(connection: Connection, edition: Edition, tickers: Sequence[str], day: int) -> dict[str, Outlook]:
    """For tickers that have a forecast on the day."""
    rules = edition.scene.rules
    work = Work(tuple(tickers), dict.fromkeys(rules.models, np.full(len(tickers), day)), day)
    batch = read_walk(connection, rules, work, rules.window)
    returns, rows = batch.returns, batch.returns.starts[1:] - 1
    sizes = [returns.values[first:end][-252:].std() for first, end in zip(returns.starts, rows + 1, strict=False)]
    shocks = np.outer([size or 0.01 for size in sizes], _SHOCKS)

    courses = {model: Course(batch, model, rows, with_windows=True) for model in rules.specs}
    ahead = {model: course.pick(course.walk.variances(DAYS_AHEAD, course.wanted)) for model, course in courses.items()}
    after = {model: _after_shocks(batch, model, rows, shocks) ** 2 for model in rules.specs}

    def frame(variances: dict[str, Array], place: int, index: Array) -> pd.DataFrame:
        return pd.DataFrame({model: np.sqrt(_of(model, variances, rules)[place]) for model in edition.models}, index)

    days = np.arange(1.0, DAYS_AHEAD + 1)
    return {ticker: Outlook(frame(ahead, i, days), frame(after, i, shocks[i])) for i, ticker in enumerate(tickers)}


def _of(model: str, variances: dict[str, Array], rules: Rules) -> Array:
    members = [variances[member] for member in rules.members(model)]
    return rules.ensembles[model].combine(members) if model in rules.ensembles else members[0]


def _after_shocks(batch: Batch, model: str, rows: Integers, shocks: Matrix) -> Matrix:
    """The volatility that would be forecast if each row were followed by each of its shocks, with the VIX unchanged."""
    rules, spec = batch.rules, batch.rules.specs[model]
    fits = in_force(batch.returns, rows, rules)
    stored = batch.stored["_memory"].filter(pc.field("model") == rules.models.index(model))
    fit_rows = batch.returns.find(stored["ticker"].to_numpy(), stored["date"].to_numpy())
    memory = dict(zip(fit_rows.tolist(), stored["memory"].to_pylist(), strict=True))

    owner = np.repeat(np.arange(len(rows)), shocks.shape[1])
    past = batch.stretch(spec, fits, rows - fits + 1, np.zeros_like(fits))[owner]  # from the fit's own day on
    last = np.arange(len(owner)), past.n - 1
    returns, vix = np.roll(past.returns, -1, axis=1), None
    returns[last] = shocks.ravel()
    if past.vix is not None:
        vix = np.roll(past.vix, -1, axis=1)
        vix[last] = past.vix[last]
    walk = Walk(spec, [memory[fit] for fit in fits[owner]], Windows(returns, past.n, past.seeds, vix), rules.alphas)
    return walk.forecast[last[0], past.n].reshape(shocks.shape)
