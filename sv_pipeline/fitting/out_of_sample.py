"""`rolling`: the pipeline's schedule, fits and filters, on a user's returns."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sv_pipeline.arguments.levels import checked_levels
from sv_pipeline.arguments.returns import UserReturns, series_or_frame
from sv_pipeline.errors import MOST_STREAMED, UserError, require_count, require_size, some_of
from sv_pipeline.fitting.api import _specify
from sv_pipeline.fitting.batch import STATUSES, Batch
from sv_pipeline.fitting.forecast import LEVELS, probabilities_under
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.fitting.records import FitRecords, fit_windows
from sv_pipeline.fitting.regressors import for_returns
from sv_pipeline.fitting.rolling import RowForecasts, measure
from sv_pipeline.fitting.schedule import RollingSpec, in_force
from sv_pipeline.fitting.store import FitStore
from sv_pipeline.fitting.timeline import first_position, schedule
from sv_pipeline.models.covariates import Covariate
from sv_pipeline.numerics.kernel import Array, Integers

_RETURNS_AT_ONCE = 2_000_000  # in the windows of one part
_ROWS_AT_ONCE = 20_000


def rolling(
    returns: Any,
    model: str = "garch",
    *,
    start: Any = None,
    refit: str | int = "monthly",
    window: int | None = 3000,
    min_window: int | None = None,
    alphas: float | Sequence[float] = 0.01,
    horizon: int = 1,
    fits: bool = False,
    implied: Any = None,
    **options: Any,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Forecast volatility, VaR and ES out of sample, refitting the model as time passes.

    Each forecast uses only the returns before the days that it is for. Between two refits the parameters stay fixed and
    the filter runs on. The figures are those that a pipeline with the same settings stores.

    Parameters
    ----------
    returns : Series, array or DataFrame
        Log returns, oldest first, in any unit. A frame or a 2-D array has a column for each series. Missing returns are
        left out.
    model : str, default "garch"
        Any model that `fit` takes.
    start : date, str or int, optional
        The first day to forecast, or its position. No forecast is made before a series has `min_window` returns.
    refit : {"daily", "weekly", "monthly", "quarterly", "yearly", "never"} or int, default "monthly"
        The model is refitted at the first close of each period. Without dates, those are 1, 5, 21, 63 and 252 returns.
        A number refits every so many days, and "never" fits once, both from the first forecast on.
    window : int or None, default 3000
        The most returns in a fit. With None, the window grows.
    min_window : int, optional
        The fewest returns in a fit: 250 by default, or `window` if that is less. `pooled` begins at 20.
    alphas : float or sequence of float, default 0.01
        The tail probabilities of VaR and ES.
    horizon : int, default 1
        The number of days whose returns are summed. A row is then dated by the last of them.
    fits : bool, default False
        Whether to return each refit's estimates too.
    implied : Series or DataFrame, optional
        The VIX in points, by date, for the models that read it.
    **options
        As in `fit`, such as `dist`, `method`, `fixed`, `x`, `bars` or `earnings`; for a frame, as in `fit_many`.

    Returns
    -------
    pandas.DataFrame, or a pair of them
        A row for each day and alpha, indexed by the day that the forecast is for, which `backtest` and `compare` take
        as it is. It has alpha; outcome, the return that came; its forecast volatility, value_at_risk and
        expected_shortfall; pit, the forecast probability of a return at most as large; fit_date; horizon; the status of
        the fit; and for a frame, ticker. With `fits`, a second frame has a row for each refit, as `fit_many` gives it.

    Examples
    --------
    >>> returns = sv.simulate("garch", {"omega": 0.05, "alpha": 0.1, "beta": 0.85}, 1500)
    >>> out = sv.rolling(returns, "garch", start=1000, alphas=0.05)
    >>> len(out), out["fit_date"].nunique()
    (500, 24)
    >>> sv.backtest(out).zone
    'green'
    """
    given, several = series_or_frame(returns)
    for meant, name in (("alphas", "alpha"), ("horizon", "horizons")):
        if name in options:
            raise UserError(f"rolling has no argument {name}. Use {meant}.")
    ensemble, specs, series = _specify(model, options | {"implied": implied}, given.names)
    window, min_window = _checked_windows(window, min_window, len(given.days))
    require_size(MOST_STREAMED, horizon=horizon, paths=specs[0].paths)
    settings = RollingSpec(
        {spec.name: spec for spec in specs},
        {model: ensemble} if ensemble else {},
        start=0,
        sessions=np.empty(0, np.int64),
        alphas=tuple(checked_levels("alphas", alphas)),
        horizons=(int(horizon),),
        window=window,
        min_window=min_window,
        refit=str(refit),
    )

    owner, places = np.nonzero(~np.isnan(given.values))
    names = tuple(map(str, given.names))
    panel = Panel(names, owner, places, given.values[owner, places], np.zeros(len(names), np.int64))
    rows = _origins(panel, first_position(given.days, start), settings.least_window(model), horizon)
    if absent := [names[place] for place in np.setdiff1d(np.arange(len(names)), owner[rows])]:
        warnings.warn(
            f"There is no day to forecast for {some_of(absent)}: too few returns, or none after start.", stacklevel=2
        )
    days, period_starts = schedule(given.days, refit, int(places[rows].min()))
    covariates: dict[Covariate, Array] = {}
    for spec in specs:
        spec.model.require_forecasts()
        aligned = for_returns(spec, series, given)
        covariates |= {each: aligned[each.name][owner, places] for each in spec.covariates if each.name in aligned}
    since = {model: np.full(len(names), days[0])}
    batch = Batch(
        replace(settings, period_starts=period_starts), replace(panel, days=days[places]), since, covariates=covariates
    )

    parts = [_forecast(batch, model, some, fits) for some in _in_parts(batch, model, rows)]
    forecasts = _dated(pd.concat([part[0] for part in parts]), given, owner, places, several)
    forecasts["fit_date"] = given.days[places[forecasts["fit_date"]]]
    if not fits:
        return forecasts
    refits = pd.concat([part[1] for part in parts])
    return forecasts, _dated(refits[~refits.index.duplicated()], given, owner, places, several).rename_axis("fit_date")


def _checked_windows(window: int | None, least: int | None, days: int) -> tuple[int, int]:
    if window is not None:
        require_count("window", window, 2)
    least = min(RollingSpec.min_window, window or RollingSpec.min_window) if least is None else least
    require_count("min_window", least, 2, window)
    return min(window or days, days), least


def _origins(returns: Panel, first: int, least: int, horizon: int) -> Integers:
    """The rows at whose close a forecast is made: it has enough returns, and its horizon ends on or after `first`."""
    rows = np.arange(len(returns))
    rows = rows[(returns.age(rows) >= least) & (returns.later(rows) >= horizon)]
    if not len(rows := rows[returns.days[rows + horizon] >= first]):
        raise UserError(
            f"There is no day to forecast: a fit needs {least:,} returns, and {horizon:,} more must follow and end on "
            "or after start. Give more returns, or lower min_window."
        )
    return rows


def _in_parts(batch: Batch, model: str, rows: Integers) -> Iterator[Integers]:
    """The rows in parts of a bounded size, without splitting those of one fit."""
    fit_of = in_force(batch.returns, rows, batch.rolling, model)
    opens = np.flatnonzero(np.diff(fit_of, prepend=-1))
    returns = np.minimum(batch.returns.age(fit_of[opens]), batch.rolling.window).cumsum()
    part = returns // _RETURNS_AT_ONCE + opens // _ROWS_AT_ONCE
    return iter(np.split(rows, opens[1:][np.diff(part) > 0]))


def _forecast(batch: Batch, model: str, rows: Integers, with_fits: bool) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The forecasts that are made at those rows, and their fits. Both are indexed by rows of the returns."""
    settings, returns = batch.rolling, batch.returns
    (horizon,), alphas, refits = settings.horizons, np.array(settings.alphas), {}
    for member in settings.members(model):
        spec, fit_rows = settings.specs[member], np.unique(in_force(returns, rows, settings, member))
        refits[member] = fit_rows, fit_windows(spec, batch.windows(spec, member, fit_rows), alphas, intervals=False)
    stored = FitStore.table({member: (at, records.states) for member, (at, records) in refits.items()}, returns)

    # An ensemble's quantiles are the means of its members', so its transform is read from those, as a simulated one is.
    levels = np.union1d(LEVELS, alphas) if horizon > 1 or model in settings.ensembles else None

    def measures(forecasts: RowForecasts) -> Array:
        """For each row: the variance, each VaR, each ES, and then the transform or the quantiles."""
        run, wanted, pick = forecasts.filter, forecasts.wanted, forecasts.pick
        if horizon == 1:
            variance, risk = pick(run.forecast) ** 2, run.risk(wanted)
        else:
            variance, risk = pick(run.variance_of_sum(horizon, wanted)), run.risk_ahead([horizon], wanted)[horizon]
        last = forecasts.pit() if levels is None else pick(run.quantiles(levels, horizon, wanted))
        return np.column_stack([variance, pick(risk.value_at_risk), pick(risk.expected_shortfall), last])

    ((_, _, values, status),) = measure(replace(batch, stored={"_memory": stored}), measures, levels is not None, rows)
    variance, value_at_risk, shortfall, last = np.split(values, [1, 1 + len(alphas), 1 + 2 * len(alphas)], axis=1)
    outcome = returns.over(rows + 1, horizon)
    columns: dict[str, Any] = {
        "alpha": alphas,
        "outcome": outcome[:, None],
        "volatility": np.sqrt(variance),
        "value_at_risk": value_at_risk,
        "expected_shortfall": shortfall,
        "pit": last if levels is None else probabilities_under(last, levels, outcome)[:, None],
        "fit_date": in_force(returns, rows, settings, model)[:, None],
        "horizon": horizon,
        "status": np.array(STATUSES)[status, None],
    }
    cells = {name: np.broadcast_to(column, value_at_risk.shape).ravel() for name, column in columns.items()}
    forecasts = pd.DataFrame(cells, (rows + horizon).repeat(len(alphas)))
    if not with_fits:
        return forecasts, None
    tables = {member: _estimates(settings.specs[member].names, *found) for member, found in refits.items()}
    if model in tables:
        return forecasts, tables[model]
    return forecasts, pd.concat([table.add_prefix(f"{member}.") for member, table in tables.items()], axis="columns")


def _estimates(names: Sequence[str], rows: Integers, records: FitRecords) -> pd.DataFrame:
    found = pd.DataFrame(records.parameters).pivot(index="row", columns="parameter", values="estimate")
    table = found.reindex(index=range(len(rows)), columns=list(names)).rename_axis(columns=None).set_axis(rows)
    return table.assign(
        **{name: getattr(records, name) for name in ("loglik", "status", "used_model", "n_obs", "message")}
    )


def _dated(table: pd.DataFrame, given: UserReturns, owner: Integers, places: Integers, several: bool) -> pd.DataFrame:
    """A table that is indexed by rows of the returns, in the order of the days and with their labels."""
    table = table.iloc[np.lexsort((owner[table.index], places[table.index]))]
    if several:
        table = table.assign(ticker=pd.Index(given.names)[owner[table.index]])
    return table.set_axis(given.days[places[table.index]])
