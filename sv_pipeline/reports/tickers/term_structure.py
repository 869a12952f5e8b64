"""What the fits in force say beyond tomorrow: the term structure of volatility, and the news impact curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sv_pipeline.engine.table import Work, read_inputs
from sv_pipeline.fitting.rolling import RowForecasts, measure
from sv_pipeline.numerics.kernel import Array
from sv_pipeline.reports.context import ReportContext
from sv_pipeline.reports.tickers.drivers import read_drivers
from sv_pipeline.tables.fits import FitsInForce
from sv_pipeline.warehouse import Connection

DAYS_AHEAD = 63
_SHOCKS = np.linspace(-5, 5, 41)  # in deviations of the last year's returns


class TermStructure(NamedTuple):
    """Daily volatilities, a column for each model."""

    volatility: pd.DataFrame  # of each day ahead
    news_impact: pd.DataFrame  # of the day after tomorrow, by tomorrow's return
    drivers: pd.DataFrame  # of tomorrow's, as `read_drivers` gives them


def term_structures(
    connection: Connection, context: ReportContext, tickers: Sequence[str], day: int
) -> dict[str, TermStructure]:
    """For tickers that have a forecast on the day."""
    config, work = context.config, Work.on(day, tickers, context.models)
    batch = read_inputs(connection, config, work, [FitsInForce(look_back=config.rolling.window)])
    returns, last_rows = batch.returns, batch.returns.starts[1:] - 1
    sizes = [returns.values[first:end][-252:].std() for first, end in zip(returns.starts, last_rows + 1, strict=False)]
    shocks = np.outer([size or 0.01 for size in sizes], _SHOCKS)

    def variances(forecasts: RowForecasts) -> Array:
        after = forecasts.pick(forecasts.filter.after_returns(shocks, forecasts.wanted))
        return np.column_stack([forecasts.variances(DAYS_AHEAD), after**2])

    found = {model: np.full((len(tickers), DAYS_AHEAD + len(_SHOCKS)), np.nan) for model in context.models}
    for each in measure(batch, variances, with_windows=True):  # a new listing has rows of some models only
        found[each.model][returns.owner[each.rows]] = np.sqrt(each.values)
    structures, drivers = {}, read_drivers(batch, day)
    for place, ticker in enumerate(tickers):
        both = pd.DataFrame({model: found[model][place] for model in context.models})
        ahead = both[:DAYS_AHEAD].set_axis(np.arange(1.0, DAYS_AHEAD + 1))
        structures[ticker] = TermStructure(ahead, both[DAYS_AHEAD:].set_axis(shocks[place]), drivers[ticker])
    return structures
