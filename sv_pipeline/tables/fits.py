"""`fits`, `parameters` and the stored fit states; and the input through which other tables use those fits."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pyarrow as pa

from sv_pipeline.days import period_start
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import ModelCovariates, Returns
from sv_pipeline.engine.reading import DAY, read_returns, read_stored
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import MOST_ROWS, Changes, Check, DailyTable, Finding, Input, Work
from sv_pipeline.errors import some_of
from sv_pipeline.fitting.batch import STATUSES, Batch, Tables, stack
from sv_pipeline.fitting.ensemble_fit import ensemble_status
from sv_pipeline.fitting.fingerprint import digest
from sv_pipeline.fitting.records import fit_windows
from sv_pipeline.fitting.schedule import RollingSpec, owned_refits
from sv_pipeline.models.table import ENSEMBLE
from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import (
    DATE,
    MODEL,
    TICKER,
    Column,
    Schema,
    count,
    number,
    text,
)

FITS = Schema(
    "fits",
    "Each estimation of a model on a ticker's window, and how it ended.",
    (
        DATE,
        TICKER,
        MODEL,
        count("n_obs", "Returns in the window."),
        number("loglik", "The log-likelihood; null for an estimator that has none."),
        text("status", "ok, boundary (a parameter is at its limit), fallback or failed.", STATUSES),
        text("used_model", "The model that gave the numbers: a simpler one after a fallback.", nullable=True),
        text("message", "Why, where the status is not ok. For `pooled`, also the inputs that it used.", nullable=True),
        count("version", "The version of the model's numbers."),
        text("settings_hash", "A digest of the settings that the fit depends on."),
    ),
    key=("date", "ticker", "model"),
)

PARAMETERS = Schema(
    "parameters",
    "The estimates of each fit, for returns as fractions.",
    (
        DATE,
        TICKER,
        MODEL,
        text("parameter", "Its name in the model's equation."),
        number("level", "The level of a risk parameter; null for any other.", "probability"),
        number("estimate", "The estimate."),
        number("std_error", "Its standard error, where the estimator has one.", "not_negative"),
    ),
    key=("date", "ticker", "model", "parameter", "level"),
)

FIT_STATES = Schema(
    "_memory",
    "Each fit's state, from which its filter resumes without the window.",
    (DATE, TICKER, MODEL, Column("memory", "BLOB", "The parameters, mean, residual quantiles and state.")),
    key=("date", "ticker", "model"),
)

# The most that a batch should hold.
_FITS = 2_400
_RETURNS = 4_000_000
_FILTERED = 400_000  # days that one model is filtered through
_FROM_WINDOWS = 20_000  # forecasts that need their fit's residuals
_RETURNS_AT_ONCE = 2_000_000  # in the windows of one call to a model

FitOutcome = tuple[str, str]  # a fit's status and message


class Fits(DailyTable):
    """Each model, estimated on a ticker's last `window` returns at its first close in each `refit` period."""

    schemas = (FITS, PARAMETERS, FIT_STATES)
    checks = (Check("none_failed", "failed", "No fit of the newest refit period failed."),)
    dates_before_start = True

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        return (_RefitWindows(),)

    def entities(self, connection: Connection, config: PipelineConfig) -> dict[str, list[str]]:
        """A model that only portfolios need is fitted to their holdings, benchmarks and shocked tickers."""
        found, tickers = super().entities(connection, config), set(config.tickers(connection))
        settings, every = config.settings, config.holdings(connection)
        for name, holdings in every.items():
            held, models = tickers.intersection(holdings), config.portfolios[name]
            for model in {model.margins for model in models.values()}.difference(config.models):
                found[model] = sorted(held.union(found.get(model, ())))
            if (model := models[settings.leading_model_of(name)].margins) not in config.models:
                benchmark = settings.portfolios[name].benchmark or ""
                others = {*settings.shocked, *every.get(benchmark, [benchmark])}
                found[model] = sorted((tickers & others).union(found[model]))
        return found

    def batch_share(self, config: PipelineConfig, days: Span, models: int) -> float:
        rolling = config.rolling
        refits = _periods(rolling, days) - (rolling.period_start(days.first) < days.first != rolling.start)
        return max(refits * models / _FITS, (_filtered_days(config, days) + bool(refits) * rolling.window) / _RETURNS)

    def compute(self, batch: Batch) -> Tables:
        rolling, outcomes, parts = batch.rolling, _stored_outcomes(batch), []
        for model in (model for model in rolling.models if model in batch.since):
            refits = owned_refits(batch.returns, batch.since[model], rolling, model)
            if model in rolling.ensembles:
                parts.append({"fits": _combine(batch, model, refits, outcomes)})
            elif len(refits):
                for rows in np.array_split(refits, -(-len(refits) // max(_RETURNS_AT_ONCE // rolling.window, 1))):
                    parts.append(_fit(batch, model, rows))
                    outcomes[model].update(zip(rows.tolist(), _outcomes(parts[-1]["fits"]), strict=True))
        return stack(parts)

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
        """The fits of the newest refit period that failed or fell back."""
        if (newest := connection.execute(f"select max({DAY}) from fits").fetchall()[0][0]) is None:
            return
        days, current = Span(config.rolling.period_start(newest), newest), set(config.tickers(connection))
        select = f"""
            select status, model, mode(message), list(ticker order by ticker) from fits
            where {days.sql} and status in ('failed', 'fallback') group by all order by all"""
        for status, model, message, found in connection.execute(select).fetchall():
            if (tickers := [ticker for ticker in found if ticker in current]) and model in config.listed:
                what = f"{model} {'failed' if status == 'failed' else 'fell back'} for {some_of(tickers)}: {message}"
                remedy = f"See `select * from fits where status = '{status}'`, and check those prices."
                yield Finding(status, status == "failed", what, remedy, tickers)


class _RefitWindows(Input):
    """The returns of the refit periods and, only for the tickers that are due a refit, their windows and covariates."""

    def assets(self, config: PipelineConfig) -> list[str]:
        return ["returns", *ModelCovariates().assets(config)]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        rolling, first = config.rolling, period_start(work.earliest, config.rolling.refit)
        returns = read_returns(connection, work.entities, first, work.last)
        by_least = {rolling.least_window(model): model for model in work.since}
        due = [owned_refits(returns, work.earliest, rolling, model) for model in by_least.values()]
        if not len(refitted := returns.owner[np.concatenate(due)]):
            return replace(batch, returns=returns)
        before = np.isin(np.arange(len(work.entities)), refitted) * (rolling.window - 1)
        batch = replace(batch, returns=read_returns(connection, work.entities, first, work.last, before))
        if members := rolling.fitted_models(rolling.ensembles.keys() & work.since.keys()):
            days = Span(int(first.min()), work.last)
            stored = read_stored(connection, "fits", ["status", "message"], work.entities, days, members)
            batch = replace(batch, stored={"fits": stored})
        return ModelCovariates().read(connection, config, work, batch)

    def changes(self, connection: Connection, config: PipelineConfig, model: str, seen: int) -> Iterator[Changes]:
        for each in (Returns(), ModelCovariates()):
            yield from each.changes(connection, config, model, seen)


@dataclass(frozen=True)
class FitsInForce(_RefitWindows):
    """What `fitting.rolling` needs: the fits in force, and the returns and covariates since their period began.

    It covers the wanted days, or the days of the returns that an earlier input has read.
    """

    look_back: int = 0  # returns before the period; a `window` of them is needed for all but one-day forecasts
    has_fallback = True

    def assets(self, config: PipelineConfig) -> list[str]:
        return ["fits", *super().assets(config)]

    def read(self, connection: Connection, config: PipelineConfig, work: Work, batch: Batch) -> Batch:
        rolling, oldest = config.rolling, work.earliest.copy()
        np.minimum.at(oldest, batch.returns.owner, np.maximum(batch.returns.days, rolling.start))
        first, before = period_start(oldest, rolling.refit), max(self.look_back, rolling.window * work.use_fallback)
        batch = replace(batch, returns=read_returns(connection, work.entities, first, work.last, before))
        batch = with_fit_states(connection, batch, rolling.fitted_models(work.since), Span(int(first.min()), work.last))
        return ModelCovariates().read(connection, config, work, batch)

    def first_day(self, connection: Connection, config: PipelineConfig, first: int) -> int:
        return config.rolling.period_start(first)


def with_fit_states(connection: Connection, batch: Batch, models: Sequence[str], days: Span) -> Batch:
    """The batch with a `FitStore` of the models' fits on those days."""
    states = read_stored(connection, FIT_STATES.name, ["memory"], batch.returns.names, days, models)
    return replace(batch, stored=batch.stored | {FIT_STATES.name: states})


def filtering_share(
    config: PipelineConfig, days: Span, models: int, each: int = 1, with_windows: bool = False
) -> float:
    """A ticker's share of a batch that filters from its fits, and writes `each` rows for a model and day."""
    forecasts = config.sessions_in(days) * models
    shares = [_filtered_days(config, days) / _FILTERED, forecasts * each / MOST_ROWS]
    if with_windows:
        shares += [_periods(config.rolling, days) * config.rolling.window / _RETURNS, forecasts / _FROM_WINDOWS]
    return max(shares)


def _filtered_days(config: PipelineConfig, days: Span) -> int:
    return config.sessions_in(days) + days.first - config.rolling.period_start(days.first)


def _periods(rolling: RollingSpec, days: Span) -> int:
    return len(np.unique(period_start(np.arange(days.first, days.last + 1), rolling.refit)))


def _fit(batch: Batch, model: str, rows: Integers) -> Tables:
    spec = batch.rolling.specs[model]
    records = fit_windows(spec, batch.windows(spec, model, rows), batch.rolling.alphas)
    found = records.parameters
    return {
        "fits": _fit_rows(
            batch, model, rows, records.n_obs, records.loglik, records.status, records.used_model, records.message
        ),
        "parameters": batch.table(
            rows[np.asarray(found["row"], dtype=np.int64)],
            model,
            parameter=pa.array(found["parameter"], pa.string()),
            level=found["level"],
            estimate=found["estimate"],
            std_error=found["std_error"],
        ),
        FIT_STATES.name: batch.table(rows, model, memory=pa.array(records.states, pa.binary())),
    }


def _fit_rows(
    batch: Batch, model: str, rows: Integers, n_obs: Integers, loglik: object, *texts: Sequence[str | None]
) -> pa.Table:
    status, used_model, message = (pa.array(text, pa.string()) for text in texts)
    rolling = batch.rolling
    return batch.table(
        rows,
        model,
        n_obs=np.asarray(n_obs, dtype=np.int64),
        loglik=np.asarray(loglik, dtype=float),
        status=status,
        used_model=used_model,
        message=message,
        version=np.full(len(rows), max(rolling.specs[member].version for member in rolling.members(model))),
        settings_hash=pa.repeat(digest(rolling.fingerprint(model)), len(rows)),
    )


def _combine(batch: Batch, model: str, rows: Integers, outcomes: dict[str, dict[int, FitOutcome]]) -> pa.Table:
    ensemble = batch.rolling.ensembles[model]
    status_of = cache(partial(ensemble_status, ensemble))
    found = [status_of(tuple(outcomes[member][row] for member in ensemble.members)) for row in rows.tolist()]
    status, message = ([outcome[part] for outcome in found] for part in (0, 1))
    used_model = [None if word == "failed" else ENSEMBLE for word in status]
    n_obs = np.minimum(batch.returns.age(rows), batch.rolling.window)
    return _fit_rows(batch, model, rows, n_obs, np.full(len(rows), np.nan), status, used_model, message)


def _stored_outcomes(batch: Batch) -> dict[str, dict[int, FitOutcome]]:
    """The outcomes of the ensembles' members that were fitted earlier, by model and row of the returns."""
    outcomes: dict[str, dict[int, FitOutcome]] = defaultdict(dict)
    if (stored := batch.stored.get("fits")) is not None:
        rows = batch.returns.rows_of(stored)
        for model, row, outcome in zip(stored["model"].to_pylist(), rows.tolist(), _outcomes(stored), strict=True):
            outcomes[model][row] = outcome
    return outcomes


def _outcomes(rows: pa.Table) -> Iterator[FitOutcome]:
    return zip(rows["status"].to_pylist(), rows["message"].to_pylist(), strict=True)
