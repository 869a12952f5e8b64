"""The rest of a portfolio's page, for the analyst: every position, every model and every test."""

from sv_pipeline.charts.risk import contributions_chart
from sv_pipeline.reports import backtesting, ranking
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Cell, Chart, Columns, Line, Question, Selector, Table, Text
from sv_pipeline.reports.portfolios import overshoots, stress
from sv_pipeline.reports.portfolios.data import PortfolioData
from sv_pipeline.reports.results import Level, by_level

HELD = "What is held?"
_CHARTED, _TABLED = 10, 15  # positions


def sections(data: PortfolioData) -> list[Question]:
    context = data.context
    parts = Selector("Model", {model: [*sources(data, model), *_parts(data, model)] for model in context.models})
    tests = by_level(
        context.levels,
        lambda x: [_risks(data, x), *backtesting.tables(data.backtests, data.validation, context.models, x)],
    )
    held = "The positions of the last close, and the part of the risk that each model gives them."
    return [
        Question(HELD, Text(held), [*_positions(data), parts, *stress.by_position(data), *notes(data)]),
        Question(
            "What does each model say?",
            Text(f"The official one is {data.official_model}."),
            [tests, *overshoots.in_full(data)],
        ),
        Question(say.BEST, *ranking.best(data.histories, context, data.model)),
    ]


def _positions(data: PortfolioData) -> list[Block]:
    if not data.is_dated:
        return []
    rows: list[Line] = [
        [
            row.ticker,
            row.kind,
            say.quantity(row.quantity),
            row.currency if isinstance(row.currency, str) else say.ABSENT,
            say.money(row.value, row.portfolio_currency),
            say.money(row.exposure, row.portfolio_currency),
            Cell(say.sentence(row.problem), tone="caution") if isinstance(row.problem, str) else "",
        ]
        for row in data.positions.itertuples()
    ]
    header = ["Ticker", "Kind", "Quantity", "Held in", "Value", "Exposure", "Why its risk is not covered"]
    if not any(row[-1] for row in rows):
        header, rows = header[:-1], [row[:-1] for row in rows]
    note = "Quantities are those of the last holdings file. Values have drifted with prices and exchange rates since."
    return [Table(f"Positions at the close of {data.date}", header, rows, note, len(rows) > _TABLED, _TABLED)]


def _risks(data: PortfolioData, level: Level) -> Table:
    risks = {model: data.risk.one(model, level) for model in data.context.models}
    rows: list[Line] = [
        [
            model,
            data.loss(risk.value_at_risk),
            data.loss(risk.expected_shortfall),
            say.percent(risk.change, 1, signed=True),
            data.status(risk),
        ]
        for model, risk in risks.items()
    ]
    title = f"Each model's {level.measure()} and ES, to {say.day(risks[data.model].target_date)}"
    return Table(title, ["Model", "VaR", "ES", "VaR change", "Status"], rows)


def sources(data: PortfolioData, model: str) -> list[Block]:
    """Where the risk comes from: a chart beside the correlations."""
    level, risk = Level(data.context.level.alpha, 1), data.leading
    parts = data.contributions(model, level.alpha)
    if parts.empty:
        return []
    currency = risk.currency if isinstance(risk.currency, str) else "in money"
    scale, unit = (risk.value, f"loss, {currency}") if say.known(risk.value) else (100, "loss, %")
    figure = contributions_chart(scale * parts[["value_at_risk", "expected_shortfall"]].head(_CHARTED), unit)
    note = "The parts add up to the portfolio's. A hedge's is negative."
    some = f"The {_CHARTED} largest contributions" if len(parts) > _CHARTED else "Contributions"
    chart = Chart(f"{some} to the {level.measure()} and ES of {model}", figure, note)
    return [Columns([chart, *_correlations(data, model)])]


def _parts(data: PortfolioData, model: str) -> list[Block]:
    level = Level(data.context.level.alpha, 1)
    parts = data.contributions(model, level.alpha)
    total = parts["value_at_risk"].sum()
    rows: list[Line] = [
        [
            str(row.Index),
            say.percent(row.weight),
            data.loss(row.value_at_risk),
            say.percent(row.value_at_risk / total if total else None, 1),
            data.loss(row.expected_shortfall),
        ]
        for row in parts.itertuples()
    ]
    header = ["Source", "Weight", "Part of VaR", "Share of VaR", "Part of ES"]
    title = f"Every contribution to the {level.measure()} and ES of {model}"
    return [Table(title, header, rows, searchable=len(rows) > _TABLED, shown=_TABLED)] if rows else []


def _correlations(data: PortfolioData, model: str) -> list[Block]:
    matrix = data.correlations(model).iloc[1:, :-1]
    rows = [
        [str(name), *(say.number(x, "z.2f") if say.known(x) else "" for x in row)] for name, row in matrix.iterrows()
    ]
    note = "Of tomorrow's shocks, among the largest positions."
    return [Table(f"Correlations by {model}", ["Ticker", *matrix.columns], rows, note)] if rows else []


def notes(data: PortfolioData) -> list[Block]:
    rows = [[row.ticker, row.rule.replace("_", " "), row.message] for row in data.notes.itertuples()]
    title = "Holdings that needed a rule"
    return [Table(title, ["Ticker", "Rule", "Why"], rows, searchable=len(rows) > _TABLED, shown=5)] if rows else []
