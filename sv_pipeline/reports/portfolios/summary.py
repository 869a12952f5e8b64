"""The opening of a portfolio's page: what a board needs, in plain words, on two printed pages."""

import pandas as pd

from sv_pipeline import labels
from sv_pipeline.reports import backtesting
from sv_pipeline.reports import wording as say
from sv_pipeline.reports.blocks import Block, Columns, Line, Question, Table, Text, Tile, Tiles
from sv_pipeline.reports.portfolios import changes, limits, overshoots, stress
from sv_pipeline.reports.portfolios.data import PortfolioData
from sv_pipeline.reports.results import Level, answers, by_level

_LARGEST = 6  # contributors or groups, before the rest are added up


def sections(data: PortfolioData) -> list[Question]:
    context, levels = data.context, data.context.levels
    risks = by_level(
        levels, lambda x: [tiles(data, x), Columns([_official(data), *_contributors(data, x), *_groups(data, x)])]
    )
    hits = by_level(levels, lambda x: [backtesting.hits_chart(data.histories[x].since(context.since), data.model)])
    trust = answers(levels, lambda x: backtesting.trust(data.backtests, data.validation, data.model, x))
    return [
        Question(say.TOMORROW, answers(levels, lambda x: forecast(data, x)), [risks]),
        *limits.section(data),
        changes.section(data),
        *stress.section(data),
        Question(say.TRUST, trust, [*overshoots.blocks(data), hits]),
    ]


def forecast(data: PortfolioData, level: Level) -> Text:
    risk = data.risk.one(data.model, level)
    if not say.known(risk.value_at_risk):
        return say.no_forecast(level.measure(), data.model)
    words = (
        f"By {data.model}, {data.name} has a {labels.level(level.alpha)} chance of losing more than "
        f"{data.loss(risk.value_at_risk).text} by the close of {say.day(risk.target_date)}: that is its "
        f"{labels.coverage(level.alpha)} VaR. If it happens, expect to lose {data.loss(risk.expected_shortfall).text}."
    )
    if approximation := data.news.approximations.get((data.name, data.model)):
        words += f" {approximation}"
    return Text(words, data.status(risk).tone)


def tiles(data: PortfolioData, level: Level) -> Tiles:
    risk = data.risk.one(data.model, level)
    has_value = say.known(risk.value)
    found = [
        Tile(level.measure(name), data.loss(share).text, f"{say.percent(share).text} of the value" * has_value)
        for name, share in {"VaR": risk.value_at_risk, "ES": risk.expected_shortfall}.items()
    ]
    if has_value:
        found.append(Tile("Value", data.loss(1).text, _holdings(data)))
    return Tiles([*found, backtesting.zone_tile(data.backtests.one(data.model, level), level.alpha)])


def _holdings(data: PortfolioData) -> str:
    if not data.is_dated:
        return say.many(len(data.context.config.settings.portfolios[data.name].weights), "position")
    return f"{say.many(len(data.positions), 'position')}, of {say.day(data.positions['file_date'].max())}"


def _official(data: PortfolioData) -> Table:
    rows: list[Line] = []
    for level in data.context.levels:
        risk = data.risk.one(data.model, level)
        rows.append([level.label, data.loss(risk.value_at_risk), data.loss(risk.expected_shortfall)])
    note = "The VaR is the loss that is exceeded with the chance of its level. The ES is the mean of those losses."
    return Table(f"VaR and ES by {data.model}", ["Level", "VaR", "ES"], rows, note)


def _contributors(data: PortfolioData, level: Level) -> list[Block]:
    parts = data.contributions(data.model, level.alpha)["value_at_risk"]
    note = "The parts add up, and a hedge's is negative."
    if any(str(name).endswith(f"/{data.leading.currency}") for name in parts.index):
        note += " An exchange rate's row is the risk of that currency on all that is held in it."
    title = f"Largest parts of the {Level(level.alpha, 1).measure()}"
    return [Table(title, ["Source", "Part", "Share"], _largest(data, parts), note)] if len(parts) else []


def _groups(data: PortfolioData, level: Level) -> list[Block]:
    tables: list[Block] = []
    for attribute, own in data.groups[data.groups["alpha"] == level.alpha].groupby("attribute"):
        name, rows = str(attribute).replace("_", " "), _largest(data, own.set_index("label")["value_at_risk"])
        if len(rows) > 1:
            title = f"The {Level(level.alpha, 1).measure()} by {name}"
            tables.append(Table(title, [say.sentence(name), "Part", "Share"], rows))
    return tables


def _largest(data: PortfolioData, parts: pd.Series) -> list[Line]:
    """The first few parts of a VaR with their shares, and the sum of the rest."""
    total, shown = parts.sum(), list(parts.items())
    if len(shown) > _LARGEST + 1:
        shown[_LARGEST:] = [(f"{len(shown) - _LARGEST:,} others", parts.iloc[_LARGEST:].sum())]
    return [[str(name), data.loss(part), say.percent(part / total if total else None, 1)] for name, part in shown]
