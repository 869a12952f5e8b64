"""`limit_usage`: each portfolio's official VaR against its limits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sv_pipeline.days import day_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import NO_MODEL, Alert, Check, Finding, Input, Work
from sv_pipeline.fitting.batch import Batch, Tables
from sv_pipeline.settings.portfolios import Limits
from sv_pipeline.tables.leading_model import LeadingRows
from sv_pipeline.tables.portfolio_relative import PortfolioRelative
from sv_pipeline.tables.portfolio_risk import PortfolioRisk
from sv_pipeline.tables.portfolio_table import Columns, PortfolioTable, rows_of
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import ALPHA, DATE, HORIZON, PORTFOLIO, Schema, number, text

LIMIT_USAGE = Schema(
    "limit_usage",
    "Each limit of a portfolio, and how much of it the leading model's VaR uses.",
    (
        DATE,
        PORTFOLIO,
        text("name", "value_at_risk or relative, as under `limits`.", ("value_at_risk", "relative")),
        ALPHA,
        HORIZON,
        number("used", "The VaR, as a fraction of the portfolio's value or as a multiple of the benchmark's VaR."),
        number("allowed", "The limit, in the same unit."),
        text("state", "ok; warning, from `warn_at` of the limit on; or breach, above it.", ("ok", "warning", "breach")),
    ),
    key=("date", "portfolio", "name"),
)
MEASURED = {  # for each limit, the table and the column that it concerns
    "value_at_risk": ("portfolio_risk", "value_at_risk"),
    "relative": ("portfolio_relative", "relative_var"),
}


class LimitUsage(PortfolioTable):
    """How much of each of its limits on VaR a portfolio uses, and whether it is in breach."""

    schemas = (LIMIT_USAGE,)
    figures = ("used",)
    sends_alerts = True
    checks = (Check("within_limits", "limit", "Every limit is measured on the newest day, and none is breached."),)

    def is_enabled(self, config: PipelineConfig) -> bool:
        return bool(_limits(config))

    def entities(self, connection: Connection, config: PipelineConfig) -> dict[str, list[str]]:
        return {NO_MODEL: list(_limits(config))}

    def inputs(self, config: PipelineConfig) -> Sequence[Input]:
        is_relative = any(limits.relative for limits in _limits(config).values())
        relative = [LeadingRows(PortfolioRelative(), "relative_var")] if is_relative else []
        return LeadingRows(PortfolioRisk(), "value_at_risk"), *relative

    def shaped_by(self, config: PipelineConfig, model: str, portfolio: str) -> object:
        own = _limits(config)[portfolio]
        stated = own.alpha, own.horizon, own.value_at_risk, own.relative, own.warn_at
        return PortfolioRelative().fingerprint(config, model, portfolio), stated

    def read(self, connection: Connection, config: PipelineConfig, work: Work) -> Batch | None:
        batch = super().read(connection, config, work)
        return batch and _LimitBatch(**vars(batch), limits={name: _limits(config)[name] for name in work.entities})

    def compute(self, batch: Batch) -> Tables:
        assert isinstance(batch, _LimitBatch)
        names, firsts, parts = list(batch.limits), batch.since[NO_MODEL], []
        for limit, (table, _) in MEASURED.items():
            for row in batch.stored[table].to_pylist() if table in batch.stored else ():
                name = names[row["entity"]]
                if row["date"] >= firsts[row["entity"]] and (columns := usage(batch.limits[name], limit, row)):
                    parts.append((self.name, {"date": row["date"], "portfolio": name} | columns))
        return rows_of(parts)

    def findings(self, connection: Connection, config: PipelineConfig) -> Iterator[Finding]:
        select = """
            select date, name, used, state
            from (select max(date) as date from portfolio_risk where portfolio = $1 and date <= $2)
            left join (from limit_usage where portfolio = $1) using (date) where date is not null"""
        for portfolio, limits in _limits(config).items():
            rows = connection.execute(select, [portfolio, config.last_partition]).fetchall()
            measured = {name: (used, state) for _, name, used, state in rows}
            for name in limits.allowed if rows else ():
                used, state = measured.get(name, (None, None))
                if used is None:
                    what = f"The limit `{name}` of portfolio {portfolio} is not measured on {rows[0][0]}."
                    remedy = "Run the pipeline, and check that the portfolio and its benchmark have a VaR on that day."
                    yield Finding("limit", True, what, remedy, [portfolio])
                elif state != "ok":
                    how = "breaches" if state == "breach" else "is near"
                    what = f"Portfolio {portfolio} {how} a limit on {rows[0][0]}: {limits.describe(name, used)}."
                    remedy = "`sv-pipeline what-if` shows what a trade would change."
                    yield Finding(
                        "limit" if state == "breach" else "near_limit", state == "breach", what, remedy, [portfolio]
                    )

    def alerts(self, connection: Connection, config: PipelineConfig, days: Span) -> Iterator[Alert]:
        """One for each day in breach. It leaves out the figure, so that a correction does not send it again."""
        select = f"select date, portfolio, name from limit_usage where state = 'breach' and {days.sql} order by all"
        for date, portfolio, name in connection.execute(select).fetchall():
            if (limits := _limits(config).get(portfolio)) and name in limits.allowed:
                yield Alert("limit", day_of(date), f"portfolio {portfolio}", limits.describe(name))


def usage(limits: Limits, name: str, measured: Columns) -> Columns | None:
    """The row of that limit, if `measured`, a row of its table in MEASURED, has the limit's level and horizon."""
    used, allowed = measured[MEASURED[name][1]], limits.allowed.get(name)
    if used is None or allowed is None or (measured["alpha"], measured["horizon"]) != (limits.alpha, limits.horizon):
        return None
    state = "breach" if used > allowed else "warning" if used >= limits.warn_at * allowed else "ok"
    level = {"alpha": limits.alpha, "horizon": np.int32(limits.horizon)}
    return {"name": name, **level, "used": used, "allowed": allowed, "state": state}


@dataclass(frozen=True, kw_only=True)
class _LimitBatch(Batch):
    limits: dict[str, Limits]  # in the order of the arrays in `since`


def _limits(config: PipelineConfig) -> dict[str, Limits]:
    return {name: one.limits for name, one in config.settings.portfolios.items() if one.limits}
