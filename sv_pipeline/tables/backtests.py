"""`backtests`: stored forecasts beside their outcomes, tested over a rolling window. Portfolios share this code."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sv_pipeline.days import day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.inputs import DailyRows, Returns
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import MOST_ROWS, Alert, DailyTable, Input
from sv_pipeline.fitting.batch import Batch, Tables, labels, stack
from sv_pipeline.fitting.fingerprint import horizons_text
from sv_pipeline.fitting.schedule import RollingSpec
from sv_pipeline.labels import coverage, simple_loss
from sv_pipeline.numerics.kernel import Array, Integers, Matrix, Vector, kernel
from sv_pipeline.risk.backtests import ZONES, rolling_backtests
from sv_pipeline.tables.risk import RiskTable
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import ALPHA, DATE, HORIZON, MODEL, TICKER, Schema, count, number, text
from sv_pipeline.warehouse.sql_files import sql_files

BACKTESTS = Schema(
    "backtests",
    "Tests of the last `backtest_window` forecasts whose outcome was known on the day.",
    (
        DATE,
        TICKER,
        MODEL,
        ALPHA,
        HORIZON,
        count("n", "The number of forecasts that were tested."),
        count("hits", "The number of those forecasts whose VaR was exceeded."),
        number("uc_p", "The p-value of Kupiec's test that hits come at the rate alpha.", "probability"),
        number("ind_p", "The p-value of Christoffersen's test that hits do not cluster.", "probability"),
        number("cc_p", "The p-value of the conditional coverage test, which joins the two.", "probability"),
        text("zone", "The Basel traffic light; null until the window is full.", ("green", "yellow", "red"), True),
        number("tick_loss", "The mean quantile loss of the VaR. Lower is better.", "not_negative"),
        number("fz_loss", "The mean Fissler-Ziegel loss of VaR and ES together. Lower is better."),
    ),
    key=("date", "ticker", "model", "alpha", "horizon"),
)

FORECAST_COLUMNS = ("alpha", "horizon", "value_at_risk", "expected_shortfall")
_MOST_FORECASTS = 6_500_000  # that a batch should read
_PAUSE = 31  # calendar days; a zone that was red before a longer pause in trading counts as newly red


class BacktestsTable(DailyTable):
    """Coverage, independence, the Basel zone and the losses of the last `backtest_window` forecasts."""

    schemas = (BACKTESTS,)
    figures = ("hits", "uc_p")
    sends_alerts = True

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        returns = Returns(look_back(config.rolling))
        return returns, DailyRows(RiskTable(), FORECAST_COLUMNS, returns)

    def fingerprint(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        rolling = config.rolling
        return rolling.fingerprint(model), horizons_text(rolling.horizons), rolling.backtest_window, rolling.start

    def batch_share(self, config: PipelineConfig, days: Span, models: int) -> float:
        rolling = config.rolling
        each, new = models * len(rolling.alphas) * len(rolling.horizons), config.sessions_in(days)
        old = min(look_back(rolling), config.sessions_in(Span(rolling.start, days.first)))
        return max(each * new / MOST_ROWS, each * (new + old) / _MOST_FORECASTS)

    def compute(self, batch: Batch) -> Tables:
        return stack({self.name: backtest_rows(batch, record)} for record in track_records(batch, "risk"))

    def alerts(self, connection: Connection, config: PipelineConfig, days: Span) -> Iterator[Alert]:
        listed = [config.settings.leading_model] if config.settings.names_lead() else config.listed
        return backtest_alerts(connection, config, days, lambda ticker, model: model in listed, self.entity)


class TrackRecord(NamedTuple):
    """One model's forecasts at one horizon whose outcome is known: the entities end to end, oldest first."""

    model: str
    horizon: int
    rows: Integers  # of the returns, at which each forecast was made; its outcome is known `horizon` rows later
    starts: Integers  # entity i has the forecasts from starts[i] up to starts[i + 1]
    outcomes: Vector
    value_at_risk: Matrix  # [alpha, forecast]
    expected_shortfall: Matrix


def look_back(rolling: RollingSpec) -> int:
    """How many of an entity's observations before a day the day's backtests use."""
    return rolling.backtest_window + max(rolling.horizons) - 1


def track_records(batch: Batch, forecasts_table: str) -> Iterator[TrackRecord]:
    """From the stored forecasts, which must reach `look_back` observations behind each entity's first wanted day."""
    returns, rolling = batch.returns, batch.rolling
    forecasts = _forecasts(batch, batch.stored[forecasts_table])
    made = np.flatnonzero(returns.days >= rolling.start)

    @cache
    def known(horizon: int, least_window: int) -> tuple[Integers, Integers, Vector]:
        rows = made[(returns.later(made) >= horizon) & (returns.age(made) >= least_window)]
        return rows, np.searchsorted(rows, returns.starts), returns.over(rows + 1, horizon)

    for place, horizon in enumerate(rolling.horizons):
        for slot, model in enumerate(batch.since):
            rows, starts, outcomes = known(horizon, rolling.least_window(model if batch.entity == "ticker" else None))
            value_at_risk, expected_shortfall = forecasts[slot, place].take(rows, axis=2)
            yield TrackRecord(model, horizon, rows, starts, outcomes, value_at_risk, expected_shortfall)


def backtest_rows(batch: Batch, record: TrackRecord) -> pa.Table:
    returns, alphas, window = batch.returns, batch.rolling.alphas, batch.rolling.backtest_window
    known = record.rows + record.horizon
    opening = returns.first_rows(np.arange(len(returns.names)), batch.since[record.model])
    skip = np.searchsorted(known, opening) - record.starts[:-1]
    known = known[known >= opening[returns.owner[known]]]
    by_day = np.argsort(returns.days[known], kind="stable")
    found = [
        rolling_backtests(record.outcomes, var, es, record.starts, alpha, record.horizon, window, skip)._asdict()
        for alpha, var, es in zip(alphas, record.value_at_risk, record.expected_shortfall, strict=True)
    ]
    columns = {name: np.column_stack([one[name] for one in found]).take(by_day, axis=0) for name in found[0]}
    return batch.table(
        known[by_day],
        record.model,
        len(alphas),
        alpha=np.tile(alphas, len(known)),
        horizon=np.full(len(known) * len(alphas), record.horizon, np.int32),
        **(columns | {"zone": labels(columns["zone"], ZONES)}),
    )


def _forecasts(batch: Batch, stored: pa.Table) -> Array:
    """[wanted model, horizon, VaR or ES, alpha, row of the returns]; NaN where nothing is stored."""
    returns, rolling = batch.returns, batch.rolling
    out = np.full((len(batch.since), len(rolling.horizons), 2, len(rolling.alphas), len(returns)), np.nan)
    if not len(returns):
        return out
    first = returns.days.min()
    row_of = np.full((len(returns.names), returns.days.max() - first + 1), -1, np.int32)
    row_of[returns.owner, returns.days - first] = np.arange(len(returns))
    for chunk in stored.to_batches():
        columns = ("entity", "date", *FORECAST_COLUMNS)
        entity, days, alpha, horizon, var, es = (chunk[name].to_numpy(zero_copy_only=False) for name in columns)
        keys = entity, days - first, chunk["model"].indices.to_numpy().astype(np.int64), alpha, horizon
        _scatter(*keys, var.copy(), es.copy(), row_of, np.array(rolling.alphas), np.array(rolling.horizons), out)
    return out


@kernel
def _scatter(
    entity: Integers,
    days: Integers,
    slot: Integers,
    alpha: Vector,
    horizon: Integers,
    value_at_risk: Vector,
    expected_shortfall: Vector,
    row_of: Integers,
    alphas: Vector,
    horizons: Integers,
    out: Array,
) -> None:
    """Put each stored forecast in its place, which spares the warehouse a sort of millions of rows."""
    for i in range(len(days)):
        row = row_of[entity[i], days[i]] if 0 <= days[i] < row_of.shape[1] else -1
        if row < 0:
            continue
        for h in range(len(horizons)):
            for a in range(len(alphas)):
                if horizons[h] == horizon[i] and alphas[a] == alpha[i]:
                    out[slot[i], h, 0, a, row] = value_at_risk[i]
                    out[slot[i], h, 1, a, row] = expected_shortfall[i]


def backtest_alerts(
    connection: Connection, config: PipelineConfig, days: Span, is_current: Callable[[str, str], bool], entity: str
) -> Iterator[Alert]:
    """The breaches, and the zones that turned red, of each ticker or portfolio and model that `is_current`."""
    prefix = "" if entity == "ticker" else f"{entity}_"
    horizons = chain(config.rolling.horizons, *map(config.settings.horizons_of, config.portfolios))
    recent, outcomes = Span(days.first - _PAUSE - 2 * max(horizons), days.last), sql_files()[f"{prefix}outcomes"]
    hits = outcomes.select(**{table: f"(select * from {table} where {recent.sql})" for table in outcomes.refs})
    keys = f"{entity}, model, alpha, horizon"
    selects = {
        "breach": f"select outcome_date as date, {keys}, -outcome, value_at_risk from ({hits}) where hit",
        "red_zone": f"""
            select date, {keys}, hits, n from {prefix}backtests where {Span(days.first - _PAUSE, days.last).sql}
            qualify zone = 'red' and lag(zone) over (partition by {keys} order by date) is distinct from 'red'
        """,
    }
    for kind, select in selects.items():
        rows = connection.execute(f"select * from ({select}) where {days.sql} order by all").fetchall()
        for date, name, model, alpha, horizon, *figures in rows:
            if is_current(name, model):
                over = f" over {horizon} days" if horizon > 1 else ""
                detail = f" ({coverage(alpha)} VaR): {_alert_figures(kind, entity, *figures)}"
                yield Alert(kind, day_of(date), name, f"{model} at {100 * alpha:g}%{over}", detail=detail)


def _alert_figures(kind: str, entity: str, found: float, limit: float) -> str:
    """A breach's loss and VaR, as shares of the money held, or a red zone's hits and forecasts."""
    if kind == "red_zone":
        return f"{found} hits in {limit} forecasts"
    loss, value_at_risk = map(simple_loss if entity == "ticker" else float, (found, limit))
    return f"lost {loss:.2%} against {value_at_risk:.2%}"
