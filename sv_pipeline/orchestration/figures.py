"""A daily table's `figures` as Dagster's metadata: those of the leading model, at the first level and horizon."""

from collections import defaultdict
from typing import Any

from sv_pipeline.days import date_of
from sv_pipeline.engine.config import PipelineConfig
from sv_pipeline.engine.progress import PartitionStatus
from sv_pipeline.engine.spans import Span
from sv_pipeline.engine.table import DailyTable
from sv_pipeline.orchestration.checks import SHOWN, as_table
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.queries import ticker_filter
from sv_pipeline.warehouse.sql import among, literal, records

_LEVELS = ("alpha", "horizon", "maturity_days")  # of each, an entity's smallest is shown
_NAMED = 3  # with more entities than this, their median and highest are plotted in place of each one
_DIGITS = 6


def by_day(connection: Connection, config: PipelineConfig, table: DailyTable, days: Span) -> dict[str, dict[str, Any]]:
    """For each date, the numbers that Dagster plots over time."""
    if not table.figures:
        return {}
    entities = config.tickers(connection) if table.entity == "ticker" else list(config.portfolios)
    plotted: dict[str, str] = {}
    for column in table.figures:
        if len(entities) <= _NAMED:
            of_one = f"max({column}) filter ({table.entity} = {{}})"
            plotted |= {f"{column} of {entity}": of_one.format(literal(entity)) for entity in entities}
        else:
            plotted |= {f"median {column}": f"median({column})", f"highest {column}": f"max({column})"}
    select = f"select date, {', '.join(plotted.values())} {_leading_rows(config, table, days)} group by date"
    found: dict[str, dict[str, Any]] = defaultdict(dict)
    for date, *values in connection.execute(select).fetchall():
        for label, value in zip(plotted, values, strict=True):
            if value is not None:
                found[str(date)][label] = round(float(value), _DIGITS)
    return found


def newest(connection: Connection, progress: PartitionStatus) -> dict[str, Any]:
    """The rows of the table's newest day, with the highest first figure on top."""
    table, config = progress.table, progress.config
    last = max((days[-1].last for model in progress.written.values() for days in model.values() if days), default=None)
    if not table.figures or last is None:
        return {}
    schema, last = table.schemas[0], min(last, (config.days_with_data(connection) or Span(last, last)).last)
    labels = [column.name for column in schema.columns if column.choices and column.name not in schema.key]
    columns = [*schema.key, *(f"round({name}, {_DIGITS}) as {name}" for name in table.figures), *labels]
    rows = records(
        connection,
        f"""select {", ".join(columns)} {_leading_rows(config, table, config.days_of(date_of(last), date_of(last)))}
        order by date desc, {table.figures[0]} desc, {table.entity} limit {SHOWN}""",
    )
    return {"newest figures": as_table(rows)} if rows else {}


def _leading_rows(config: PipelineConfig, table: DailyTable, days: Span) -> str:
    """A `from` clause."""
    key, settings = table.schemas[0].key, config.settings
    conditions = [
        days.sql,
        ticker_filter(settings) if table.entity == "ticker" else among("portfolio", config.portfolios),
    ]
    if "model" in key and table.entity == "ticker":
        conditions.append(f"model = {literal(settings.leading_model)}")
    elif "model" in key:
        leads = (f"({literal(name)}, {literal(settings.leading_model_of(name))})" for name in config.portfolios)
        conditions.append(f"(portfolio, model) in ({', '.join(leads)})")
    rows = f"(from {table.name} where {' and '.join(conditions)})"
    if not (levels := [name for name in _LEVELS if name in key]):
        return f"from {rows}"
    smallest = f"select {table.entity}, {', '.join(f'min({name}) as {name}' for name in levels)} from {rows} group by 1"
    return f"from {rows} semi join ({smallest}) using ({table.entity}, {', '.join(levels)})"
