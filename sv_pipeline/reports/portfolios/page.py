"""A portfolio's page, and its part of the overview."""

from collections.abc import Sequence
from typing import Any

from sv_pipeline.charts.risk import contributions_chart
from sv_pipeline.reports import backtesting, ranking
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import (
    Block,
    Cell,
    Chart,
    Columns,
    Line,
    Page,
    Question,
    Selector,
    Table,
    Text,
    Tile,
    Tiles,
)
from sv_pipeline.reports.portfolios.data import PortfolioData
from sv_pipeline.reports.results import Level, by_level

_CHARTED, _TABLED = 10, 15  # positions


def page(data: PortfolioData, notices: Sequence[str] = ()) -> Page:
    context, title = data.context, f"Portfolio {data.name}"
    if data.date is None:
        return Page(title, [Question(say.TOMORROW, say.no_forecast("VaR", data.model), [])], notices)
    if data.date < context.date:
        notices = [*notices, f"Its last forecast is of {data.date}, so this page is as of that close."]

    model, levels, histories = data.model, context.levels, data.histories
    parts = {name: _parts(data, name, whole=True) for name in sorted(data.models, key=model.__ne__)}
    tomorrow: list[Block] = [
        tiles(data),
        by_level(levels, lambda x: [_risks(data, x)]),
        Selector("Model", parts),
    ]
    hits = by_level(levels, lambda x: [backtesting.hits_chart(histories[x].since(context.since), model)])
    results = data.backtests, data.validation
    tests = by_level(levels, lambda x: backtesting.tables(*results, data.models, x))
    sections = [
        Question(say.TOMORROW, answer(data), tomorrow),
        Question(say.CHANGED, _changed(data), [hits, *_notes(data)]),
        Question(say.TRUST, backtesting.trust(*results, model, context.level), [tests]),
        Question(say.BEST, *ranking.best(histories, context, model)),
    ]
    return Page(title, sections, notices)


def summary(data: PortfolioData) -> list[Block]:
    """For the overview."""
    context = data.context
    hits = backtesting.hits_chart(data.histories[context.level].since(context.since), data.model)
    return [tiles(data), *_parts(data, data.model, whole=False), hits, *_notes(data)]


def loss(fraction: Any, value: Any) -> Cell:
    """In money, where the portfolio has a value."""
    return say.number(fraction * value, "z,.0f") if say.known(value) else say.percent(fraction)


def answer(data: PortfolioData) -> Text:
    risk, level = data.leading, data.context.level
    if not say.known(risk.value_at_risk):
        return say.no_forecast(level.measure(), data.model)
    var, es = (loss(fraction, risk.value).text for fraction in (risk.value_at_risk, risk.expected_shortfall))
    words = (
        f"By {data.model}, {data.name} has a {say.level(level.alpha)} chance of losing more than {var} "
        f"by the close of {say.day(risk.target_date)}. If that happens, expect to lose {es}."
    )
    return Text(words) if risk.status == "ok" else Text(f"{words} A holding lacks its own fit.", "caution")


def tiles(data: PortfolioData) -> Tiles:
    risk, level = data.leading, data.context.level
    measures = {"VaR": risk.value_at_risk, "ES": risk.expected_shortfall}
    found = [
        Tile(level.measure(name), loss(fraction, risk.value).text, f"{say.percent(fraction).text} of the value")
        for name, fraction in measures.items()
    ]
    if say.known(risk.value):
        found.append(Tile("Value", loss(1, risk.value).text, say.many(len(data.weights), "position")))
    return Tiles([*found, backtesting.zone_tile(data.backtests.one(data.model, level))])


def _risks(data: PortfolioData, level: Level) -> Table:
    risks = {model: data.risk.one(model, level) for model in data.models}
    rows: list[Line] = [
        [
            model,
            loss(risk.value_at_risk, risk.value),
            loss(risk.expected_shortfall, risk.value),
            say.percent(risk.change, 1, signed=True),
            say.state(risk.status),
        ]
        for model, risk in risks.items()
    ]
    title = f"Each model's {level.measure()} and ES, to {say.day(risks[data.model].target_date)}"
    return Table(title, ["Model", "VaR", "ES", "VaR change", "Status"], rows)


def _parts(data: PortfolioData, model: str, whole: bool) -> list[Block]:
    """Where the risk comes from: a chart beside the correlations and, if `whole`, every position."""
    level, value = Level(data.context.level.alpha, 1), data.leading.value
    parts = data.contributions(model, level.alpha)
    if parts.empty:
        return []
    scale, unit = (value, "loss, in money") if say.known(value) else (100, "loss, %")
    figure = contributions_chart(scale * parts[["value_at_risk", "expected_shortfall"]].head(_CHARTED), unit)
    note = "The positions' parts add up to the portfolio's. A hedge's is negative."
    some = f"The {_CHARTED} largest contributions" if len(parts) > _CHARTED else "Contributions"
    chart = Chart(f"{some} to the {level.measure()} and ES of {model}", figure, note)
    blocks: list[Block] = [Columns([chart, *_correlations(data, model)])]
    if whole:
        total = parts["value_at_risk"].sum()
        rows: list[Line] = [
            [
                str(row.Index),
                say.percent(row.weight),
                loss(row.value_at_risk, value),
                say.percent(row.value_at_risk / total if total else None, 1),
                loss(row.expected_shortfall, value),
            ]
            for row in parts.itertuples()
        ]
        header = ["Ticker", "Weight", "Part of VaR", "Share of VaR", "Part of ES"]
        blocks.append(Table("Every position", header, rows, searchable=len(rows) > _TABLED, shown=_TABLED))
    return blocks


def _correlations(data: PortfolioData, model: str) -> list[Block]:
    matrix = data.correlations(model).iloc[1:, :-1]
    rows = [
        [str(name), *(say.number(x, "z.2f") if say.known(x) else "" for x in row)] for name, row in matrix.iterrows()
    ]
    note = "Of tomorrow's shocks, among the largest positions."
    return [Table(f"Correlations by {model}", ["Ticker", *matrix.columns], rows, note)] if rows else []


def _changed(data: PortfolioData) -> Text:
    risk, history = data.leading, data.histories[data.context.level]
    words, hit = [], False
    if say.known(limit := history.value_at_risk[data.model].get(risk.date)):
        outcome = history.outcomes[risk.date]
        hit = outcome < -limit
        verb = "breached" if hit else "was within"
        words.append(
            f"The return, {say.percent(outcome, signed=True).text}, {verb} its VaR of {say.percent(limit).text}."
        )
    if say.known(risk.change):
        words.append(f"The VaR {say.moved(risk.change)}, and is now {loss(risk.value_at_risk, risk.value).text}.")
    return Text(" ".join(words) or "There is no earlier forecast to compare with.", "caution" if hit else "")


def _notes(data: PortfolioData) -> list[Block]:
    rows = data.notes[["ticker", "rule", "message"]].to_numpy().tolist()
    title = "Holdings that needed a rule"
    return [Table(title, ["Ticker", "Rule", "Why"], rows, searchable=len(rows) > _TABLED, shown=5)] if rows else []
