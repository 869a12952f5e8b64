"""What changed in a portfolio since the previous close: its return, its VaR with the causes, and its trades."""

from functools import cache
from typing import Any

from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Columns, Line, Question, Table, Text
from sv_pipeline.reports.portfolios.data import PortfolioData
from sv_pipeline.reports.results import Level, answers, by_level
from sv_pipeline.warehouse.portfolio_news import on_days

_CAUSES = {
    "prices": "prices",
    "currencies": "exchange rates",
    "volatility": "volatility",
    "refit": "the model's refit",
    "positions": "trades",
}
_LISTED, _NAMED = 6, 3  # trades in the table, and in the sentence
_NOISE = 0.01  # of a position's value: a change this small may be the custodian's other price, or a dividend
_SPLIT = 0.1  # a quantity that changes by this share, with no change in value, was split


def section(data: PortfolioData) -> Question:
    levels, trades = data.context.levels, _trades(data)
    stored = data.day_rows("portfolio_changes")

    @cache
    def causes(level: Level) -> dict[str, float]:
        """They are those of the official one-day VaR."""
        own = stored[stored["alpha"] == level.alpha].dropna(subset="change")
        found = dict(zip(own["cause"], own["change"], strict=True))
        return {words: found[cause] for cause, words in _CAUSES.items() if cause in found}

    def answer(level: Level) -> Text:
        explains = level.horizon == 1 and data.model == data.official_model
        return _answer(data, level, causes(level) if explains else {}, trades)

    tables = by_level(levels, lambda x: [Columns([*_causes_table(data, x, causes(x)), *_trades_table(data, trades)])])
    return Question(say.CHANGED, answers(levels, answer), [tables] if len(stored) or trades else [])


def _answer(data: PortfolioData, level: Level, causes: dict[str, float], trades: list[Any]) -> Text:
    risk, history = data.risk.one(data.model, level), data.histories[level]
    words, hit = [], False
    if say.known(limit := history.value_at_risk[data.model].get(risk.date)):
        outcome = history.outcomes[risk.date]
        hit = outcome < -limit
        what = "return" if level.horizon == 1 else f"{level.horizon}-day return"
        verb = "breached" if hit else "was within"
        words.append(
            f"The {what}, {say.percent(outcome, signed=True).text}, {verb} its VaR of {say.percent(limit).text}."
        )
    if say.known(risk.change):
        words.append(f"The VaR {say.moved(risk.change)}, and is now {data.loss(risk.value_at_risk).text}.")
    size = sum(map(abs, causes.values()))
    if largest := [
        cause for cause in sorted(causes, key=lambda x: -abs(causes[x]))[:2] if abs(causes[cause]) > size / 20
    ]:
        named = [f"{cause} ({data.amount(causes[cause], signed=True).text})" for cause in largest]
        words.append(f"Most of that came from {say.listed(named)}.")
    if trades:
        named = [f"{'bought' if _is_purchase(trade) else 'sold'} {trade.ticker}" for trade in trades]
        words.append(f"The portfolio {say.listed(named, _NAMED)}.")
    return Text(" ".join(words) or "There is no earlier forecast to compare with.", "caution" if hit else "")


def _causes_table(data: PortfolioData, level: Level, causes: dict[str, float]) -> list[Block]:
    rows: list[Line] = [[say.sentence(cause), data.amount(change, signed=True)] for cause, change in causes.items()]
    rows.append(["In all", data.amount(sum(causes.values()), signed=True)])
    title = f"Why the {Level(level.alpha, 1).measure()} of {data.official_model} changed"
    return [Table(title, ["Cause", "Change"], rows)] if causes else []


def _trades(data: PortfolioData) -> list[Any]:
    """The differences between the day's holdings file and the last that prices do not explain, largest first."""
    before = data.leading.previous_date
    if not data.is_dated or say.day(before) == say.ABSENT or not (data.positions["file_date"] > before).any():
        return []
    assert data.date

    def held(date: Any) -> str:
        return f"""(
            select ticker, any_value(kind) as kind, sum(quantity) as quantity, sum(value) as value,
                sum(exposure) as exposure, true as is_held
            from {on_days("positions", [(data.name, date)])} where kind != 'cash' group by ticker)"""

    def of(side: str, column: str) -> str:
        return f"case when {side}.is_held then {side}.{column} else 0 end"

    select = f"""
        select ticker, {of("old", "quantity")} as held_before, {of("new", "quantity")} as held_now,
            case when coalesce(new.kind, old.kind) = 'future'
                then coalesce(
                    (held_now - held_before) * coalesce(new.exposure / new.quantity, old.exposure / old.quantity),
                    {of("new", "exposure")} - {of("old", "exposure")} - coalesce(pnl, 0))
                else {of("new", "value")} - {of("old", "value")} - coalesce(pnl, 0)
            end as amount,
            abs(amount) <= {_NOISE} * greatest(abs(new.value), abs(old.value)) as is_small
        from {held(data.date)} as new full join {held(before.date())} as old using (ticker)
        left join {on_days("position_pnl", [(data.name, data.date)])} using (ticker)"""
    trades = data.connection.execute(f"""
        select ticker, held_before, held_now, amount from ({select})
        where case
            when held_now is null or held_before is null then not is_small
            when is_small then held_now != held_before and abs(held_now - held_before) < {_SPLIT} * abs(held_before)
            else held_now != held_before
        end
        order by abs(amount) desc nulls last, ticker""")
    return list(trades.df().itertuples())


def _is_purchase(trade: Any) -> bool:
    more = trade.held_now - trade.held_before
    return bool((more if say.known(more) else trade.amount) > 0)


def _trades_table(data: PortfolioData, trades: list[Any]) -> list[Block]:
    rows: list[Line] = [
        [
            trade.ticker,
            say.quantity(trade.held_before),
            say.quantity(trade.held_now),
            data.amount(trade.amount, signed=True),
        ]
        for trade in trades[:_LISTED]
    ]
    title = "Trades" if len(trades) <= _LISTED else f"The {_LISTED} largest of {len(trades):,} trades"
    note = "An amount is at the close's price; a future's is its exposure."
    return [Table(title, ["Ticker", "Held before", "Held now", "Amount"], rows, note)] if rows else []
