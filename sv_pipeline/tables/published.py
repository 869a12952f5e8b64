"""`published`: each entity's official figures as they stood when their day was the newest. Rows are only ever added."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping
from importlib.metadata import version

from sv_pipeline.days import NEVER
from sv_pipeline.engine.spans import Span, Spans
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.schema import ALPHA, DATE, HORIZON, Column, Schema, number, text
from sv_pipeline.warehouse.sql import among, literal

PUBLISHED = Schema(
    "published",
    "The leading model's figures, added once when a run completes an entity's newest day. Nothing ever changes them.",
    (
        DATE,
        text("kind", "ticker or portfolio.", ("ticker", "portfolio")),
        text("name", "The ticker or portfolio."),
        text("model", "The model that led at the time."),
        ALPHA,
        HORIZON,
        number("value_at_risk", "As it was published."),
        number("expected_shortfall", "As it was published."),
        number("value", "What the portfolio was worth; null for a ticker."),
        text("currency", "That of `value`.", nullable=True),
        Column("published_at", "TIMESTAMP", "When the row was added, in UTC."),
        text("version", "The release of sv-pipeline that computed it."),
    ),
    key=("date", "kind", "name", "alpha", "horizon"),
)
SCHEMAS = (PUBLISHED,)

_RECENT = 31  # calendar days before the last that is done, within which an entity's newest forecast is looked for


def publish(connection: Connection, table: str, kind: str, done: Mapping[tuple[str, str], Spans]) -> Iterator[str]:
    """The SQL that publishes each entity's newest forecast in `table`, unless that day or a later one is published.

    `done` has the days that are up to date, by entity and leading model.
    """
    groups = defaultdict(list)
    for (name, model), spans in done.items():
        if spans:
            groups[model, Span(max(spans[-1].first, spans[-1].last - _RECENT), spans[-1].last)].append(name)
    amounts = "value, currency" if kind == "portfolio" else "null::double as value, null::varchar as currency"
    for (model, days), names in groups.items():
        later = Span(days.first, NEVER).sql
        select = f"""
            select date, {literal(kind)} as kind, {kind} as name, model, alpha, horizon, value_at_risk,
                expected_shortfall, {amounts}
            from {table} where {later} and model = {literal(model)} and {among(kind, names)}
            qualify date = max(date) over (partition by {kind})"""
        new = f"""
            from ({select}) as newest where {days.sql} and value_at_risk is not null and not exists (
                from published where {later} and published.kind = newest.kind and published.name = newest.name
                    and published.date >= newest.date)"""
        if connection.execute(f"select 1 {new} limit 1").fetchall():
            now, release = dt.datetime.now(dt.UTC).replace(tzinfo=None), literal(version("sv-pipeline"))
            stamp = f"timestamp '{now}' as published_at, {release} as version"
            yield f"insert into published by name select *, {stamp} {new}"
