"""Reads what a batch needs and no more, so that a night costs the same however long the history is."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from sv_pipeline.numerics.kernel import Integers
from sv_pipeline.settings.sections import MARKET, VIX_MATURITY_DAYS
from sv_pipeline.steps.batch import Batch, dates
from sv_pipeline.steps.days import EVER, Days, date_of, period_start
from sv_pipeline.steps.panel import Panel
from sv_pipeline.steps.rules import Rules
from sv_pipeline.steps.vix import OLDEST, Vix
from sv_pipeline.updates.daily import Work
from sv_pipeline.updates.spans import Span
from sv_pipeline.warehouse import Connection
from sv_pipeline.warehouse.metadata import literal
from sv_pipeline.warehouse.writes import registered

DAY = "date - date '1970-01-01'"


def read_returns(
    connection: Connection, tickers: Sequence[str], first: Days, last: int, before: int | Integers = 0
) -> Panel:
    """Each ticker's returns from its `first` day to `last`, and at least the `before` returns that precede them."""
    origin = first - np.where(before > 0, before * 3 // 2 + 10, 0)  # enough for a ticker that trades on most days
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
            f"select place, ({DAY})::integer as day, log_return {rows} and date <= '{date_of(last)}' order by 1, 2"
        ).fetchnumpy()
        counts = connection.execute(
            f"""with later as (select place, count(*) as n {rows} and date > '{date_of(last)}' group by place)
            select coalesce(tickers.n, 0) - coalesce(later.n, 0) as n
            from wanted left join tickers using (ticker) left join later using (place) order by place"""
        ).fetchnumpy()["n"]
    owner, days = (np.asarray(found[name], dtype=np.int64) for name in ("place", "day"))
    skipped = counts - np.bincount(owner, minlength=len(tickers))
    return Panel(tuple(tickers), owner, days, np.asarray(found["log_return"], dtype=float), skipped)


def read_stored(
    connection: Connection,
    table: str,
    columns: Iterable[str],
    tickers: Sequence[str],
    days: Span,
    models: dict[str, int] | None = None,
    subject: str = "ticker",
) -> pa.Table:
    """Rows of a table, in no order, with `ticker` as a place in `tickers`, `date` as a day and `model` as numbered."""
    relations = {"wanted": pa.table({subject: tickers, "place": np.arange(len(tickers), dtype=np.int32)})}
    select = ["wanted.place as ticker", f"({DAY})::integer as date", *columns]
    joins = f"inner join wanted using ({subject})"
    if models is not None:
        relations["numbered"] = pa.table({"model": list(models), "number": np.array(list(models.values()), np.int16)})
        select.append("numbered.number as model")
        joins += " inner join numbered using (model)"
    with registered(connection, **relations):
        where = f"{table}.{days.sql} and {_among(tickers, f'{table}.{subject}')}"
        return connection.sql(f"select {', '.join(select)} from {table} {joins} where {where}").to_arrow_table()


def numbered(models: Iterable[str], among: list[str] | None = None) -> dict[str, int]:
    """Each model's place `among` those, or else among these."""
    return {model: among.index(model) if among else place for place, model in enumerate(models)}


def members(rules: Rules, models: Iterable[str]) -> list[str]:
    """The fitted models behind these."""
    return list(dict.fromkeys(member for model in models if model in rules.models for member in rules.members(model)))


def read_vix(connection: Connection, rules: Rules, models: Iterable[str], returns: Panel) -> Vix | None:
    """For the days of `returns`, if any of the models reads it."""
    if not any(map(rules.reads_vix, members(rules, models))):
        return None
    days = Span(returns.days.min() - OLDEST, returns.days.max()) if len(returns) else Span(0, -1)
    found = connection.execute(
        f"""select {DAY} as day, implied from implied_volatility
        where ticker = {literal(MARKET)} and maturity_days = {VIX_MATURITY_DAYS} and {days.sql} order by 1"""
    ).fetchnumpy()
    return Vix(np.asarray(found["day"], dtype=np.int64), np.asarray(found["implied"], dtype=float))


def read_walk(connection: Connection, rules: Rules, work: Work, before: int = 0, stand_in: bool = False) -> Batch:
    """What `steps.walks` needs: the fits in force, the returns since the start of their period, and `before` more."""
    first = period_start(work.earliest, rules.refit)
    returns = read_returns(connection, work.subjects, first, work.last, max(before, rules.window * stand_in))
    batch = Batch(rules, returns, work.since, read_vix(connection, rules, work.since, returns), stand_in=stand_in)
    if not (models := members(rules, work.since)):
        return batch
    days = Span(int(first.min()), work.last)
    memory = read_stored(connection, "_memory", ["memory"], work.subjects, days, numbered(models, rules.models))
    return replace(batch, stored={"_memory": memory})


def _among(tickers: Sequence[str], column: str = "ticker") -> str:
    """A condition that adds nothing to the join, but lets DuckDB skip the blocks of other batches."""
    return f"{column} between {literal(min(tickers))} and {literal(max(tickers))}"
