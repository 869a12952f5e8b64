"""Reads what a batch needs and no more, so that a night costs the same however long the history is."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from sv_pipeline.days import EVER, Days, date_of
from sv_pipeline.engine.spans import Span
from sv_pipeline.fitting.batch import dates
from sv_pipeline.fitting.panel import Panel
from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.sql import literal
from sv_pipeline.warehouse.writes import registered

DAY = "date - date '1970-01-01'"


def read_returns(
    connection: Connection, tickers: Sequence[str], first: Days, last: int, before: int | Integers = 0
) -> Panel:
    """Each ticker's returns from its `first` day to `last`, and at least the `before` returns that precede them."""
    days_back = np.where(before > 0, before * 3 // 2 + 10, 0)  # enough for a ticker that trades on most days
    origin = np.maximum(first - days_back, EVER)
    while True:
        panel = _returns_from(connection, tickers, origin, last)
        found = panel.first_rows(np.arange(len(tickers)), first) - panel.starts[:-1]
        short = (found < before) & (panel.skipped > 0) & (origin > EVER)
        if not short.any():
            return panel
        origin = np.where(short, EVER, origin)


def _returns_from(connection: Connection, tickers: Sequence[str], origin: Days, last: int) -> Panel:
    wanted = pa.table({"ticker": tickers, "place": np.arange(len(tickers), dtype=np.int32), "origin": dates(origin)})
    rows = f"""
        from returns inner join wanted using (ticker)
        where date >= '{date_of(origin.min())}' and date >= origin and {_among(tickers)}"""
    with registered(connection, wanted=wanted):
        found = connection.execute(
            f"select place, ({DAY})::integer as day, log_return {rows} and date <= '{date_of(last)}'"
        ).fetchnumpy()
        counts = connection.execute(
            f"""with later as (select place, count(*) as n {rows} and date > '{date_of(last)}' group by place)
            select coalesce(tickers.n, 0) - coalesce(later.n, 0) as n
            from wanted left join tickers using (ticker) left join later using (place) order by place"""
        ).fetchnumpy()["n"]
    owner, days = (np.asarray(found[name], dtype=np.int64) for name in ("place", "day"))
    order = np.argsort((owner << 32) + days, kind="stable")  # which, unlike DuckDB's sort, gains from runs in order
    skipped = counts - np.bincount(owner, minlength=len(tickers))
    return Panel(tuple(tickers), owner[order], days[order], np.asarray(found["log_return"], float)[order], skipped)


def read_stored(
    connection: Connection,
    table: str,
    columns: Iterable[str],
    entities: Sequence[str],
    days: Span,
    models: Sequence[str] | None = None,
    *,
    entity: str = "ticker",
    where: str = "true",
) -> pa.Table:
    """Rows of a table, in no order, with `entity` as a place in `entities` and `date` as a day.

    With `models`, only their rows are read, and `model` is a dictionary array over them.
    """
    relations = {"wanted": pa.table({entity: entities, "place": np.arange(len(entities), dtype=np.int32)})}
    select = ["wanted.place as entity", f"({DAY})::integer as date", *columns]
    joins = f"inner join wanted using ({entity})"
    if models is not None:
        numbers = np.arange(len(models), dtype=np.int16)
        relations["numbered"] = pa.table({"model": pa.array(models, pa.string()), "number": numbers})
        select.append("numbered.number")
        joins += " inner join numbered using (model)"
    with registered(connection, **relations):
        where = f"({where}) and {table}.{days.sql} and {_among(entities, f'{table}.{entity}')}"
        rows = connection.sql(f"select {', '.join(select)} from {table} {joins} where {where}").to_arrow_table()
    if models is None:
        return rows
    names = pa.chunked_array(
        [
            pa.DictionaryArray.from_arrays(chunk, relations["numbered"]["model"].chunk(0))
            for chunk in rows["number"].chunks
        ],
        pa.dictionary(pa.int16(), pa.string()),
    )
    return rows.drop_columns("number").append_column("model", names)


def read_series(
    connection: Connection, table: str, column: str | Sequence[str], entities: Sequence[str], days: Span, **options: str
) -> Panel:
    """A column, or several, of a table that has a row for each entity and day. The options are `read_stored`'s."""
    named = {f"value_{place}": name for place, name in enumerate([column] if isinstance(column, str) else column)}
    select = [f"{name} as {alias}" for alias, name in named.items()]
    rows = read_stored(connection, table, select, entities, days, None, **options)
    rows = rows.sort_by([("entity", "ascending"), ("date", "ascending")])
    owner, dated = (rows[name].to_numpy().astype(np.int64) for name in ("entity", "date"))
    values = np.column_stack([rows[alias].to_numpy().astype(float) for alias in named])
    skipped = np.zeros(len(entities), np.int64)
    return Panel(tuple(entities), owner, dated, values[:, 0] if isinstance(column, str) else values, skipped)


def _among(tickers: Sequence[str], column: str = "ticker") -> str:
    """A condition that adds nothing to the join, but lets DuckDB skip the blocks of other batches."""
    return f"{column} between {literal(min(tickers))} and {literal(max(tickers))}"
